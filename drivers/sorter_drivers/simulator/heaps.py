"""Where objects lie on a heaped belt: each falls somewhere, and slides until it hides little."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sorter_drivers.lines import Array
from sorter_drivers.simulator.layout import STRETCH_LINES, Place
from sorter_drivers.simulator.outlines import draw_outline
from sorter_drivers.simulator.scenes import Scene

_SLIDES, _FALLS, _FAILURES = 6, 30, 20
_SLIDE_RADII = 0.2


class _Body(NamedTuple):
    place: Place
    mask: Array  # of the place's square


class _Heap:
    """A stretch seen from above, with room for its neighbours and for what overhangs from them."""

    def __init__(self, scene: Scene, stretch: int) -> None:
        self._first_line = (stretch - 2) * STRETCH_LINES
        self.uppermost = np.zeros((5 * STRETCH_LINES, scene.pixels), np.int32)  # 0 is the belt
        self._overlap = scene.overlap
        self._room = np.array([np.inf])  # how many more pixels of each may be hidden

    def under(self, mask: Array, line: int, pixel: int) -> Array:
        """The part of `uppermost` for a square that starts at this line and pixel."""
        row = line - self._first_line
        return self.uppermost[row : row + len(mask), pixel : pixel + len(mask)]

    def bears(self, mask: Array, under: Array) -> bool:
        below = under[mask]
        if np.count_nonzero(below) > self._overlap * len(below):
            return False
        return bool((np.bincount(below, minlength=len(self._room)) <= self._room).all())

    def add(self, body: _Body) -> int:
        """Returns how many pixels of belt it covers."""
        under = self.under(body.mask, body.place.lines.start, body.place.first_pixel)
        hidden = np.bincount(under[body.mask], minlength=len(self._room))
        under[body.mask] = len(self._room)
        self._room = np.append(self._room - hidden, self._overlap * hidden.sum())
        return int(hidden[0])


@lru_cache(maxsize=16)
def heap_in(scene: Scene, seed: int, stretch: int) -> tuple[Place, ...]:
    """From the lowest to the uppermost."""
    return tuple(body.place for body in _bodies_in(scene, seed, stretch))


@lru_cache(maxsize=16)
def _bodies_in(scene: Scene, seed: int, stretch: int) -> list[_Body]:
    """Even stretches are filled first, and odd ones on top of what overhangs from them."""
    if stretch < 0:
        return []
    heap, bodies = _Heap(scene, stretch), list[_Body]()
    for neighbour in (stretch - 1, stretch + 1) if stretch % 2 else ():
        for body in _bodies_in(scene, seed, neighbour):
            heap.add(body)
    random = np.random.default_rng([seed, 4, stretch])
    wanted, failures = scene.cover * STRETCH_LINES * scene.pixels, 0
    while wanted > 0 and failures < _FAILURES:
        key = (seed, 5, stretch, len(bodies) + failures)
        place = Place(0, 0, random.uniform(*scene.radii), key, True, layer=stretch % 2)
        if fallen := _drop(scene, place, heap, stretch, random):
            bodies.append(fallen)
            wanted -= heap.add(fallen)
        else:
            failures += 1
    return bodies


def _drop(
    scene: Scene, place: Place, heap: _Heap, stretch: int, random: np.random.Generator
) -> _Body | None:
    """It moves by whole lines and pixels, so that its mask stays the same."""
    line, pixel = (place.reach + random.uniform(0.05, 0.95, 2)).tolist()
    place = replace(place, line=line, pixel=pixel)  # its square starts at line 0 and pixel 0
    offsets = place.offsets()
    outline = draw_outline(scene, np.angle(offsets), np.random.default_rng(place.key))[1]
    mask, first = outline > np.abs(offsets), stretch * STRETCH_LINES - int(place.line)
    tops, lefts = range(first, first + STRETCH_LINES), range(scene.pixels - len(mask) + 1)
    for along, across in random.random((_FALLS if lefts else 0, 2)).tolist():
        top, left = tops[int(along * len(tops))], lefts[int(across * len(lefts))]
        for _ in range(_SLIDES):
            if heap.bears(mask, under := heap.under(mask, top, left)):
                return _Body(replace(place, line=line + top, pixel=pixel + left), mask)
            towards = complex(offsets[mask & (under > 0)].sum())
            slide = _SLIDE_RADII * place.radius * towards / (abs(towards) or 1)
            top, left = top - round(slide.imag), left - round(slide.real)
            if top not in tops or left not in lefts:
                break
    return None
