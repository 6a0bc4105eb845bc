"""Learning each class's shape of spectrum, and its limit from how its specimens differ."""

import math
from dataclasses import replace

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.samples import FOLDS, Samples
from sorter_models.stages import Linear, unit
from sorter_models.unknown.fitting import CAMERA_NOISE, whiten
from sorter_models.unknown.novelty import FEATURES, NoveltyTest

# Deviations that no lesson shows. Those without a unit are shares of the spectrum's length.
_TILT, _GLOSS, _SHIFT_NM, _FLOOR = 0.025, 0.025, 1.0, 0.0009
_BELT_SHARE, _MOST_BELT = 0.3, 0.1  # of the belt's own length, and at most
# Between specimens, in absorbance: as a whole, and in stretches of a fifth of the bands.
_PIGMENT, _STRETCH = 0.1, 0.2
_LEAST_ASSUMED = 0.06  # of that variance, which falls with each specimen that shows its own
_ASSUMED_DISTANCE, _ASSUMED_SPECIMENS = 4.5, 2  # of held-out specimens, beside those that there are
# The limit's multiples: of their usual distance, more with few of them, and of the 95th percentile.
_OF_USUAL, _MORE_WITH_ONE, _OF_FARTHEST = 1.7, 0.3, 1.3
_LEAST_LIMIT = 4.0
_STRAY_SPECIMEN = 3  # times the median distance; one that is wrongly labelled counts for no more
_LEAST_SPECIMEN_PIXELS = 5


def fit_novelty_test(
    samples: Samples, kept: Array, sensitivity: float, piece_pixels: float
) -> NoveltyTest:
    """The samples' groups must be specimens."""
    goods, grid = samples.goods(), samples.wavelengths_nm
    bands = np.flatnonzero(kept)
    bands = bands if grid is None else bands[np.argsort(grid[bands], kind="stable")]
    front = np.zeros((min(len(bands), FEATURES), len(kept)))
    front[:, bands] = cosines = _cosines(len(bands))
    belt = samples.of(0).mean(axis=0)[bands] if samples.has_belt else np.zeros(len(bands))
    centres, spreads = [], []
    for target in range(len(goods.names)):
        spectra, specimens = goods.of(target).astype(float), specimens_of(goods, target)
        mean, shapes = spectra.mean(axis=0)[bands], unit(spectra @ front.T)
        count = int(specimens.max()) + 1
        unseen = _unseen_spread(mean, belt, None if grid is None else grid[bands], count)
        noise = samples.from_library * CAMERA_NOISE**2 / (mean @ mean + 1e-30)
        unseen = cosines @ unseen @ cosines.T + (_FLOOR**2 + noise) * np.eye(len(front))
        limit = _limit(_held_out_distances(shapes, specimens, unseen))
        centres.append(shapes.mean(axis=0))
        spreads.append(_spread(shapes, unseen) * limit**2 / sensitivity)
    whitening, of_blends = whiten(np.array(spreads)), whiten(np.mean(spreads, axis=0))
    return NoveltyTest(Linear.of(front), np.array(centres), whitening, of_blends, piece_pixels)


def specimens_of(samples: Samples, target: int) -> Integers:
    """Numbers a class's samples by specimen from 0. Crumbs get -1, unless they are all there is."""
    groups = samples.groups[samples.targets == target]
    names, numbers, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    counts = (names >= 0) & (sizes >= (1 if samples.from_library else _LEAST_SPECIMEN_PIXELS))
    return np.where(counts, np.cumsum(counts) - 1, -1)[numbers] if counts.any() else 0 * numbers


def scaled(test: NoveltyTest, sensitivity: float) -> NoveltyTest:
    """As if it had been fitted with that many times its sensitivity."""
    factor = math.sqrt(sensitivity)
    return replace(
        test, whitening=factor * test.whitening, blend_whitening=factor * test.blend_whitening
    )


def _cosines(bands: int) -> Floats:
    """The smoothest orthonormal ones. They weigh every band, and leave out most of the noise."""
    turns = np.arange(min(bands, FEATURES))[:, None]
    return unit(np.cos(np.pi * turns * (np.arange(bands) + 0.5) / bands))


def _unseen_spread(mean: Floats, belt: Floats, grid: Floats | None, specimens: int) -> Floats:
    """How the shape changes with the light, gloss and belt, and in specimens that were not seen."""
    length, shape = np.linalg.norm(mean) + 1e-30, unit(mean)
    places = np.linspace(-1, 1, len(mean))
    ways = [
        _TILT * shape * places,
        _GLOSS * unit(np.ones(len(mean))),
        min(_BELT_SHARE * np.linalg.norm(belt) / length, _MOST_BELT) * unit(belt),
    ]
    if grid is not None and len(grid) > 1:
        ways.append(_SHIFT_NM * np.gradient(shape) / np.maximum(np.gradient(grid), _SHIFT_NM))
    absorbed = shape * np.log(0.9 * np.clip(shape / (np.abs(shape).max() + 1e-30), 0.02, 1))
    together = 1 + np.exp(-0.5 * ((places[:, None] - places) / (2 * _STRETCH)) ** 2)
    assumed = max(_LEAST_ASSUMED, 1 / specimens)
    spread = (
        np.transpose(ways) @ ways + assumed * _PIGMENT**2 * np.outer(absorbed, absorbed) * together
    )
    # At unit length, a shape can leave its own direction only by curving round.
    across = np.eye(len(mean)) - np.outer(shape, shape)
    unseen: Floats = across @ spread @ across + 0.02**2 * np.outer(shape, shape)
    return unseen


def _spread(shapes: Floats, unseen: Floats) -> Floats:
    centred = shapes - shapes.mean(axis=0)
    spread: Floats = centred.T @ centred / len(shapes) + unseen
    return spread


def _held_out_distances(shapes: Floats, specimens: Integers, unseen: Floats) -> Floats:
    """Each specimen's median distance from the others. A single one has none."""
    count = int(specimens.max()) + 1
    distances = np.zeros(len(shapes))
    for fold in range(min(count, FOLDS) if count > 1 else 0):
        held = (specimens % FOLDS == fold) & (specimens >= 0)
        white = whiten(_spread(shapes[~held], unseen))
        distances[held] = np.linalg.norm((shapes[held] - shapes[~held].mean(0)) @ white.T, axis=1)
    return np.array([np.median(distances[specimens == n]) for n in range(count * (count > 1))])


def _limit(distances: Floats) -> float:
    if not len(distances):
        return (_OF_USUAL + _MORE_WITH_ONE) * _ASSUMED_DISTANCE
    distances = distances.clip(max=_STRAY_SPECIMEN * np.median(distances))
    usual = np.sqrt(np.mean(np.square([*distances, *[_ASSUMED_DISTANCE] * _ASSUMED_SPECIMENS])))
    usual *= _OF_USUAL + _MORE_WITH_ONE / math.sqrt(len(distances))
    return float(max(usual, _OF_FARTHEST * np.quantile(distances, 0.95), _LEAST_LIMIT))
