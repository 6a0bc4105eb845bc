"""Clients connect again when their link has died without a word."""

import select
import sys

import pytest
import zmq

from tests.rig.plant import Cable
from tests.support import SORTER, code_blocks, started, wait_until


@pytest.mark.parametrize("client", ["listen", "docs"])
def test_a_pulled_cable(client):
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.linger = 0
        with Cable(publisher.bind_to_random_port("tcp://127.0.0.1")) as cable:
            script = code_blocks("docs/protocol.md", "python")[0].replace("5555", str(cable.port))
            command = [*SORTER, "listen", cable.port, "--follow"]
            command = [sys.executable, "-u", "-c", script] if client == "docs" else command
            with started(*command) as process:

                def hears(word):
                    publisher.send_multipart([b"status", b'{"state": "%s"}' % word.encode()])
                    ready = select.select([process.stdout], [], [], 0.1)[0]
                    return ready and word in process.stdout.readline()

                wait_until(lambda: hears("waiting"))
                cable.pull()
                assert wait_until(lambda: hears("running"), 30)
