"""The public ZeroMQ socket."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import zmq

from sorter.settings.schema import Link
from sorter.wire.links import readable, send_parts, serving
from sorter.wire.messages import LINE

log = logging.getLogger("sorter")

_SETTLE_MS = 150  # a client sends its subscriptions one after another
_STALL_MS, _LAST_WORDS_MS = 10_000, 2_000
_LIVE_QUEUE, _WAITING_QUEUE = 20_000, 1_000  # messages for each subscriber


class Publisher:
    def __init__(self, socket: "zmq.Socket[bytes]") -> None:
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self.stalls = 0  # how often a subscriber has been left behind
        self._socket = socket
        self._interrupted = False
        self._line_topics: set[bytes] = set()  # the subscriptions that match `line`

    def await_subscribers(self, count: int, stopping: Callable[[], bool] = bool) -> None:
        """Return when `count` clients have subscribed, so that they miss nothing."""
        if count < 1:
            return
        log.info("waiting for %d subscriber%s on %s", count, "s" * (count > 1), self.address)
        clients: set[object] = set()
        while not stopping():
            if self._socket.poll(_SETTLE_MS):
                frame = self._socket.recv(copy=False)
                if self._note(frame.bytes):
                    clients.add(frame.get(zmq.SRCFD))
            elif len(clients) >= count:
                return

    def send(self, topic: bytes, body: bytes) -> None:
        self._send_all(topic, [(body,)])

    def send_lines(self, bodies: list[bytes], rows: bytes) -> None:
        size = len(rows) // len(bodies)
        self._send_all(LINE, [(b, rows[n * size : (n + 1) * size]) for n, b in enumerate(bodies)])

    def _send_all(self, topic: bytes, messages: Sequence[tuple[bytes, ...]]) -> None:
        """In a tight loop: in every pause ZeroMQ's thread falls asleep, and must be woken."""
        if self._interrupted:
            return  # more parts would join the message that was broken off
        self._interrupted = True
        for parts in messages:
            try:
                send_parts(self._socket, topic, *parts)
            except zmq.Again:
                # One dropped message takes that subscriber out until it reads again.
                self.stalls += 1
                self._socket.setsockopt(zmq.XPUB_NODROP, 0)
                send_parts(self._socket, topic, *parts)
                self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._interrupted = False

    @property
    def lines_are_wanted(self) -> bool:
        if not self._line_topics:
            self.read_subscriptions()
        return bool(self._line_topics)

    def read_subscriptions(self) -> None:
        """Notices of new subscribers queue up without limit unless they are read."""
        while readable(self._socket):
            self._note(self._socket.recv())

    def _note(self, notice: bytes) -> bool:
        """Whether it is a subscription. Only a topic's last client gives notice of leaving."""
        subscribed, topic = notice.startswith(b"\x01"), notice[1:]
        if subscribed and LINE.startswith(topic):
            self._line_topics.add(topic)
        elif notice.startswith(b"\x00"):
            self._line_topics.discard(topic)
        return subscribed


@contextmanager
def publishing(link: Link, *, lossless: bool, also: str | None = None) -> Iterator[Publisher]:
    """A `lossless` publisher waits for slow subscribers; others drop messages."""
    options = {
        zmq.XPUB_VERBOSE: 1,
        zmq.XPUB_NODROP: 1,
        zmq.SNDHWM: _WAITING_QUEUE if lossless else _LIVE_QUEUE,
        zmq.SNDTIMEO: _STALL_MS if lossless else 0,
    }
    with serving(link, zmq.XPUB, options, clients="*", also=also) as socket:
        yield Publisher(socket)
        # After a good end, deliver what is queued.
        socket.setsockopt(zmq.LINGER, _STALL_MS if lossless else _LAST_WORDS_MS)
