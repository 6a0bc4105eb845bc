"""Linear maps that make one instrument's reflectance look like another's, on the same bands."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.stages import Linear

_DIM = 0.002  # of the brightest band: a gain is not taken from bands that are darker
_STIFFNESS = (0.005, 0.05)  # of the standards' variance: for a band alone, and with neighbours
_SMOOTH_BANDS = 15


class Correction(NamedTuple):
    """Each band becomes a weighted sum of its neighbours, plus an offset."""

    neighbours: Integers  # (bands, width)
    weights: Floats
    offset: Floats

    def apply(self, spectra: Floats) -> Floats:
        result: Floats = (spectra[:, self.neighbours] * self.weights).sum(axis=2) + self.offset
        return result

    def after(self, resampling: Floats) -> Linear:
        pairs = zip(self.weights.T, self.neighbours.T, strict=True)
        return Linear(np.sum([w[:, None] * resampling[n] for w, n in pairs], axis=0), self.offset)


def _around(order: Integers, reach: int) -> Integers:
    """`order` sorts the bands by wavelength."""
    ranks = np.argsort(order)[:, None] + np.arange(-reach, reach + 1)
    neighbours: Integers = order.take(ranks, mode="clip")
    return neighbours


def _centred(given: Floats, wanted: Floats, neighbours: Integers, weights: Floats) -> Correction:
    """With the offset that makes the means agree."""
    linear = Correction(neighbours, weights, np.zeros(len(weights)))
    return linear._replace(offset=(wanted - linear.apply(given)).mean(axis=0))


def _gains(given: Floats, wanted: Floats) -> Floats:
    ours, theirs = given.mean(axis=0), wanted.mean(axis=0)
    dim, usual = (_DIM * ours.max()) ** 2, theirs.sum() / ours.sum()
    gains: Floats = (ours * theirs + dim * usual) / (ours * ours + dim)
    return gains


def _none(given: Floats, wanted: Floats, order: Integers) -> Correction:
    return Correction(_around(order, 0), np.ones((len(order), 1)), np.zeros(len(order)))


def _gain(given: Floats, wanted: Floats, order: Integers) -> Correction:
    return _centred(given, wanted, _around(order, 0), _gains(given, wanted)[:, None])


def _offset(given: Floats, wanted: Floats, order: Integers) -> Correction:
    return _centred(given, wanted, _around(order, 0), np.ones((len(order), 1)))


def _piecewise(given: Floats, wanted: Floats, order: Integers, *, reach: int) -> Correction:
    """For each band, a ridge regression on its neighbours that leans to the next simpler one."""
    neighbours = _around(order, reach)
    gains = (
        _piecewise(given, wanted, order, reach=0).weights[:, 0] if reach else _gains(given, wanted)
    )
    x, rest = (given - given.mean(axis=0))[:, neighbours], wanted - gains * given
    products = np.einsum("nbi,nbj->bij", x, x)
    ridges = _STIFFNESS[bool(reach)] * products[:, reach, reach] + 1e-30
    products += ridges[:, None, None] * np.eye(2 * reach + 1)
    weights = np.linalg.solve(products, np.einsum("nbi,nb->bi", x, rest)[..., None])[..., 0]
    weights[:, reach] += gains
    return _centred(given, wanted, neighbours, weights)


def _shift(given: Floats, wanted: Floats, order: Integers, *, reach: int) -> Correction:
    """A shift and a change of sharpness, both linear along the bands; then each band's own line."""
    from scipy.ndimage import gaussian_filter1d

    def details(spectra: Floats) -> Floats:
        """What is left without the smooth part, which scattering changes, and without the mean."""
        fine = spectra[:, order] - gaussian_filter1d(spectra[:, order], _SMOOTH_BANDS, 1)
        return np.ravel(fine - fine.mean(axis=0))

    neighbours, places = _around(order, reach), np.linspace(-1, 1, len(order))[np.argsort(order)]
    steps = np.arange(-reach, reach + 1.0)
    shapes = np.stack([steps / (steps @ steps), np.square(steps) - np.square(steps).mean()])
    stencils = np.stack([np.outer(places**power, s) for s in shapes for power in (0, 1)])
    weights = np.tile(steps == 0, (len(order), 1)) * 1.0
    own = _piecewise(given, wanted, order, reach=0).weights[:, 0]
    columns = [details(own * (given[:, neighbours] * stencil).sum(axis=2)) for stencil in stencils]
    sizes = np.linalg.lstsq(np.stack(columns, axis=1), details(wanted - own * given))[0]
    weights += np.tensordot(sizes, stencils, 1)
    line = _piecewise((given[:, neighbours] * weights).sum(axis=2), wanted, order, reach=0)
    return Correction(neighbours, weights * line.weights, line.offset)


NONE = "none"
# The simplest first. Each is fitted to (standards, bands) as they are given and as they are wanted.
CORRECTIONS: dict[str, Callable[[Floats, Floats, Integers], Correction]] = {
    NONE: _none,
    "gain": _gain,
    "offset": _offset,
    "gain and offset": partial(_piecewise, reach=0),
    "shift, gain and offset": partial(_shift, reach=1),
    "piecewise": partial(_piecewise, reach=3),
}
