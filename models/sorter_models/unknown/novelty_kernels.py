"""`NoveltyTest` compiled, for one cell at a time."""

import math
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers, aligned_zeros
from sorter_models.kernels.compiled import kernel_part, summing_part
from sorter_models.kernels.vectors import LANES, fma, load, splat, store
from sorter_models.sensor.binning import CELL, Binned, bin_cell, calibrate_cells
from sorter_models.stages import TINY, Linear
from sorter_models.unknown.novelty import FEATURES, NoveltyTest

_FARTHEST = 1e6
_WORTH_PICKING = 0.5  # of the bands


class NoveltyTables(NamedTuple):
    """Matrices are transposed, so that a vector runs over their output."""

    bands: Integers  # those that are needed
    front: Floats  # (1 + bands, FEATURES): the offset comes first, as in the next
    whitening: Floats  # (classes + 1, 1 + FEATURES, FEATURES): the last is for blends
    corners: Floats  # (classes, FEATURES): the centres, whitened for blends, at unit length
    cosines: Floats  # (classes, classes): between those
    spectrum: Floats  # this and the rest are to work in
    picked: Floats
    shape: Floats
    white: Floats
    reaches: Floats


def novelty_tables(test: NoveltyTest, front: Linear, binned: Binned) -> NoveltyTables:
    """`front` leads from the camera's bands to the test's features."""

    def transposed(matrix: Floats, offset: Floats, inputs: int) -> Floats:
        table = aligned_zeros(1 + inputs, FEATURES)
        table[: 1 + matrix.shape[1], : len(matrix)] = np.vstack([offset, matrix.T])
        return table

    needed, bridges = front.matrix.any(axis=0), binned.bridges
    needed[bridges[needed[bridges[:, 0]], 1:]] = True
    bands = np.flatnonzero(needed | (needed.mean() > _WORTH_PICKING))
    classes, features = test.centres.shape
    whitening = aligned_zeros(classes + 1, 1 + FEATURES, FEATURES)
    for table, white, centre in zip(whitening, test.whitening, test.centres, strict=False):
        table[:] = transposed(white, -white @ centre, FEATURES)
    whitening[-1] = transposed(test.blend_whitening, np.zeros(features), FEATURES)
    corners = np.pad(test.centres @ test.blend_whitening.T, ((0, 0), (0, FEATURES - features)))
    corners /= np.linalg.norm(corners, axis=1, keepdims=True) + TINY
    sizes = (front.size, len(bands), FEATURES, FEATURES)
    return NoveltyTables(
        bands,
        transposed(front.matrix[:, bands], front.offset, len(bands)),
        whitening,
        corners,
        corners @ corners.T,
        *map(aligned_zeros, sizes),
        np.zeros(classes),
    )


@kernel_part
def cell_features(
    tables: NoveltyTables, binned: Binned, line: Array, column: int, out: Floats
) -> None:
    spectrum, pixel = tables.spectrum, CELL * column
    if len(tables.bands) == len(spectrum):
        bin_cell(line, pixel, spectrum)
        calibrate_cells(spectrum, 1, binned, column)
        _multiply(tables.front, spectrum, out)
    else:
        for band in tables.bands:
            spectrum[band] = line[band, pixel : pixel + CELL].sum()
        calibrate_cells(spectrum, 1, binned, column)
        for at, band in enumerate(tables.bands):
            tables.picked[at] = spectrum[band]
        spectrum[:] = 0
        _multiply(tables.front, tables.picked, out)


@kernel_part
def novelty_of(tables: NoveltyTables, features: Floats) -> float:
    """It is never 0."""
    shape, white = tables.shape, tables.white
    scale = 1 / math.sqrt(_dot(features, features) + TINY)
    for at in range(FEATURES):
        shape[at] = scale * features[at]
    least = _FARTHEST
    for index in range(len(tables.corners)):
        _multiply(tables.whitening[index], shape, white)
        distance = _dot(white, white)
        least = distance if distance < least else least  # NaN is as far as can be
    _multiply(tables.whitening[-1], shape, white)
    length, reaches = _dot(white, white), tables.reaches
    for index in range(len(reaches)):
        reaches[index] = _dot(tables.corners[index], white)
        for other in range(index):
            a, b, cosine = reaches[index], reaches[other], tables.cosines[index, other]
            if a > cosine * b and b > cosine * a:  # both have a share in it
                least = min(least, length - a * a - (b - cosine * a) ** 2 / (1 - cosine * cosine))
    return math.sqrt(max(least, TINY))


@kernel_part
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


@summing_part
def _dot(a: Floats, b: Floats) -> float:
    """In float64: a blend's distance is a small difference of large squares."""
    total = 0.0
    for at in range(FEATURES):
        total += np.float64(a[at]) * b[at]
    return total
