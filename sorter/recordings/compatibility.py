"""Whether recordings, libraries and a model go together."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from sorter.errors import user_errors
from sorter.recordings.recording import Recording, peak_of
from sorter_drivers.lines import MOST_REFLECTANCE
from sorter_drivers.tables.library import Library
from sorter_models.model import Model, adapter_for

log = logging.getLogger("sorter")

_OTHER_SCALE = 10


def check_fit(
    model: Model | None,
    recordings: Iterable[Recording],
    libraries: Mapping[Path, Library] | None = None,
) -> None:
    """Refuse other bands than the model's, and warn of what may be misread."""
    peaks, grids = {}, {}
    for recording in recordings:
        if model:
            with user_errors(recording.origin):
                adapter_for(model, recording.bands, recording.wavelengths_nm)
        peaks[recording.origin] = peak_of(recording)
        grids[recording.origin] = recording.wavelengths_nm
    for path, library in (libraries or {}).items():
        peaks[str(path)] = library.peak
        grids[str(path)] = library.wavelengths_nm
    gridless = [origin for origin, grid in grids.items() if grid is None]
    if len(gridless) < len(grids) or (model and model.wavelengths_nm is not None):
        for origin in gridless:
            log.warning("%s has no wavelengths, so its bands are matched by their number", origin)
    compare_scales(model, peaks)


def compare_scales(model: Model | None, peaks: dict[str, float]) -> None:
    """Warn where some are fractions, and others percent or counts."""
    if model:
        peaks = peaks | {"the model's training data": float(np.max(model.class_spectra[:, 0]))}
    fractions = {origin: peak for origin, peak in peaks.items() if peak <= MOST_REFLECTANCE}
    low, high = (max(among, key=peaks.__getitem__, default="") for among in (fractions, peaks))
    if low and peaks[high] > max(MOST_REFLECTANCE, _OTHER_SCALE * peaks[low]):
        log.warning(
            "the values of %s reach %.3g, and those of %s %.3g, so they are not on one scale; "
            "give the first its references or a `reflectance scale factor`, or make it fractions",
            *(high, peaks[high], low, peaks[low]),
        )
