"""The wire format: numbered JSON messages on topics."""

import json
import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

WIRE_VERSION = 1
LINE, OBJECT, EJECT, STATUS = b"line", b"object", b"eject", b"status"
# What became of the air for an object that was not accepted.
FATES = ("fired", "late", "missed", "lost", "unsent", "held", "unconfirmed", "paused")


class Numbering:
    """Gives one run's messages their `v`, `run` and `seq`, and the line's `name`."""

    def __init__(self, name: str | None = None) -> None:
        self.run = uuid.uuid4().hex[:16]
        self._fixed = {"v": WIRE_VERSION, "run": self.run} | ({"name": name} if name else {})
        opening = json.dumps(self._fixed, separators=(",", ":"))[:-1].replace("%", "%%")
        self._line_form = opening.encode() + b',"seq":%d,"line":%d,"t_us":%d,"capture_us":%d}'
        self._sent: Counter[bytes] = Counter()

    def encode(self, topic: bytes, fields: Mapping[str, Any]) -> bytes:
        envelope = {**self._fixed, "seq": self._next(topic)}
        return json.dumps({**envelope, **fields}, separators=(",", ":")).encode()

    def encode_lines(self, stamps: Sequence[tuple[int, int, int, int]]) -> list[bytes]:
        """The same as `encode`, several times faster."""
        first, form = self._sent[LINE], self._line_form
        self._sent[LINE] = first + len(stamps)
        return [form % (seq, *stamp[:3]) for seq, stamp in enumerate(stamps, first)]

    def skip_lines(self, count: int) -> None:
        """For lines that nobody has subscribed to."""
        self._sent[LINE] += count

    def sent(self, topic: bytes) -> int:
        return self._sent[topic]

    def _next(self, topic: bytes) -> int:
        self._sent[topic] += 1
        return self._sent[topic] - 1
