"""A simulated belt as a line store, with the truth about it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, LineFormat
from sorter_drivers.simulator.crowds import crowd_in
from sorter_drivers.simulator.heaps import heap_in
from sorter_drivers.simulator.items import Item, make_item
from sorter_drivers.simulator.layout import STRETCH_LINES, Place, places_in
from sorter_drivers.simulator.materials import BELT
from sorter_drivers.simulator.scenes import Scene
from sorter_drivers.simulator.sensor import Sensor

_REFERENCE_LINES = 32

_item_at = lru_cache(maxsize=256)(make_item)


@dataclass(frozen=True, eq=False)
class SimulatedBelt:
    """The same arguments give the same lines, in whatever order they are read."""

    scene: Scene
    seed: int
    lines: int
    crowding: int = 40  # objects thrown at each stretch; those that would touch are left out

    def __post_init__(self) -> None:
        if self.seed < 0 or self.lines < 1:
            raise DriverError("a simulated belt needs a seed of 0 or more, and at least one line")

    def __reduce__(self) -> tuple[Any, ...]:
        return SimulatedBelt, (self.scene, self.seed, self.lines, self.crowding)

    @property
    def format(self) -> LineFormat:
        return LineFormat(len(self.scene.wavelengths_nm), self.scene.pixels, np.dtype(np.uint16))

    @property
    def mask_names(self) -> tuple[str, ...]:
        """The names of the values 1, 2, ... in `truth`."""
        return (BELT.name, *self.scene.classes)

    def read_into(self, start: int, out: Array) -> None:
        for line, counts in enumerate(out, start):
            items = self._items_from_below(line, line + 1)
            spectra = np.vstack([self._rubber, *(item.spectra for item in items)])
            weights = np.zeros((len(spectra), self.scene.pixels), np.float32)
            weights[0] = self._wear * (1 + 0.04 * np.sin(line / 37))
            row, shaded = 1, []
            for item in items:
                weights[:row, item.pixels] *= 1 - item.cover[line - item.first_line]
                rows = slice(row, row := row + len(item.spectra))
                weights[rows, item.pixels] = item.weights[line - item.first_line]
                shaded.append(slice(row if self.scene.overlap else None))  # not what lies on it
            for item, rows in zip(items, shaded, strict=True):
                if item.shadow is not None:
                    weights[rows, item.pixels] *= item.shadow[line - item.first_line]
            self._sensor.expose(spectra.T @ weights, (self.seed, 0, line), counts)

    def reference(self, reflectance: int) -> Array:
        """Lines of the dark (0) or the white (1) reference."""
        lines = self.format.empty(_REFERENCE_LINES)
        for line, counts in enumerate(lines):
            flat = np.full(counts.shape, reflectance, np.float32)
            self._sensor.expose(flat, (self.seed, 1 + reflectance, line), counts)
        return lines

    def truth(self, start: int, stop: int) -> Array:
        """The mask for these lines. A mixed pixel has the class that covers most of it."""
        mask = np.ones((stop - start, self.scene.pixels), np.uint8)
        for item in self._items_from_below(start, stop):
            wanted, own = _shared_rows(range(start, stop), item.lines)
            rows = item.classes[own]
            np.copyto(mask[wanted, item.pixels], rows + 1, where=rows > 0)
        return mask

    def objects(self) -> Iterator[dict[str, Any]]:
        """Every object's truth, in the terms of an `object` message.

        Its pixels are the visible ones. Its label, grade and values are those of all of it.
        """
        for item in self._items_between(0, self.lines):
            classes = self._visible_classes(item) if self.scene.overlap else item.classes
            where = np.argwhere(classes) + np.array([item.first_line, item.first_pixel])
            counts = np.bincount(classes.ravel(), minlength=len(self.mask_names))[1:]
            yield {
                "label": item.label,
                "counts": dict(zip(self.scene.classes, counts.tolist(), strict=True)),
                "grade": {good.name: item.grade.get(good.name, 0) for good in self.scene.goods},
                "values": item.values,
                "area": len(where),
                "bbox": [*where.min(axis=0).tolist(), *where.max(axis=0).tolist()],
                "centroid": where.mean(axis=0).round(2).tolist(),
                "simulated": True,
            } | ({"material": item.foreign_material} if item.foreign_material else {})

    def _visible_classes(self, item: Item) -> Array:
        classes = np.zeros((len(item.lines), self.scene.pixels), np.uint8)
        for other in self._items_from_below(item.lines.start, item.lines.stop):
            own, others = _shared_rows(item.lines, other.lines)
            rows = other.classes[others]
            np.copyto(
                classes[own, other.pixels], rows * (other.place == item.place), where=rows > 0
            )
        return classes[:, item.pixels]

    def _items_from_below(self, start: int, stop: int) -> list[Item]:
        return sorted(self._items_between(start, stop), key=attrgetter("place.layer"))

    def _items_between(self, start: int, stop: int) -> Iterator[Item]:
        for stretch in range(start // STRETCH_LINES - 1, stop // STRETCH_LINES + 2):
            for place in self._places_in(stretch):
                lines = place.lines
                whole = lines.start >= 0 and lines.stop <= self.lines
                if whole and start < lines.stop and lines.start < stop:
                    yield _item_at(self.scene, place)

    def _places_in(self, stretch: int) -> tuple[Place, ...]:
        if self.scene.overlap:
            return heap_in(self.scene, self.seed, stretch)
        if self.scene.cover:
            return crowd_in(self.scene, self.seed, stretch)
        return places_in(self.scene, self.seed, self.crowding, stretch)

    @cached_property
    def _sensor(self) -> Sensor:
        return Sensor(self.scene.wavelengths_nm, self.scene.pixels)

    @cached_property
    def _rubber(self) -> Array:
        return BELT.draw(self.scene.wavelengths_nm, np.random.default_rng(0))[:1].astype(np.float32)

    @cached_property
    def _wear(self) -> Array:
        """Streaks along the belt."""
        return np.random.default_rng(0).normal(1, 0.03, self.scene.pixels)


def _shared_rows(one: range, other: range) -> tuple[slice, slice]:
    """The lines that both have, as rows of each."""
    first, stop = max(one.start, other.start), min(one.stop, other.stop)
    in_one, in_other = (slice(first - lines.start, stop - lines.start) for lines in (one, other))
    return in_one, in_other
