"""A client with nothing but pyzmq and json. Prints every message until the run has finished."""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1])
for topic in sys.argv[2:]:
    socket.subscribe(topic)
while True:
    topic, body, *labels = socket.recv_multipart()
    message = json.loads(body)
    print(json.dumps([topic.decode(), message, *(part.hex() for part in labels)]), flush=True)
    if message.get("state") == "finished":
        break
