"""The spectra of the last rejects, so that a mistake can be taught after it has left the ring."""

import time
from dataclasses import dataclass
from typing import Any

from sorter.stream.ring import RingReader
from sorter.web.live.belt_view import Scenery
from sorter_models.arrays import Array

_MARGIN = 8  # of belt around a piece, in lines and pixels
_MOST, _MOST_BYTES = 32, 64 << 20
_A_SECOND, _AT_ONCE = 4, 8  # more could not be looked at
_HOLD_S = 2


@dataclass(frozen=True, eq=False)
class Piece:
    label: str
    frames: Array
    pixels: slice
    scenery: Scenery


class Gallery:
    def __init__(self, ring: RingReader) -> None:
        self.pieces: dict[int, Piece] = {}  # by id
        self._ring = ring
        self._allowance, self._counted_at, self._held_until = float(_AT_ONCE), 0.0, 0.0

    def hold(self) -> None:
        """Keep those that it has, for a moment."""
        self._held_until = time.monotonic() + _HOLD_S

    def offer(self, item: dict[str, Any], scenery: Scenery) -> bool:
        """Whether this reject is one to show."""
        now = time.monotonic()
        self._allowance = min(_AT_ONCE, self._allowance + (now - self._counted_at) * _A_SECOND)
        self._counted_at = now
        if self._allowance < 1:
            return False
        self._allowance -= 1
        top, left, bottom, right = item["bbox"]
        lines = range(max(0, top - _MARGIN), bottom + _MARGIN + 1)
        pixels = slice(max(0, left - _MARGIN), right + _MARGIN + 1)
        size = 2 * len(lines) * (pixels.stop - pixels.start) * scenery.calibration.bands
        if now > self._held_until and size < _MOST_BYTES / 4:
            if (frames := self._ring.look_back(lines, pixels)) is not None:
                self.pieces[item["id"]] = Piece(item["label"], frames, pixels, scenery)
            while len(self.pieces) > _MOST or self._bytes > _MOST_BYTES:
                del self.pieces[next(iter(self.pieces))]
        return True

    @property
    def _bytes(self) -> int:
        return sum(piece.frames.nbytes for piece in self.pieces.values())
