"""Stand-ins for the sensor cells that give no usable signal."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sorter_models.arrays import Array, Floats, Integers


class Bridges(NamedTuple):
    """Each gap takes `(1 - weight) * value[below] + weight * value[above]`, along the bands."""

    band: Integers
    pixel: Integers
    below: Integers
    above: Integers
    weight: Floats

    @classmethod
    def across(cls, gaps: Array, alive: Array, order: Integers) -> Self:
        """Bridge `gaps` from the `alive` cells nearest in `order`; both are (bands, pixels)."""
        count, gaps, alive = len(alive), gaps[order], alive[order]
        numbers = np.arange(count)[:, None]
        band, pixel = np.nonzero(gaps)
        below = np.maximum.accumulate(np.where(alive, numbers, -1))[band, pixel]
        above = np.minimum.accumulate(np.where(alive, numbers, count)[::-1])[::-1][band, pixel]
        below, above = np.where(below < 0, above, below), np.where(above == count, below, above)
        weight = (band - below) / np.maximum(above - below, 1) * (above > below)
        return cls(order[band], pixel.copy(), order[below], order[above], weight.astype(np.float32))


@dataclass(frozen=True, eq=False)
class Repairs:
    """Three linear steps, in order: single cells, whole bands, whole pixels.

    Cells and bands are interpolated along their own pixel's spectrum, which keeps the edges of
    objects sharp. A pixel that is mostly dead copies its nearest live neighbour.
    """

    cells: Bridges
    bands: Bridges
    dead_pixels: Integers
    donor_pixels: Integers

    @classmethod
    def plan(cls, dead: Array, wavelengths_nm: Floats | None) -> Self:
        """Plan for `dead`, boolean (bands, pixels), which has a band that is mostly alive."""
        order = np.arange(len(dead))
        if wavelengths_nm is not None:
            order = np.argsort(wavelengths_nm, kind="stable")
        dead_bands = dead.mean(axis=1) > 0.5
        mostly_dead = dead[~dead_bands].mean(axis=0) > 0.5
        dead_pixels, live_pixels = np.flatnonzero(mostly_dead), np.flatnonzero(~mostly_dead)
        nearest = np.abs(dead_pixels[:, None] - live_pixels).argmin(axis=1)
        kept = ~dead_bands[:, None] & ~mostly_dead
        return cls(
            cells=Bridges.across(dead & kept, ~dead & kept, order),
            bands=Bridges.across(dead_bands[:, None], ~dead_bands[:, None], order),
            dead_pixels=dead_pixels,
            donor_pixels=live_pixels[nearest],
        )

    def apply(self, values: Floats) -> None:
        """Repair (lines, bands, pixels) in place."""
        band, pixel, below, above, weight = self.cells
        lower, upper = values[:, below, pixel], values[:, above, pixel]
        values[:, band, pixel] = lower + weight * (upper - lower)
        band, _, below, above, weight = self.bands
        values[:, band] = values[:, below] + weight[:, None] * (values[:, above] - values[:, below])
        values[:, :, self.dead_pixels] = values[:, :, self.donor_pixels]

    def fold_bands(self, matrix: Floats) -> Floats:
        """`matrix` (features, bands) with the repair of whole bands built in."""
        folded = matrix.astype(np.float64)
        for band, _, below, above, weight in zip(*self.bands, strict=True):
            folded[:, below] += (1 - weight) * folded[:, band]
            folded[:, above] += weight * folded[:, band]
            folded[:, band] = 0
        return folded
