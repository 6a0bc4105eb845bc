"""What the dashboard's process must not miss. It is kept until that process has stored it."""

import threading
import time
from collections import deque
from itertools import islice

from sorter.web.live.clerk import Entry

_MOST_BYTES, _MOST_AT_ONCE = 64 << 20, 500


class Ledger:
    """For any thread. When it is full the oldest go, which shows as a gap in the numbers."""

    def __init__(self) -> None:
        self._entries: deque[Entry] = deque()
        self._lock = threading.Lock()
        self._next = self._bytes = 0

    def add(self, kind: str, message: bytes) -> None:
        with self._lock:
            self._entries.append(Entry(self._next, time.time(), kind, message))
            self._next, self._bytes = self._next + 1, self._bytes + len(message)
            while self._bytes > _MOST_BYTES:
                self._bytes -= len(self._entries.popleft().message)

    def since(self, number: int) -> list[Entry]:
        with self._lock:
            first = max(0, number - self._next + len(self._entries))
            return [*islice(self._entries, first, first + _MOST_AT_ONCE)]

    def forget_before(self, number: int) -> None:
        with self._lock:
            while self._entries and self._entries[0].number < number:
                self._bytes -= len(self._entries.popleft().message)
