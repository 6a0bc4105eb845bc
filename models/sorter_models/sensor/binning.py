"""Cells: four neighbouring pixels of a line, whose counts are added up as a camera bins them."""

from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.vectors import LANES, load_fours, prefetch, store
from sorter_models.sensor.calibration import Calibration
from sorter_models.sensor.repair import Repairs

CELL = 4  # pixels


class Binned(NamedTuple):
    """The calibration of the binned camera."""

    dark: Floats  # (columns, bands)
    gain: Floats
    is_alive: Array  # (columns,)
    starts: Integers  # column c has the bridges starts[c] to starts[c + 1]
    bridges: Integers  # (dead cells, 3): band, band below, band above
    weights: Floats


def has_cells(calibration: Calibration) -> bool:
    dead = _dead(calibration)
    return bool(dead.size and (dead.mean(axis=1) <= 0.5).any())


def bin_calibration(calibration: Calibration, precision: type) -> tuple[Binned, Floats]:
    """Also the matrix that then mends the bands which are dead as a whole."""
    columns, bands = calibration.pixels // CELL, calibration.bands
    repairs = Repairs.plan(_dead(calibration), calibration.wavelengths_nm)
    band, column, below, above, weight = repairs.cells
    order = np.argsort(column, kind="stable")
    binned = Binned(
        np.ascontiguousarray(_by_cell(calibration.dark).sum(axis=2).T, precision),
        np.zeros((columns, bands), precision),
        ~np.isin(np.arange(columns), repairs.dead_pixels),
        np.searchsorted(column[order], np.arange(columns + 1)),
        np.stack([band, below, above], axis=1)[order],
        weight[order],
    )
    rescale_binned(binned, calibration)
    return binned, repairs.fold_bands(np.eye(bands))


def rescale_binned(binned: Binned, calibration: Calibration) -> None:
    with np.errstate(divide="ignore"):
        spans = 1 / calibration.gain[:, : len(binned.gain) * CELL]
    binned.gain[:] = np.transpose(1 / sum(spans[:, at::CELL] for at in range(CELL)))


def _dead(calibration: Calibration) -> Array:
    dead: Array = _by_cell(calibration.gain == 0).sum(axis=2) > 0
    return dead


def _by_cell(values: Array) -> Array:
    columns = values.shape[1] // CELL
    return values[:, : columns * CELL].reshape(len(values), columns, CELL)


@kernel_part
def bin_cell(line: Array, pixel: int, out: Floats, ahead: int) -> None:
    """The counts of the cell that starts at `pixel`, in each band.

    Meanwhile the memory for the cell that is `ahead` of `out` is fetched.
    """
    bands, pixels = line.shape
    if bands < LANES:
        for band in range(bands):
            out[band] = line[band, pixel : pixel + CELL].sum()
        return
    for first in range(0, bands, LANES):
        band = min(first, bands - LANES)
        prefetch(out, band + ahead * bands)
        store(out, band, load_fours(line, band * pixels + pixel, pixels))


@kernel_part
def calibrate_cells(sums: Floats, cells: int, binned: Binned, column: int) -> None:
    """Turn the counts of so many cells of one column into the sum of their reflectances."""
    dark, gain = binned.dark[column], binned.gain[column]
    for band in range(len(sums)):
        sums[band] = (sums[band] - cells * dark[band]) * gain[band]
    for at in range(binned.starts[column], binned.starts[column + 1]):
        below, above = sums[binned.bridges[at, 1]], sums[binned.bridges[at, 2]]
        sums[binned.bridges[at, 0]] = below + binned.weights[at] * (above - below)
