"""Noting what a replay decides and plans, so that it can be scored and planned anew."""

from typing import NamedTuple

import numpy as np

from sorter.settings.schema import Belt, Ejector, Rule
from sorter.sorting.decider import Decider
from sorter.sorting.ejecting.planner import Planner
from sorter.sorting.ejecting.track import Track
from sorter.sorting.engine import Result
from sorter.sorting.events import Event
from sorter.sorting.line_path import Setup
from sorter.sorting.rules import Judge
from sorter.wire.protocol import Eject
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Array, Labels

_NOTHING = np.zeros(0, np.uint8)


class _Moment(NamedTuple):
    lines: int  # that had been seen
    result: Result  # with its objects alone
    oldest_open: int | None


class Witness:
    """It puts itself between the decider and its listener."""

    def __init__(self, decider: Decider) -> None:
        self.pulses: list[Eject] = []
        self.stamps: list[Stamp] = []
        self.moments: list[_Moment] = []
        self.recipes = {decider.setup.recipe}
        self._goods: list[Array] = []
        self._decider, self._next = decider, decider.listener
        decider.listener = self

    def eject(self, pulse: Eject) -> None:
        self.pulses.append(pulse)
        self._next.eject(pulse)

    def labelled(self, window: Labels, stamps: list[Stamp]) -> None:
        self.stamps += stamps
        self._goods.append(window > 0)
        self._next.labelled(window, stamps)

    def decided(self, result: Result) -> None:
        if result.objects:
            images = (_NOTHING, _NOTHING, result.objects, _NOTHING, result.voted_lines[:0])
            slim = Result(result.first_line, *images, wholes=result.wholes)
            oldest_open = self._decider.engine.oldest_open_line
            self.moments.append(_Moment(len(self.stamps), slim, oldest_open))
        self._next.decided(result)

    def happened(self, event: Event, setup: Setup) -> None:
        self.recipes.add(setup.recipe)
        self._next.happened(event, setup)

    def goods(self, lines: Array) -> Array:
        """Where the model saw goods in these lines; nowhere in those that it did not see."""
        seen = np.array([stamp.line for stamp in self.stamps])
        rows = np.searchsorted(seen, lines).clip(max=len(seen) - 1)
        goods: Array = np.concatenate(self._goods)[rows] & (seen[rows] == lines)[:, None]
        return goods

    def replan(self, belt: Belt, ejector: Ejector, rules: tuple[Rule, ...]) -> list[Eject]:
        """The pulses that the same objects would have got with other settings."""
        pixels, judge, seen = self._goods[0].shape[1], Judge(), 0
        planner = Planner(belt, ejector, Track(belt, pixels), pixels, 0)
        pulses = [pulse for pulse in self.pulses if pulse.object is None]
        for lines, result, oldest_open in self.moments:
            if lines > seen:
                planner.track.add(self.stamps[seen : (seen := lines)])
            pulses += planner.for_objects(judge.all(rules, result))
            pulses += planner.for_waiting(oldest_open, self.stamps[seen - 1].t_us, idle=False)
        return pulses + planner.for_end()
