"""`NoveltyTest` compiled: the features of one cell, and the novelties of a vector of cells."""

from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers, aligned_zeros
from sorter_models.kernels.compiled import inlined_part, kernel_part
from sorter_models.kernels.mahalanobis import in_tiles, squared_distance
from sorter_models.kernels.vector_maths import maximum, minimum
from sorter_models.kernels.vectors import LANES, fma, load, splat, sqrt, store, where_less
from sorter_models.sensor.binning import CELL, Binned, bin_cell, calibrate_cells
from sorter_models.stages import TINY, Linear, unit
from sorter_models.unknown.novelty import FEATURES, NoveltyTest

_FARTHEST = 1e6
_PARALLEL = 1e-3  # the squared sine under which two classes span no plane in float32
_WORTH_PICKING = 0.5  # of the bands


class Front(NamedTuple):
    bands: Integers  # those that are needed
    matrix: Floats  # (1 + bands, FEATURES): transposed, after the offset
    work: Floats  # (2, all bands)


class Distances(NamedTuple):
    gaussians: Floats  # of `in_tiles`: each class's, then the one in which blends are measured
    corners: Floats  # (classes, FEATURES): rows that give how far a shape reaches towards each
    cosines: Floats  # (classes, classes): between those ways
    batch: Floats  # (FEATURES + classes, LANES): the cells' features, then room to work in
    novelties: Floats  # (LANES,)


def lay_out_front(front: Linear, binned: Binned) -> Front:
    """`front` leads from the camera's bands to the test's features."""
    needed, bridges = np.asarray(front.matrix.any(axis=0)), binned.bridges
    needed[bridges[needed[bridges[:, 0]], 1:]] = True
    bands = np.flatnonzero(needed | (needed.mean() > _WORTH_PICKING))
    matrix = aligned_zeros(1 + len(bands), FEATURES)
    matrix[:, : len(front.matrix)] = np.vstack([front.offset, front.matrix[:, bands].T])
    return Front(bands, matrix, aligned_zeros(2, front.size))


def lay_out_distances(test: NoveltyTest) -> Distances:
    spare = (0, FEATURES - test.centres.shape[1])
    whitening = np.pad([*test.whitening, test.blend_whitening], ((0, 0), spare, spare))
    centres, of_blends = np.pad(test.centres, ((0, 1), spare)), whitening[-1]
    ways = unit(centres[:-1] @ of_blends.T)
    return Distances(
        in_tiles(whitening, -np.einsum("crk,ck->cr", whitening, centres)),
        (ways @ of_blends).astype(np.float32),
        (ways @ ways.T).astype(np.float32),
        aligned_zeros(FEATURES + len(ways), LANES),
        aligned_zeros(LANES),
    )


@kernel_part
def cell_features(front: Front, binned: Binned, line: Array, column: int, out: Floats) -> None:
    spectrum, picked, pixel = front.work[0], front.work[1, : len(front.bands)], CELL * column
    if len(picked) == len(spectrum):
        bin_cell(line, pixel, spectrum, 0)
        calibrate_cells(spectrum, 1, binned, column)
        picked = spectrum
    else:
        spectrum[:] = 0
        for band in front.bands:
            for step in range(CELL):
                spectrum[band] += line[band, pixel + step]
        calibrate_cells(spectrum, 1, binned, column)
        for at, band in enumerate(front.bands):
            picked[at] = spectrum[band]
    _multiply(front.matrix, picked, out)


@kernel_part
def measure_batch(tables: Distances) -> None:
    """From the features in `batch` to `novelties`, which are never 0."""
    shapes, reaches, length = tables.batch[:FEATURES], tables.batch[FEATURES:], splat(TINY)
    for at in range(FEATURES):
        length = fma(load(shapes[at], 0), load(shapes[at], 0), length)
    scale, least = splat(1) / sqrt(length), splat(_FARTHEST)  # NaN is as far as can be
    for at in range(FEATURES):
        store(shapes[at], 0, scale * load(shapes[at], 0))
    for index in range(len(tables.gaussians)):
        is_class = index < len(reaches)
        enough = least if is_class else splat(np.inf)
        length = squared_distance(shapes, 0, tables.gaussians, index, enough)
        least = minimum(length, least) if is_class else least
    for index in range(len(reaches)):
        a = splat(0)
        for at in range(FEATURES):
            a = fma(load(shapes[at], 0), tables.corners[index, at], a)
        store(reaches[index], 0, a)
        for other in range(index):
            b, cosine = load(reaches[other], 0), tables.cosines[index, other]
            share, its_share = a - b * cosine, b - a * cosine
            miss = length - a * a - its_share * its_share / splat(max(1 - cosine**2, _PARALLEL))
            least = where_less(0, minimum(share, its_share), minimum(miss, least), least)
    store(tables.novelties, 0, sqrt(maximum(least, TINY)))


@inlined_part
def _multiply(table: Floats, x: Floats, out: Floats) -> None:
    """In four sums, which do not wait for each other."""
    whole = len(x) // 4 * 4
    for lane in range(0, FEATURES, LANES):
        a, b, c, d = load(table, lane), splat(0), splat(0), splat(0)
        for at in range(0, whole, 4):
            place = (at + 1) * FEATURES + lane
            a = fma(load(table, place), x[at], a)
            b = fma(load(table, place + FEATURES), x[at + 1], b)
            c = fma(load(table, place + 2 * FEATURES), x[at + 2], c)
            d = fma(load(table, place + 3 * FEATURES), x[at + 3], d)
        for at in range(whole, len(x)):
            a = fma(load(table, (at + 1) * FEATURES + lane), x[at], a)
        store(out, lane, (a + b) + (c + d))
