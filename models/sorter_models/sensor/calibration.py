"""From raw counts to reflectance: `(raw - dark) / (white - dark)`, with dead cells repaired."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.errors import ModelError, require
from sorter_models.sensor.repair import Repairs
from sorter_models.sensor.saturation import saturated_cells

# White must exceed dark by this many deviations of the dark noise, and this share of the peak.
_MIN_NOISE_MULTIPLE = 3
_MIN_PEAK_SHARE = 0.005
_ENOUGH_LINES = 8


@dataclass(frozen=True, eq=False)
class Reference:
    """A dark or white recording averaged over its lines; `mean` is (bands, pixels)."""

    mean: Floats
    noise: float
    variance: Floats | None = None  # of each cell, where there are enough lines to tell

    @classmethod
    def average(cls, blocks: Iterable[Array]) -> Self:
        """Average blocks of (lines, bands, pixels), holding one at a time.

        A pixel that is 0 in every band of a line is missing there.
        """
        count, total, squares = np.zeros((3, 1))
        for block in blocks:
            values = block.astype(np.float64)
            count = count + values.any(axis=1).sum(axis=0)
            total = total + values.sum(axis=0)
            squares = squares + np.square(values).sum(axis=0)
        count = count.clip(min=1)
        mean = total / count
        variance = squares / count - mean**2
        noise = float(np.sqrt(max(np.nanmedian(variance), 0)))
        return cls(mean, noise, variance if count.min() >= _ENOUGH_LINES else None)


@dataclass(frozen=True, eq=False)
class Calibration:
    """How one camera's counts become reflectance. Arrays are (bands, pixels)."""

    dark: Floats
    gain: Floats  # 0 in dead cells
    repairs: Repairs
    wavelengths_nm: Floats | None

    @classmethod
    def from_references(
        cls,
        dark: Reference,
        white: Reference,
        wavelengths_nm: Floats | None = None,
        whites_dark: Reference | None = None,
    ) -> Self:
        """`whites_dark` was taken at white's exposure, where that is not the lines'."""
        require(
            dark.mean.shape == white.mean.shape,
            f"the dark reference has (bands, pixels) {dark.mean.shape} and the white one "
            f"{white.mean.shape}; record both with the same camera settings",
        )
        span = np.nan_to_num(white.mean - (whites_dark or dark).mean, posinf=0, neginf=0)
        require(
            np.median(span) >= 0,
            "the white reference is darker than the dark one; they may be swapped",
        )
        noise = dark.noise
        if np.mean(span < 0) > 0.1:  # only noise does that, and one dark line does not show it
            noise = max(noise, -1.5 * float(np.median(span[span < 0])))
        floor = max(_MIN_NOISE_MULTIPLE * noise, _MIN_PEAK_SHARE * np.percentile(span, 99))
        weak = span <= floor
        saturated = saturated_cells(white.mean, white.variance)
        dead = weak | saturated
        if np.count_nonzero(dead.mean(axis=1) <= 0.5) < len(dead) / 4:
            raise ModelError(
                f"the white reference is saturated in {saturated.mean():.0%} of the sensor and "
                f"barely above dark in {weak.mean():.0%}; record it again at a fitting exposure"
            )
        gain = np.divide(1, span, out=np.zeros_like(span), where=~dead)
        offset = np.where(dead, 0, dark.mean).astype(np.float32)
        return cls._repaired(offset, gain.astype(np.float32), wavelengths_nm)

    @classmethod
    def from_scale(
        cls, bands: int, pixels: int, scale: float = 1, wavelengths_nm: Floats | None = None
    ) -> Self:
        """For values that are already reflectance times `scale`."""
        dark = np.zeros((bands, pixels), np.float32)
        return cls._repaired(dark, np.full_like(dark, 1 / scale), wavelengths_nm)

    @classmethod
    def from_gains(
        cls, gains: Floats, offsets: Floats, pixels: int, wavelengths_nm: Floats | None
    ) -> Self:
        """For `raw * gain + offset` in each band. A band whose gain is 0 is bridged."""
        zeros = np.divide(-offsets, gains, out=np.zeros(len(gains)), where=gains != 0)
        dark, gain = (np.repeat(v[:, None], pixels, 1).astype(np.float32) for v in (zeros, gains))
        return cls._repaired(dark, gain, wavelengths_nm)

    @classmethod
    def _repaired(cls, dark: Floats, gain: Floats, wavelengths_nm: Floats | None) -> Self:
        return cls(dark, gain, Repairs.plan(gain == 0, wavelengths_nm), wavelengths_nm)

    def without_bands(self, bad: Array) -> Self:
        """The same, with these bands bridged like dead ones."""
        dead = (self.gain == 0) | bad[:, None]
        require((dead.mean(axis=1) <= 0.5).any(), "every band is either marked as bad or dead")
        dark, gain = (np.where(dead, 0, cells) for cells in (self.dark, self.gain))
        return self._repaired(dark, gain, self.wavelengths_nm)

    @property
    def bands(self) -> int:
        return int(self.gain.shape[0])

    @property
    def pixels(self) -> int:
        return int(self.gain.shape[1])

    @property
    def dead_cells(self) -> int:
        return int(np.count_nonzero(self.gain == 0))

    def reflectance(self, raw: Array) -> Floats:
        """Calibrate (lines, bands, pixels) for training and pictures; sorting uses `Projection`."""
        values: Floats = raw.astype(np.float32)
        values -= self.dark
        values *= self.gain
        self.repairs.apply(values)
        return values
