"""Reading a sorter's messages."""

import json
import logging
from collections.abc import Iterable, Iterator
from typing import Any

import zmq

from sorter.errors import SorterError
from sorter.settings.schema import Link
from sorter.wire.links import Socket, connecting
from sorter.wire.messages import STATUS

log = logging.getLogger("sorter")

_PATIENCE_MS = 5000
_LAST_STATES = ("finished", "stopped", "failed")


def listen(link: Link, topics: Iterable[str], *, follow: bool) -> Iterator[dict[str, Any]]:
    """Each message's JSON, with its `topic` and any `labels`. Ends with the run unless `follow`."""
    wanted = {topic.encode() for topic in topics}
    with connecting(link, zmq.SUB, {}, role="viewer") as socket:
        for topic in wanted | {STATUS}:
            socket.subscribe(topic)
        if not socket.poll(_PATIENCE_MS):
            log.info("nothing yet; is the sorter running there, and does it need --keys?")
        is_running = False
        while True:
            topic, *parts = socket.recv_multipart()
            try:
                message = {"topic": topic.decode(), **json.loads(parts[0])}
            except (IndexError, TypeError, ValueError) as error:
                raise SorterError(f"{link.address} is not a sorter") from error
            if topic in wanted:
                yield message | ({"labels": list(parts[1])} if parts[1:] else {})
            if topic == STATUS:
                is_running = message.get("state") not in _LAST_STATES
                if not (is_running or follow):
                    return
            _await_message(socket, link, warns=is_running)


def _await_message(socket: Socket, link: Link, *, warns: bool) -> None:
    """A sorter is never silent for long. ZeroMQ's own heartbeat would drop a slow reader too."""
    while not socket.poll(_PATIENCE_MS):
        if warns:
            log.warning("%s has fallen silent; connecting again", link.address)
        endpoint, warns = socket.getsockopt_string(zmq.LAST_ENDPOINT), False
        socket.disconnect(endpoint)
        socket.connect(endpoint)
