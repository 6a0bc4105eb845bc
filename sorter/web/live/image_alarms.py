"""Alarms that are judged from samples of the picture."""

from collections import deque

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.labels import BACKGROUND, UNKNOWN

NAMES = ("light", "saturation", "unknown")

_SAMPLES, _LEAST_SAMPLES, _LEAST_GOODS = 50, 10, 200
_DRIFT, _SATURATED, _UNKNOWN = 0.15, 0.01, 0.1


class ImageAlarms:
    def __init__(self, belt_level: float | None, full_scale: float) -> None:
        self._belt_level, self._full_scale = belt_level, full_scale
        self._levels: deque[float] = deque(maxlen=_SAMPLES)
        self._counts: deque[tuple[int, ...]] = deque(maxlen=_SAMPLES)

    def add(self, raw: Array, reflectance: Floats, labels: Array) -> None:
        belt = labels == BACKGROUND
        if belt.any():
            self._levels.append(float(np.median(reflectance[:, belt].mean(axis=0))))
        marks = (labels >= 0, raw.max(axis=0) >= self._full_scale, ~belt, labels == UNKNOWN)
        self._counts.append(tuple(int(mark.sum()) for mark in marks))

    def review(self) -> dict[str, str]:
        if len(self._counts) < _LEAST_SAMPLES:
            return {}
        alarms = {}
        pixels, saturated, goods, unknown = np.sum(self._counts, axis=0)
        if self._belt_level and len(self._levels) >= _LEAST_SAMPLES:
            change = np.median(self._levels) / self._belt_level - 1
            if abs(change) > _DRIFT:
                alarms["light"] = (
                    f"the empty belt is {'brighter' if change > 0 else 'darker'} than in training; "
                    "check the lamps, clean the belt and the lens, and calibrate again"
                )
        if saturated > _SATURATED * pixels:
            alarms["saturation"] = (
                "the camera is saturated; shorten the exposure and calibrate again"
            )
        if goods >= _LEAST_GOODS and unknown > _UNKNOWN * goods:
            alarms["unknown"] = (
                "much of the material is unknown; look for foreign bodies and check the light, or "
                "teach the new product"
            )
        return alarms
