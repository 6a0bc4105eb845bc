"""Faults that show in what the camera sees, and that must not wait for the dashboard."""

import math
from collections import Counter, deque
from statistics import median

from sorter.sorting.decider import Decider
from sorter.sorting.line_path import Setup
from sorter.sorting.objects import SortedObject
from sorter.stream.health import Health
from sorter_models.arrays import Array

_STEP = 8  # of the bands and pixels that are looked at
_DARK_SHARE = 0.25  # of the empty belt's reflectance
_CLOSED_SHARE, _ENOUGH_PIXELS, _ENOUGH_PIECES = 0.5, 50, 20
_RECENT, _FEW, _COMPACT, _CLUMP_SIZE, _CLUMP_SHARE = 200, 3, 0.93, 1.6, 0.3
_HEAP_WIDTH, _RAGGED = 0.5, 0.85
_CLUMPS = (
    "much of the material is in clumps, and the rejects in them pass; train with --split, or set "
    "`object_pixels` under [sorting]"
)
_RECALIBRATE = "check the lamps, clean the belt and the lens, and calibrate again"
_OUTSIDE = (
    "most pieces are unlike those that the values were taught on, and are not graded; calibrate "
    "again, or correct the model with `sorter adapt`, or teach it this crop"
)
_OUTVOTED = (
    'most of what is to be rejected is outvoted by the material around it; use mode = "patches" '
    "under [ejector]"
)


class Lookout:
    """Raises these alarms. Only a `live` camera can go dark."""

    def __init__(self, decider: Decider, health: Health, *, live: bool) -> None:
        self.newest: Array | None = None  # lines, since the last review
        self._decider, self._health, self._live = decider, health, live
        self._endless, self._clumps = EndlessObject(), Clumps(decider.setup.calibration.pixels)
        self._strangers = Strangers()

    def see(self, item: SortedObject) -> None:
        self._endless.see(item)
        self._clumps.see(item)
        self._strangers.see(item)

    def review(self) -> None:
        health, decider = self._health, self._decider
        if self.newest is not None and self._live:
            health.looked(dark=(dark := is_dark(self.newest[-1], decider.setup)))
            if decider.planner:
                decider.planner.in_darkness = health.dark
                if not dark:
                    decider.planner.unseen.saw_light()
        self.newest = None
        if not (decider.planner and decider.planner.by_lines):  # bulk material has no gaps
            health.set_alarm("endless_object", self._endless.alarm_at(decider.engine.next_line))
        self.review_material()

    def review_material(self) -> None:
        planner, engine = self._decider.planner, self._decider.engine
        fires_at_objects = not (planner and planner.by_lines)
        has_clumps = fires_at_objects and not engine.pieces and self._clumps.are_many
        problem = engine.light and engine.light.problem
        self._health.set_alarm("light_lost", f"{problem}; {_RECALIBRATE}" if problem else None)
        self._health.set_alarm("clumps", _CLUMPS if has_clumps else None)
        self._health.set_alarm("outside", _OUTSIDE if self._strangers.are_most else None)
        if planner and planner.lines and planner.lines.tally[2] >= _ENOUGH_PIXELS:
            pixels, goods, rejects, outvoted = planner.lines.tally
            planner.lines.tally[:] = 0
            is_closed = goods > _CLOSED_SHARE * pixels and 2 * outvoted > rejects
            self._health.set_alarm("outvoted", _OUTVOTED if is_closed else None)


def is_dark(line: Array, setup: Setup) -> bool:
    """Whether even its brightest pixel is far darker than the empty belt was in training."""
    level, calibration = setup.model.training.get("belt_level"), setup.calibration
    some = (
        slice(None, None, _STEP if calibration.bands > 4 * _STEP else 1),
        slice(None, None, _STEP),
    )
    gain = calibration.gain[some]
    if not level or level < 0 or not gain.any():
        return False
    sums = ((line[some] - calibration.dark[some]) * gain).sum(axis=0)
    return bool((sums <= _DARK_SHARE * level * (gain != 0).sum(axis=0)).all())


class Clumps:
    """A clump is less compact than an ellipse, and larger than what is compact.

    A heap leaves no single pieces to compare with. It is ragged, and spans much of the `pixels`.
    """

    def __init__(self, pixels: float = math.inf) -> None:
        self._recent: deque[tuple[int, bool]] = deque(maxlen=_RECENT)
        self._heaped: deque[int] = deque(maxlen=_RECENT)  # the same objects' areas, or 0
        self._heap_width = _HEAP_WIDTH * pixels

    def see(self, item: SortedObject) -> None:
        self._recent.append((item.area, item.compactness >= _COMPACT))
        is_broad = min(item.bbox[3] - item.bbox[1], item.width) > self._heap_width
        self._heaped.append(item.area * (is_broad and item.compactness < _RAGGED))

    @property
    def are_many(self) -> bool:
        total = sum(area for area, _ in self._recent)
        if sum(self._heaped) > _CLUMP_SHARE * total:
            return True
        sizable = [pair for pair in self._recent if 20 * pair[0] * len(self._recent) > total]
        if len(sizable) < _FEW:
            return False
        singles = [area for area, is_compact in sizable if is_compact]
        if len(singles) < _FEW:  # long or bent pieces, or nothing but clumps
            singles = sorted(area for area, _ in sizable)[: len(sizable) // 2]
        least = _CLUMP_SIZE * median(singles)
        clumps = [area for area, is_compact in sizable if area > least and not is_compact]
        return len(clumps) >= 2 and sum(clumps) > _CLUMP_SHARE * total


class Strangers:
    """A value may be taught for one class of several, so any class that is known will do."""

    def __init__(self) -> None:
        self._recent: deque[SortedObject] = deque(maxlen=_RECENT)

    def see(self, item: SortedObject) -> None:
        if item.values is None:
            self._recent.clear()
        elif None not in item.values.values():
            self._recent.append(item)

    @property
    def are_most(self) -> bool:
        labels = Counter(item.label for item in self._recent)
        outside = Counter((name, item.label) for item in self._recent for name in item.outside)
        common = {label: count for label, count in labels.items() if count > _FEW}
        return sum(common.values()) >= _ENOUGH_PIECES and any(
            all(2 * outside[name, label] > count for label, count in common.items())
            for name, _ in outside
        )


class EndlessObject:
    """Notices an object that is cut a second time, or at the length limit."""

    def __init__(self) -> None:
        self._alarm: str | None = None
        self._until_line = 0

    def see(self, item: SortedObject) -> None:
        flags, (top, left, bottom, right) = item.flags, item.bbox
        if "length_limit" in flags or ("continued" in flags and "deadline" in flags):
            self._until_line = bottom + 2 * (bottom - top + 1)  # by then it would be cut again
            self._alarm = self._alarm or (
                f"an object at pixels {left} to {right} does not end; look for a jam, or for "
                "something that sticks to the belt or the lens"
            )

    def alarm_at(self, line: int) -> str | None:
        if line > self._until_line:
            self._alarm = None
        return self._alarm
