"""Learning the belt's colour, how far it varies, and the marks on it."""

import math
from dataclasses import replace

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.samples import Samples
from sorter_models.stages import unit
from sorter_models.unknown.belt import BRIGHTEST, DARKEST, ROWS, STRAY, SURE, UNLIKE, BeltTest

_PLAIN = 3  # times the median stray; belt that is farther off is a mark
_TILT, _OFFSET = 0.1, 0.03  # of the lamp's colour, and of the goods' mean reflectance
# Goods differ from the belt by more than all of these: times its own spread, and shares of its
# length and of the goods'. The last holds the light that goods throw on the belt beside them.
_SPREADS, _OF_BELT, _OF_GOODS = 3, 0.1, 0.02
# A shadow or wear changes the belt by up to these factors, and by that much reflectance on top.
_DEEPEST_SHADOW, _PALEST_WEAR, _ON_TOP = 0.25, 2, 0.03
_TAKEN_SHARE = 0.005  # of a class, that the sure belt or a mark may hold
_MOST_MARKS, _LEAST_MARK_PIXELS, _MARK_RADIUS = 24, 3, 0.3  # the last of its length
_ROUNDING = 1e-5  # of the squared length, in float32
_NEARLY_WITHIN = 0.03


def fit_belt_test(samples: Samples, kept: Array, basis: Floats) -> BeltTest:
    """The belt's samples must hold no edges of goods. `basis` is that of the test of pixels.

    The test's rows are blends of the basis, where that will do. Then they add
    nothing to the pass over the raw counts.
    """
    belt = samples.of(0).astype(float) * kept
    classes = [samples.of(target) * kept for target in range(1, len(samples.names))]
    goods_length = float(np.median(np.linalg.norm(np.concatenate(classes), axis=1)))
    direction = unit(np.median(belt, axis=0))
    strays = np.linalg.norm(belt - np.outer(belt @ direction, direction), axis=1)
    plain = belt[strays <= _PLAIN * np.median(strays)]
    test = BeltTest(_rows(plain, kept, basis, goods_length), np.zeros((2, 3)))

    strays, levels = test.measure(plain)
    level, on_top = float(np.median(levels)), _ON_TOP * math.sqrt(kept.sum())
    usual = max(float(np.median(strays)), 0) + _ROUNDING * level**2
    spread = math.sqrt(max(float(np.quantile(strays, 0.99)) - usual, 0))
    least = max(_SPREADS * spread, _OF_BELT * level, _OF_GOODS * goods_length)
    shades = [_DEEPEST_SHADOW * level - on_top, _PALEST_WEAR * level + on_top]
    test.limits[:] = [[usual + 2 * spread**2, *shades], [usual + least**2, *shades]]
    for spectra in classes:
        _leave_room_for(spectra, test, level)
    return _with_marks(test, belt[~test.is_within(belt, UNLIKE)], classes, basis, least)


def _rows(plain: Floats, kept: Array, basis: Floats, goods_length: float) -> Floats:
    mean, span = plain.mean(axis=0), _orthonormal(basis)
    direction = unit(mean)
    if np.linalg.norm(direction - span.T @ (span @ direction)) < _NEARLY_WITHIN:
        direction = unit(span.T @ (span @ direction))
    across = _orthonormal(span - np.outer(span @ direction, direction))
    if not len(across):
        return np.pad(direction[None], ((0, ROWS - 1), (0, 0)))
    ramp = np.linspace(-1, 1, len(mean))
    changes = np.array([_TILT * mean * ramp, _OFFSET * goods_length * unit(kept * 1.0)]) @ across.T
    scores = plain @ across.T
    variances, ways = np.linalg.eigh(
        _SPREADS**2 * scores.T @ scores / len(scores) + changes.T @ changes
    )
    variances, ways = variances[::-1][: ROWS - 1].clip(min=0), ways.T[::-1][: ROWS - 1] @ across
    rest = np.square(plain).sum(1) - np.square(plain @ np.vstack([direction, ways]).T).sum(1)
    # A way counts for less the more that the belt varies in it, but never for nothing.
    shares = variances / (
        variances + max(np.quantile(rest, 0.99), (_OF_BELT / 3) ** 2 * mean @ mean) + 1e-30
    )
    rows = np.vstack([direction, np.sqrt(shares)[:, None] * ways])
    return np.pad(rows, ((0, ROWS - len(rows)), (0, 0)))


def _orthonormal(rows: Floats) -> Floats:
    _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
    span: Floats = directions[sizes > 1e-6]
    return span


def _leave_room_for(spectra: Floats, test: BeltTest, level: float) -> None:
    """Where a class has the belt's colour, the sure belt ends halfway to its brightness."""
    (strays, levels), limits = test.measure(spectra), test.limits[SURE]
    alike, spared = np.sort(levels[strays < 2 * limits[STRAY]]), int(_TAKEN_SHARE * len(spectra))
    darker, brighter = alike[alike < level][::-1], alike[alike >= level]
    if len(darker) > spared:
        limits[DARKEST] = max(limits[DARKEST], (level + darker[spared]) / 2)
    if len(brighter) > spared:
        limits[BRIGHTEST] = min(limits[BRIGHTEST], (level + brighter[spared]) / 2)


def _with_marks(
    test: BeltTest, odd: Floats, classes: list[Floats], basis: Floats, least: float
) -> BeltTest:
    """Cover the odd pixels of the belt with balls, the fullest first. None may hold goods."""
    from scipy.spatial.distance import cdist

    odd = odd[:: len(odd) // 1000 + 1]
    points = odd @ basis.T
    radii = np.maximum(_MARK_RADIUS * np.linalg.norm(points, axis=1), least)
    for spectra in classes:
        distances = cdist(points, spectra[:: len(spectra) // 2000 + 1] @ basis.T)
        radii = np.minimum(radii, np.quantile(distances, _TAKEN_SHARE, axis=1) / 2)
    covers, chosen = cdist(points, points) < radii[:, None], list[int]()
    while len(chosen) < _MOST_MARKS and covers.sum(axis=1).max(initial=0) >= _LEAST_MARK_PIXELS:
        chosen.append(fullest := int(covers.sum(axis=1).argmax()))
        covers &= ~covers[fullest]
    return replace(test, marks=odd[chosen], mark_radii=radii[chosen]) if chosen else test
