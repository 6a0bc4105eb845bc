"""Where objects lie on a crowded belt: each falls somewhere, and rolls off those that it hits."""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sorter_drivers.simulator.layout import SHADOW_RADII, STRETCH_LINES, Place
from sorter_drivers.simulator.outlines import MAX_REACH, draw_outline
from sorter_drivers.simulator.scenes import Scene

_STEPS = 72  # of an outline
_TURNS = [cmath.exp(1j * math.tau * step / _STEPS) for step in range(_STEPS)]
_ASIDE = (-9, -6, -3, 0, 3, 6, 9)  # the steps at which an outline is tried against another
_PRESS_PIXELS = 0.5  # so deep do they lie against each other
_ROLLS, _FALLS = 6, 60


@dataclass(eq=False)
class _Body:
    centre: complex  # pixel + 1j * line
    radius: float
    key: tuple[int, ...]
    edge: list[float]  # in pixels, at each step

    @property
    def area(self) -> float:
        return math.pi * sum(reach**2 for reach in self.edge) / _STEPS

    def depth_in(self, other: "_Body") -> float:
        facing = round(cmath.phase(other.centre - self.centre) / math.tau * _STEPS)
        deepest = -math.inf
        for step in ((facing + aside) % _STEPS for aside in _ASIDE):
            point = self.centre + self.edge[step] * _TURNS[step] - other.centre
            theirs = other.edge[round(cmath.phase(point) / math.tau * _STEPS) % _STEPS]
            deepest = max(deepest, theirs - abs(point))
        between = self.edge[facing % _STEPS] + other.edge[(facing + _STEPS // 2) % _STEPS]
        return max(deepest, between - abs(other.centre - self.centre))


@lru_cache(maxsize=16)
def crowd_in(scene: Scene, seed: int, stretch: int) -> tuple[Place, ...]:
    bodies = _bodies_in(scene, seed, stretch)
    return tuple(Place(b.centre.imag, b.centre.real, b.radius, b.key, True) for b in bodies)


@lru_cache(maxsize=16)
def _bodies_in(scene: Scene, seed: int, stretch: int) -> list[_Body]:
    """Even stretches are filled first, and odd ones around what overhangs from them."""
    if stretch < 0:
        return []
    others = [
        b for n in (stretch - 1, stretch + 1) if stretch % 2 for b in _bodies_in(scene, seed, n)
    ]
    random, inherited = np.random.default_rng([seed, 2, stretch]), len(others)
    wanted, angles = scene.cover * STRETCH_LINES * scene.pixels, np.angle(_TURNS)
    centres = np.array([other.centre for other in others], complex)
    attempt = failures = 0
    while wanted > 0 and failures < _FALLS:
        radius, key = random.uniform(*scene.radii), (seed, 3, stretch, attempt := attempt + 1)
        edge = radius * draw_outline(scene, angles, np.random.default_rng(key))[1]
        body, margin = _Body(0, radius, key, edge.tolist()), radius * (MAX_REACH + SHADOW_RADII) + 1
        corner = complex(margin, stretch * STRETCH_LINES)
        room = complex(scene.pixels - 2 * margin - 1, STRETCH_LINES)
        for across, along in random.random((_FALLS, 2)).tolist():
            body.centre = corner + complex(across * room.real, along * room.imag)
            distances = np.abs(centres - body.centre)
            near = np.flatnonzero(distances < MAX_REACH * (2 * radius + scene.radii[1]))
            if distances.min(initial=math.inf) > radius and _rests(body, [others[n] for n in near]):
                place = body.centre - corner
                if 0 <= place.real < room.real and 0 <= place.imag < room.imag:
                    others.append(body)
                    centres, wanted = np.append(centres, body.centre), wanted - body.area
                    break
        else:
            failures += 1
    return others[inherited:]


def _rests(body: _Body, near: list[_Body]) -> bool:
    start = body.centre
    for _ in range(_ROLLS):
        has_moved = False
        for other in near:
            away = body.centre - other.centre
            if abs(away) < MAX_REACH * (body.radius + other.radius):
                depth = body.depth_in(other)
                if depth > 2 * _PRESS_PIXELS:
                    body.centre += away / abs(away) * (depth - _PRESS_PIXELS)
                    has_moved = True
        if not has_moved or abs(body.centre - start) > body.radius:
            return not has_moved
    return False
