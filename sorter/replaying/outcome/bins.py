"""Where the planned air sends each thing, and the figures that a plant judges that by."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sorter.replaying.outcome.truth import UNDECIDED, Things
from sorter.settings.schema import ACCEPT
from sorter.sorting.ejecting.planner import Planner
from sorter.wire.protocol import Eject
from sorter_models.arrays import Array, Floats

_ROUNDING_MM = 0.01  # pulses are in whole microseconds


class Nozzles:
    """`row_mm` is where the belt was when each row of the recording was under the camera."""

    def __init__(self, planner: Planner, things: Things, row_mm: Floats) -> None:
        self._planner = planner
        self._banks = sorted(planner.banks.values(), key=lambda bank: bank.distance_mm)
        self._centres_mm = np.interp(things.rows, np.arange(len(row_mm)), row_mm)
        self._under: dict[int, Array] = {}  # the things whose centre passes each channel
        for bank in self._banks:
            places = np.floor(bank.place_of(things.pixels))
            for place, channel in enumerate(bank.channels[:: -1 if bank.reverse else 1]):
                self._under[channel] = np.flatnonzero(places == place)

    def blow(self, pulses: Iterable[Eject]) -> tuple[Array, float]:
        """Each thing's action, and the length of belt under air, added up over the channels."""
        stretches: defaultdict[int, list[tuple[float, float]]] = defaultdict(list)
        for pulse in pulses:
            stretch = self._planner.timing.stretch_of(pulse, self._planner.banks[pulse.outlet])
            for channel in pulse.channels:
                stretches[channel].append(stretch)
        names = np.array([ACCEPT, *(bank.name for bank in self._banks)])
        outlets, air_mm = np.zeros(len(self._centres_mm), int), 0.0
        for number, bank in reversed([*enumerate(self._banks, 1)]):  # the first outlet wins
            for channel in set(bank.channels) & set(stretches):
                starts, stops = np.array(sorted(stretches[channel])).T
                stops = np.maximum.accumulate(stops)
                air_mm += (stops - np.maximum(starts, [-np.inf, *stops[:-1]])).sum()
                centres = self._centres_mm[under := self._under[channel]]
                latest = np.searchsorted(starts - _ROUNDING_MM, centres, "right") - 1
                outlets[under[(latest >= 0) & (centres <= stops[latest] + _ROUNDING_MM)]] = number
        return names[outlets], float(air_mm)


def shares_by_class(things: Things, actions: Array, names: Sequence[str]) -> dict[str, Any]:
    """The share of each class's area that leaves by each action."""
    totals = things.areas.sum(axis=0)
    parts = {name: things.areas[actions == name].sum(axis=0) for name in names}
    return {
        label: {name: _share(parts[name][index], totals[index]) for name in names}
        for index, label in enumerate(things.classes)
        if totals[index]
    }


def figures(things: Things, actions: Array, air_s: float) -> dict[str, Any]:
    """Shares of area. Good is what the rules would accept, if it were seen without error."""
    areas, is_good, is_kept = things.areas.sum(axis=1), things.meant == ACCEPT, actions == ACCEPT
    areas = areas * (things.meant != UNDECIDED)
    return {
        "recovery": _share(
            areas[~is_good & (actions == things.meant)].sum(), areas[~is_good].sum()
        ),
        "purity": _share(areas[is_good & is_kept].sum(), areas[is_kept].sum()),
        "feed_purity": _share(areas[is_good].sum(), areas.sum()),
        "good_lost": _share(areas[is_good & ~is_kept].sum(), areas[is_good].sum()),
        "air_valve_seconds": round(air_s, 3),
    }


def grade_figures(things: Things, actions: Array, graded: Sequence[str]) -> dict[str, Any]:
    """Of the graded classes, in what is accepted."""
    wanted = {name.casefold() for name in graded}
    valued = things.areas[:, [name.casefold() in wanted for name in things.classes]].sum(axis=1)
    kept = actions == ACCEPT
    return {
        "grade": _share(valued[kept].sum(), things.areas[kept].sum()),
        "grade_recovery": _share(valued[kept].sum(), valued.sum()),
    }


def _share(part: Any, whole: Any) -> float | None:
    return round(float(part / whole), 4) if whole else None
