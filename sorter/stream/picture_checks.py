"""Faults that show in what the camera sees, and that must not wait for the dashboard."""

from sorter.sorting.decider import Decider
from sorter.sorting.line_path import Setup
from sorter.sorting.objects import SortedObject
from sorter.stream.health import Health
from sorter_models.arrays import Array

_STEP = 8  # of the bands and pixels that are looked at
_DARK_SHARE = 0.25  # of the empty belt's reflectance


class Lookout:
    """Raises these alarms. Only a `live` camera can go dark."""

    def __init__(self, decider: Decider, health: Health, *, live: bool) -> None:
        self.newest: Array | None = None  # lines, since the last review
        self._decider, self._health, self._live = decider, health, live
        self._endless = EndlessObject()

    def see(self, item: SortedObject) -> None:
        self._endless.see(item)

    def review(self) -> None:
        health, decider = self._health, self._decider
        if self.newest is not None and self._live:
            health.looked(dark=(dark := is_dark(self.newest[-1], decider.setup)))
            if decider.planner:
                decider.planner.in_darkness = health.dark
                if not dark:
                    decider.planner.saw_light()
        self.newest = None
        if not (decider.planner and decider.planner.by_lines):  # bulk material has no gaps
            health.set_alarm("endless_object", self._endless.alarm_at(decider.engine.next_line))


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
