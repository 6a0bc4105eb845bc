"""Where objects lie on an endless belt. Any stretch can be worked out without those before it."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from sorter_drivers.lines import Array
from sorter_drivers.simulator.outlines import MAX_REACH
from sorter_drivers.simulator.scenes import Scene

STRETCH_LINES = 256
SHADOW_RADII = 0.15

_CLEARANCE_PIXELS = 4


@dataclass(frozen=True)
class Place:
    line: float
    pixel: float
    radius: float
    key: tuple[int, ...]  # seeds everything else about the object
    casts_shadow: bool = False
    layer: int = 0  # it lies above those of a lower layer, and above earlier ones of its own

    @property
    def reach(self) -> float:
        return self.radius * (MAX_REACH + SHADOW_RADII * self.casts_shadow)

    @cached_property
    def lines(self) -> range:
        """The lines of a square that holds the object."""
        first = math.floor(self.line - self.reach)
        return range(first, first + int(2 * self.reach) + 2)

    @property
    def first_pixel(self) -> int:
        return int(self.pixel - self.reach)

    def offsets(self) -> Array:
        """Of each pixel of its square from the centre, in radii, as pixel + 1j * line."""
        steps = np.arange(len(self.lines))
        along, across = self.lines.start + steps - self.line, self.first_pixel + steps - self.pixel
        offsets: Array = (across + 1j * along[:, None]) / self.radius
        return offsets


@lru_cache(maxsize=16)
def places_in(scene: Scene, seed: int, crowding: int, stretch: int) -> tuple[Place, ...]:
    """Throw `crowding` objects at the stretch, and keep those that touch no other.

    Even stretches are filled first, and odd ones around what overhangs from them.
    """
    if stretch < 0:
        return ()
    taken: list[Place] = []
    if stretch % 2:
        for neighbour in (stretch - 1, stretch + 1):
            taken += places_in(scene, seed, crowding, neighbour)
    inherited = len(taken)
    random = np.random.default_rng([seed, 0, stretch])
    for attempt, (along, across, size) in enumerate(random.random((crowding, 3)).tolist()):
        radius = scene.radii[0] + size * (scene.radii[1] - scene.radii[0])
        margin = radius * MAX_REACH + 1
        place = Place(
            line=(stretch + along) * STRETCH_LINES,
            pixel=margin + across * (scene.pixels - 2 * margin - 1),
            radius=radius,
            key=(seed, 1, stretch, attempt),
        )
        if all(_apart(place, other) for other in taken):
            taken.append(place)
    return tuple(taken[inherited:])


def _apart(a: Place, b: Place) -> bool:
    least = a.reach + b.reach + _CLEARANCE_PIXELS
    return (a.line - b.line) ** 2 + (a.pixel - b.pixel) ** 2 > least**2
