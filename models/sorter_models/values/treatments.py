"""The ways in which spectra are prepared for a regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.preprocessing.context import spacing
from sorter_models.preprocessing.filters import polynomial_filter
from sorter_models.stages import Linear
from sorter_models.values.assays import Assays
from sorter_models.values.parts import treated

_DEGREE, _LEAST_BANDS = 2, 5
_WINDOWS = ((7, 64), (15, 24))  # each has at least so many bands, and one in so many of all


class Treatment(NamedTuple):
    absorbance: bool
    snv: bool
    order: int = 0  # of the derivative
    window: int = 0  # in bands


@dataclass(frozen=True, eq=False)
class Prepared:
    """Treated spectra, turned so that they have no more columns than rows."""

    treatment: Treatment
    name: str
    points: Floats
    turning: Linear  # from `treated` to `points`


def all_treatments(bands: int) -> Iterator[Treatment]:
    windows = {min(max(least, bands // part | 1), bands) for least, part in _WINDOWS}
    for absorbance, snv in product((True, False), (False, True)):
        yield Treatment(absorbance, snv)
        for order, window in product((1, 2), sorted(windows)) if bands >= _LEAST_BANDS else ():
            yield Treatment(absorbance, snv, order, window)


def prepare(assays: Assays, grid: Floats | None, treatment: Treatment) -> Prepared:
    absorbance, snv, order, window = treatment
    places = np.arange(assays.spectra.shape[1], dtype=float) if grid is None else grid
    x = assays.pooled(treated(assays.spectra, absorbance=absorbance, snv=snv))
    centre, matrix = x.mean(axis=0), _filter(tuple(places), window, order) if order else None
    x = x - centre if matrix is None else (x - centre) @ matrix.T
    _, sizes, directions = np.linalg.svd(x, full_matrices=False)
    directions = directions[: max(1, np.count_nonzero(sizes > 1e-9 * sizes[0]))] / (sizes[0] or 1)
    turning = directions if matrix is None else directions @ matrix
    steps = ["absorbance" if absorbance else "reflectance", *["snv"] * snv]
    if order:
        steps.append(f"derivative{'2' * (order == 2)}({window * spacing(places):.3g})")
    name = " + ".join(steps)
    return Prepared(treatment, name, x @ directions.T, Linear(turning, -turning @ centre))


@lru_cache(maxsize=4)
def _filter(places: tuple[float, ...], window: int, order: int) -> Floats:
    from scipy.sparse import csr_array

    matrix: Floats = csr_array(polynomial_filter(np.array(places), window, order, _DEGREE))
    return matrix
