"""Firing at bulk material, which has no objects: from single lines, or at patches."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sorter import defaults
from sorter.settings.schema import Ejector
from sorter.sorting.ejecting.aiming import Aimer
from sorter.sorting.ejecting.geometry import Bank
from sorter.sorting.ejecting.timing import Timing
from sorter.sorting.ejecting.track import Track
from sorter.wire.protocol import Eject
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Array, Labels
from sorter_models.votes import records
from sorter_models.votes.components import Decisions
from sorter_models.votes.objects import ObjectVote
from sorter_models.votes.spans import count_in_spans, count_outvoted

_LINE_PULSE_STEPS = 1.5  # so that the pulses of neighbouring lines overlap
_FAST_LINE_S = 0.00025


def _wanted(actions: Mapping[int, str], bank: Bank) -> Array:
    return np.array([actions.get(label) == bank.name for label in range(256)])


def _translated(labels: Labels, table: bytes) -> Labels:
    """Several times as fast as indexing."""
    return np.frombuffer(bytearray(labels.data).translate(table), np.uint8).reshape(labels.shape)


class LineFiring:
    """`tally` counts pixels: all, goods, those to be fired at, and those that were outvoted."""

    def __init__(
        self, ejector: Ejector, banks: dict[str, Bank], track: Track, timing: Timing, pixels: int
    ) -> None:
        self.tally = np.zeros(4, np.int64)
        self._ejector, self._banks, self._pixels = ejector, banks, pixels
        self._track, self._timing = track, timing
        self._masks: list[tuple[Bank, Array, Array]] = []
        nothing, none = np.zeros((0, pixels), np.uint8), np.zeros(256, bool)  # to compile
        count_outvoted(nothing, nothing, none)
        count_in_spans(nothing, none, np.zeros((0, 2), np.int64))

    def set_actions(self, actions: Mapping[int, str]) -> None:
        self._masks = []
        for bank in self._banks.values():
            spans = np.array([[self._pixels, 0]] * len(bank.channels))  # each channel's pixels
            for pixel in range(self._pixels):
                for channel in bank.cover(pixel, pixel):
                    span = spans[channel - bank.channels.start]
                    span[:] = min(span[0], pixel), pixel + 1
            if (wanted := _wanted(actions, bank)).any():
                self._masks.append((bank, wanted, spans))

    def for_lines(self, pixels: Labels, window: Labels, stamps: list[Stamp]) -> list[Eject]:
        """Take the same lines before and after the window vote."""
        pulses, votes = [], self._ejector.mode == "lines"
        for bank, wanted, spans in self._masks:
            if votes:
                self.tally += (pixels.size, *count_outvoted(pixels, window, wanted))
            counts = count_in_spans(window if votes else pixels, wanted, spans)
            hit = counts >= self._ejector.min_channel_pixels
            for first, last in self._alike(hit):
                channels = (np.flatnonzero(hit[first]) + bank.channels.start).tolist()
                stretch = self._stretch(stamps[first])[0], self._stretch(stamps[last])[1]
                pulses.append(self._timing.pulse(None, bank, channels, *stretch))
        return pulses

    def _alike(self, hit: Array) -> list[tuple[int, int]]:
        """The first and last line of each pulse. Fast lines share one while its channels hold."""
        rows: list[int] = np.flatnonzero(hit.any(axis=1)).tolist()
        track = self._track
        if len(rows) < 2 or track.line_step_mm >= _FAST_LINE_S * track.speed_mm_s:
            return [(row, row) for row in rows]
        changes = (np.flatnonzero((hit[1:] != hit[:-1]).any(axis=1)) + 1).tolist()
        return [(a, b - 1) for a, b in pairwise([0, *changes, len(hit)]) if a in rows]

    def _stretch(self, stamp: Stamp) -> tuple[float, float]:
        start_mm = self._track.position_mm(stamp)
        return self._timing.widened(
            start_mm, start_mm + _LINE_PULSE_STEPS * self._track.line_step_mm
        )


class _Patch(NamedTuple):
    action: str
    bbox: tuple[int, int, int, int]
    centroid: tuple[float, float]
    flags: tuple[str, ...]
    id: None = None


class PatchFiring:
    """A patch is a component of the pixels that are meant for one outlet."""

    def __init__(
        self, ejector: Ejector, banks: dict[str, Bank], aimer: Aimer, timing: Timing, pixels: int
    ) -> None:
        self._banks, self._aimer, self._timing = banks, aimer, timing
        self._least = ejector.min_patch_pixels
        # The least area is applied here, as the rest of a patch that was cut may be smaller.
        self._votes = {
            name: ObjectVote(pixels, 1, 0.5, 1, defaults.MAX_OBJECT_LINES) for name in banks
        }
        self._wanted: dict[str, bytes] = {}
        for vote in self._votes.values():  # compiles
            vote.cut(0)
            vote.decide_all(0)

    @property
    def is_waiting(self) -> bool:
        return any(vote.oldest_open_line is not None for vote in self._votes.values())

    def set_actions(self, actions: Mapping[int, str]) -> None:
        self._wanted = {n: _wanted(actions, b).tobytes() for n, b in self._banks.items()}

    def for_lines(self, pixels: Labels, first_line: int) -> list[Eject]:
        pulses = []
        for name, vote in self._votes.items():
            pulses += self._pulses(
                name, vote.vote(_translated(pixels, self._wanted[name]), first_line)
            )
        return pulses

    def for_deadlines(self, now_us: int, *, idle: bool) -> list[Eject]:
        pulses = []
        for name, vote in self._votes.items():
            line = self._timing.overdue_line(vote.oldest_open_line, now_us, idle=idle)
            pulses += [] if line is None else self._pulses(name, vote.cut(line))
        return pulses

    def for_all(self) -> list[Eject]:
        decided = ((name, vote.decide_all(0)) for name, vote in self._votes.items())
        return [pulse for pair in decided for pulse in self._pulses(*pair)]

    def _pulses(self, action: str, decisions: Decisions) -> list[Eject]:
        pulses = []
        for record in decisions.objects.tolist():
            area, flags = record[records.AREA], record[records.FLAGS]
            if area >= self._least or flags & records.CONTINUED:
                centre = record[records.LINE_SUM] / area, record[records.PIXEL_SUM] / area
                box = record[records.FIRST_LINE : records.LAST_PIXEL + 1]
                patch = _Patch(action, tuple(box), centre, ("continued",) * bool(flags))
                pulses.append(self._aimer.pulse(self._aimer.aim(patch)))
        return pulses
