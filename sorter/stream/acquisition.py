"""Running a source in a process of its own, and reading its ring."""

import ctypes
import os
import select
import signal
import socket
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Self

from sorter.errors import PassingError, SorterError
from sorter.stream.ring import (
    Batch,
    Bell,
    PeerGoneError,
    RingLayout,
    RingReader,
    RingWriter,
    allocate,
)
from sorter.stream.worker import Worker
from sorter_drivers.lines import Source

# A live ring bridges stalls of the sorter. One that waits does better by staying in the cache.
_LIVE_BYTES, _WAITING_BYTES = 128 << 20, 4 << 20
_MIN_SLOTS, _MAX_SLOTS = 16, 16384
_RETRY_S = 0.5
_GRACE_S = 2  # for a camera to be closed properly
_LONGEST_TICK_S, _CLOSING_TICK_S = 0.3, 0.005


@dataclass(frozen=True)
class Supervision:
    """How long a source may show no sign of life before it is killed."""

    starting_s: float
    streaming_s: float
    restarts: bool = True


class Acquisition:
    """A context manager. `take` raises a source's failure, unless `supervision` restarts it.

    Then `fault` says why there are no lines, and only bad settings at the start are raised.
    """

    def __init__(
        self, source: Source, supervision: Supervision | None = None, wakers: Sequence[int] = ()
    ) -> None:
        wanted = (_LIVE_BYTES if source.live else _WAITING_BYTES) // source.format.line_bytes
        slots = min(max(wanted, _MIN_SLOTS), _MAX_SLOTS)
        self.layout = RingLayout(source.format, slots, lossless=not source.live)
        self.memory = allocate(self.layout.size)
        self.ring = RingReader(self.layout, self.memory, claim=True)
        self.connected = False
        self.fault: str | None = None
        self.outages = 0
        self._source, self._supervision, self._wakers = source, supervision, wakers
        self._worker: Worker | None = None
        self._wanted, self._over, self._kill_at = False, False, 0.0
        self._beats, self._silent_s, self._checked, self._retry_at = 0, 0.0, 0.0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.close()
        finally:
            os.close(self.memory)

    @property
    def ended(self) -> bool:
        return self._over and not self._worker and not self.ring.unread

    def warm_up(self) -> None:
        """Let the source get ready while the caller does. It makes no line before `take`."""
        self._start()

    def take(self, timeout_s: float) -> Batch | None:
        """The next lines, or None after `timeout_s` or when a waker is readable."""
        if self._over and self._worker and not self.ring.unread:
            if self._worker.channel.poll(_CLOSING_TICK_S) or time.monotonic() > self._kill_at:
                self._dismiss(0)
        elif not self.ring.unread and not self._over:
            self._wait(timeout_s)
        if self._worker and not self._over and self.ring.beats != self._beats:
            self._beats, self._silent_s = self.ring.beats, 0
            self.connected, self.fault = True, None
        return self.ring.take(self.layout.batch_lines)

    def release(self, batch: Batch) -> bool:
        intact = self.ring.release(batch)
        if self.layout.lossless and self._worker and not self._over:
            with suppress(PeerGoneError):
                self._bell.ring()
        return intact

    def stop(self) -> None:
        """Ask the source to end, without waiting. `take` goes on until it has."""
        if self._worker and not self._over:
            self._kill_at = time.monotonic() + (_GRACE_S if self.connected else 0)
            self._link.close()
        self._over, self.connected = True, False

    def close(self) -> None:
        self.stop()
        self._dismiss(max(0, self._kill_at - time.monotonic()))

    def _wait(self, timeout_s: float) -> None:
        if not self._worker:
            if time.monotonic() < self._retry_at:
                select.select(self._wakers, [], [], timeout_s)
                return
            self._start()
        try:
            if not self._wanted:
                self._wanted, self._checked = True, time.monotonic()
                self.ring.want_lines()
                self._bell.ring()
            self._bell.wait(timeout_s)
            self.ring.await_heralded()
        except PeerGoneError:
            if not self.ring.unread:
                self._on_exit()
            return
        self._watch()

    def _start(self) -> None:
        self._link, theirs = socket.socketpair()
        self._bell = Bell(self._link, self._wakers)
        self._silent_s, self._checked = 0, time.monotonic()
        with theirs:
            shared = (self.memory, theirs.fileno())
            arguments = (self._source, self.layout, *shared)
            self._worker = Worker("acquisition", _stream, *arguments, shared=shared)

    def _watch(self) -> None:
        limits = self._supervision
        if limits and self._worker:
            # Time for which this process itself was held up does not count against the source.
            now = time.monotonic()
            self._silent_s += min(now - self._checked, _LONGEST_TICK_S)
            self._checked = now
            limit = limits.streaming_s if self.connected else limits.starting_s
            if self._silent_s > limit and self.ring.beats == self._beats:
                self._on_exit(hung=True)

    def _on_exit(self, *, hung: bool = False) -> None:
        assert self._worker
        was_connected = self.connected
        try:
            if hung:
                raise PassingError("the camera's driver hung")
            self._worker.outcome(_GRACE_S)
            self._over = True
        except SorterError as error:
            restarts = self._supervision and self._supervision.restarts
            if not restarts or not (self._beats or isinstance(error, PassingError)):
                raise
            self.fault = str(error)
            self.outages += was_connected
            self._retry_at = time.monotonic() + (0 if was_connected else _RETRY_S)
        finally:
            self._dismiss(0)

    def _dismiss(self, grace_s: float) -> None:
        self.connected = False
        if worker := self._worker:
            self._worker = None
            self._link.close()
            worker.close(grace_s)
            self._beats = self.ring.beats


def _stream(_: Connection, source: Source, layout: RingLayout, memory: int, bell: int) -> None:
    _end_with_owner()
    with socket.socket(fileno=bell) as link, suppress(PeerGoneError):
        source.stream(RingWriter(layout, memory, Bell(link)))


def _end_with_owner() -> None:
    """A source that hangs in a driver cannot notice that the sorter has gone, so Linux tells it."""
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGKILL))
