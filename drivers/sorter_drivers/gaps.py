"""Values that a file marks as missing."""

import numpy as np

from sorter_drivers.lines import Array


def copy_bridging(
    stored: Array, out: Array, wavelengths_nm: Array | None, ignore_value: float | None = None
) -> None:
    """Copy (lines, bands, pixels), which may be `out` itself.

    Missing values are interpolated along their own spectrum. A pixel that has no others reads as 0.
    0 is never bridged: it is also a clipped absorption band, or a dark reference's count.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        missing = _equal(stored, ignore_value) if ignore_value else None
        if stored is not out:
            out[:] = stored
    if out.dtype.kind == "f":
        missing = ~np.isfinite(out) if missing is None else missing | ~np.isfinite(out)
    if missing is None or not missing.any():
        return
    out[missing] = 0
    line, pixel = np.nonzero(missing.any(axis=1) & ~missing.all(axis=1))
    bands = np.arange(count := out.shape[1])
    order = bands if wavelengths_nm is None else np.argsort(wavelengths_nm, kind="stable")
    cells = line[:, None], order, pixel[:, None]
    spectra, gaps = out[cells].astype(float), missing[cells]
    below = np.maximum.accumulate(np.where(gaps, -1, bands), axis=1)
    above = np.minimum.accumulate(np.where(gaps, count, bands)[:, ::-1], axis=1)[:, ::-1]
    below, above = np.where(below < 0, above, below), np.where(above == count, below, above)
    low, high = (np.take_along_axis(spectra, ends, axis=1) for ends in (below, above))
    bridged = low + (high - low) * (bands - below) / np.maximum(above - below, 1)
    out[cells] = bridged if out.dtype.kind == "f" else bridged.round()


def _equal(stored: Array, mark: float) -> Array:
    """Headers round a mark such as float32's least value."""
    equal: Array = stored / np.float64(mark) > 0.9999 if abs(mark) > 1e30 else stored == mark
    return equal
