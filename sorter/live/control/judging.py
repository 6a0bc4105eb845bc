"""Whether lines from a running camera show what a reference should, by the calibration in use."""

import math

import numpy as np

from sorter.errors import SorterError
from sorter_models.arrays import Array, Floats
from sorter_models.sensor.calibration import Calibration

_MOST_LEAK, _LEAK_OF_BELT = 0.02, 0.4  # of white, and of the empty belt
_MOST_CHANGE = 2  # of the light, either way, since the last white
_UNEVEN, _TINTED, _UNSTEADY = 0.85, 1.25, 0.05
_RUN = 3  # pixels side by side; a single one may be a flaw of the sensor
_OR_STOP = "if the light has really changed so, stop the line and use `sorter calibrate`"


def check_dark(frames: Array, calibration: Calibration, belt_level: float | None) -> None:
    limit = min(_MOST_LEAK, _LEAK_OF_BELT * belt_level) if belt_level else _MOST_LEAK
    levels = calibration.reflectance(frames).mean(axis=1)
    if (light := _in_runs(levels.mean(axis=0)).max()) > max(limit, _MOST_LEAK / 4):
        raise SorterError(
            f"the camera sees light, {light:.0%} of white; cover the lens, or check the shutter"
        )


def check_white(
    frames: Array, calibration: Calibration, belt_level: float | None, panel: float
) -> None:
    shares = calibration.reflectance(frames) / panel
    mean, levels = shares.mean(axis=0), shares.mean(axis=1)
    level = float(np.median(mean))
    belt = (belt_level or 0) / panel
    if level < 1 / _MOST_CHANGE or (0 < belt < _UNEVEN and level < math.sqrt(belt)):
        raise SorterError(
            f"it is only {max(level, 0):.0%} as bright as the last; put the white panel across the "
            f"whole scan line, and check the lamps; {_OR_STOP}"
        )
    if level > _MOST_CHANGE:
        raise SorterError(f"it is {level:.1f} times as bright as the last; {_OR_STOP}")
    across = levels.mean(axis=0)
    dim = np.flatnonzero(_in_runs(_trend(across) * _UNEVEN - across) > 0)
    if len(dim):
        raise SorterError(
            f"it is dark at pixels {dim[0]} to {dim[-1] + _RUN - 1}; clean the panel, and see that "
            "it spans the belt and that nothing lies on it"
        )
    if np.quantile(levels.std(axis=0) / level, 0.98) > _UNSTEADY:
        raise SorterError("it changes from line to line; hold the panel still, and stop the feed")
    bands = np.quantile(np.median(mean, axis=1), (0.1, 0.9))
    if bands[1] > _TINTED**2 * bands[0]:
        raise SorterError(f"it has another colour than the last; use the white panel; {_OR_STOP}")


def _in_runs(values: Floats) -> Floats:
    """The least of each few neighbours."""
    runs: Floats = np.lib.stride_tricks.sliding_window_view(values, min(_RUN, len(values))).min(1)
    return runs


def _trend(levels: Floats) -> Floats:
    """Lamps age smoothly across the belt. The brighter pixels decide, as dirt only darkens."""
    places, kept = np.linspace(-1, 1, len(levels)), np.ones(len(levels), bool)
    shapes = np.polynomial.legendre.legvander(places, 2)
    for _ in range(4):
        trend: Floats = shapes @ np.linalg.lstsq(shapes[kept], levels[kept])[0]
        kept = levels >= trend * (1 + _UNEVEN) / 2
    return trend
