"""What happens to spectra between the day of teaching and any other."""

from dataclasses import replace

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.samples import Samples

LIGHT = 0.25
_TILT = 0.1  # at either end of the bands
_OFFSET, _NOISE = 0.03, 0.01  # of the goods' mean reflectance
_SHIFT_NM = 1.5
_KINDS = 5  # light, tilt, offset, shift and noise
_BEYOND = 1.3  # a model is taught with somewhat more than it is tried with


def under_each_change(samples: Samples, seed: int) -> list[Floats]:
    """The spectra under each change alone, in both directions where it has two."""
    amounts = np.vstack([np.eye(_KINDS), -np.eye(_KINDS)[:-1]])
    return [_changed(samples, amount[None], seed) for amount in amounts]


def varied(samples: Samples, seed: int) -> Samples:
    """Each sample under a blend of the changes of its own."""
    amounts = np.random.default_rng(seed).uniform(-_BEYOND, _BEYOND, (len(samples.targets), _KINDS))
    return replace(samples, spectra=_changed(samples, amounts, seed + 1))


def _changed(samples: Samples, amounts: Floats, seed: int) -> Floats:
    spectra, grid = samples.spectra, samples.wavelengths_nm
    light, tilt, offset, shift, noise = amounts.T[..., None].astype(np.float32)
    level = np.abs(samples.goods().spectra).mean()
    places = np.arange(spectra.shape[1]) if grid is None else grid
    ramp = (2 * (places - places.min()) / (np.ptp(places) or 1) - 1).astype(np.float32)
    changed = spectra * (1 + LIGHT * light) * (1 + _TILT * tilt * ramp) + _OFFSET * level * offset
    if grid is not None and len(grid) > 2 and shift.any():
        changed += _SHIFT_NM * shift * _slopes(spectra, grid)
    if noise.any():
        draws = np.random.default_rng(seed).standard_normal(spectra.shape, np.float32)
        changed += _NOISE * level * noise * draws
    return np.asarray(changed, np.float32)


def _slopes(spectra: Floats, grid: Floats) -> Floats:
    """Over twice the shift at least, so that the noise of fine bands is not magnified."""
    order = np.argsort(grid)
    ordered, last = grid[order], len(grid) - 1
    above = order[np.searchsorted(ordered, grid + _SHIFT_NM).clip(max=last)]
    below = order[(np.searchsorted(ordered, grid - _SHIFT_NM, "right") - 1).clip(min=0)]
    spans = np.maximum(grid[above] - grid[below], _SHIFT_NM).astype(np.float32)
    slopes: Floats = (spectra[:, above] - spectra[:, below]) / spans
    return slopes
