"""Learning which spectra are like the taught ones."""

from dataclasses import replace

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.values.parts import Extent, treated

_MARGIN = 4.0  # the squared limits are this many times what most held-out spectra reach

_HELD_SHARE = 0.95
_KEPT, _TESTED, _SPECIMENS_A_COMPONENT = 40, 12, 4
_FAINTEST = 1e-4  # of a band: no camera repeats itself better


def fit_extent(spectra: Floats, folds: Integers, *, absorbance: bool) -> tuple[Extent, Floats]:
    """Also how far each spectrum strays when it is held out; from 1 on, it is outside."""
    tested = min(
        _TESTED, max(1, min(len(spectra) // _SPECIMENS_A_COMPONENT, spectra.shape[1] // 2))
    )
    strays = np.zeros((2, len(spectra)))
    for fold in np.unique(folds):
        trial = _principal(spectra[folds != fold], absorbance, tested)
        strays[:, folds == fold] = trial.measure(spectra[folds == fold])
    floors = spectra.shape[1] * _FAINTEST**2, tested
    limits = np.maximum([*map(limit_for, strays)], _MARGIN * np.array(floors))
    extent = _principal(spectra, absorbance, tested)
    extent = replace(extent, residual_limit=float(limits[0]), distance_limit=float(limits[1]))
    return extent, (strays / limits[:, None]).max(axis=0)


def limit_for(strays: Floats) -> float:
    return _MARGIN * float(np.quantile(strays, _HELD_SHARE, method="lower"))


def _principal(spectra: Floats, absorbance: bool, tested: int) -> Extent:
    x = treated(spectra, absorbance=absorbance)
    _, sizes, basis = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    deviations = np.maximum(sizes[:_KEPT] / np.sqrt(len(x)), _FAINTEST)
    return Extent(
        absorbance, x.mean(axis=0), basis[:_KEPT], deviations, min(tested, len(basis)), 1, 1
    )
