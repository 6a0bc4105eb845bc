"""The outlines of simulated objects."""

import math

import numpy as np

from sorter_drivers.lines import Array
from sorter_drivers.simulator.scenes import Scene

MAX_REACH = 1.3  # no outline is farther from its centre than this many radii


def draw_outline(scene: Scene, angles: Array, random: np.random.Generator) -> tuple[int, Array]:
    """An object's first draws: its material, and the distance to its edge in radii."""
    kind, roughness = int(random.integers(len(scene.goods))), scene.roughness
    depths = [random.uniform(0.02, 0.16), *random.normal(0, roughness, 4) / [1, 1.6, 2.4, 3.4]]
    waves = [
        depth * np.cos(order * angles + random.uniform(0, math.tau))
        for order, depth in enumerate(depths, 2)
    ]
    outline: Array = (1 + np.sum(waves, axis=0)).clip(0.5, MAX_REACH - 0.07)
    return kind, outline
