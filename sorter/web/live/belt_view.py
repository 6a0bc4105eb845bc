"""The last stretch of belt, as the live page draws it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sorter.pictures.colours import false_colour_bands
from sorter.recordings.references import References
from sorter.settings.schema import LineSettings, Rule
from sorter.stream.ring import Batch
from sorter_models.arrays import Array, Floats
from sorter_models.sensor.calibration import Calibration

ROWS = 1024
_STEP = 4  # spectra are kept for every fourth line and pixel


@dataclass(frozen=True, eq=False)
class Scenery:
    """What the dashboard must know of the setup in use."""

    calibration: Calibration
    references: References | None
    fields: dict[str, str]
    model: dict[str, Any]  # as the page gets it
    belt_level: float | None  # the empty belt's mean reflectance in training
    rules: tuple[Rule, ...]
    settings: LineSettings  # as line.toml has them


class BeltView:
    """Frames come from the ring and labels from messages; line n is kept in row n % ROWS."""

    def __init__(self, scenery: Scenery, dtype: np.dtype[Any]) -> None:
        bands, pixels = scenery.calibration.bands, scenery.calibration.pixels
        self.scenery = scenery
        self.next_frame = self.next_label = 0
        self._rows = np.zeros((ROWS, pixels, 4), np.uint8)  # red, green, blue and label
        self._spectra = np.zeros((ROWS // _STEP, bands, -(-pixels // _STEP)), dtype)
        self._spectra_lines = np.full(ROWS // _STEP, -1)

    @property
    def stop(self) -> int:
        return min(self.next_frame, self.next_label)

    def add_frames(self, batch: Batch) -> None:
        calibration, first = self.scenery.calibration, batch.stamps[0].line
        bands = false_colour_bands(calibration.bands, calibration.wavelengths_nm)
        colours = (batch.frames[:, bands] - calibration.dark[bands]) * calibration.gain[bands]
        colours[..., calibration.repairs.dead_pixels] = colours[
            ..., calibration.repairs.donor_pixels
        ]
        lines = np.arange(first, first + len(colours))
        self._rows[np.arange(max(self.next_frame, first - ROWS), first) % ROWS, :, :3] = 0
        self._rows[lines % ROWS, :, :3] = 255 * np.sqrt(colours.clip(0, 1)).transpose(0, 2, 1)
        kept = lines[-first % _STEP :: _STEP]
        self._spectra[kept // _STEP % len(self._spectra)] = batch.frames[kept - first, :, ::_STEP]
        self._spectra_lines[kept // _STEP % len(self._spectra)] = kept
        self.next_frame = first + len(colours)

    def add_labels(self, line: int, labels: bytes) -> None:
        for lost in range(max(self.next_label, line - ROWS), line):
            self._rows[lost % ROWS, :, 3] = 255
        self._rows[line % ROWS, :, 3] = np.frombuffer(labels, np.uint8)
        self.next_label = line + 1

    def since(self, line: int) -> tuple[int, bytes]:
        """The first line that is still there, and the rows from it on."""
        oldest = max(self.next_frame, self.next_label) - ROWS
        first = max(line if line <= self.stop else 0, oldest, 0)
        return first, self._rows[np.arange(first, self.stop) % ROWS].tobytes()

    def sample(self, line: int) -> tuple[Array, Floats, Array] | None:
        """Counts and reflectance (bands, some pixels) of a line near this one, and their labels."""
        row = line // _STEP % len(self._spectra)
        if self._spectra_lines[row] != (line := line - line % _STEP):
            return None
        calibration, raw = self.scenery.calibration, self._spectra[row]
        widened = np.repeat(raw, _STEP, axis=1)[None, :, : calibration.pixels]
        reflectance = calibration.reflectance(widened)[0, :, ::_STEP]
        alive = calibration.gain[:, ::_STEP] != 0
        return raw * alive, reflectance, self._rows[line % ROWS, ::_STEP, 3]

    def spectrum(self, line: int, pixel: int) -> list[float] | None:
        sample = self.sample(line)
        if sample is None or not 0 <= pixel < self.scenery.calibration.pixels:
            return None
        return [round(value, 4) for value in sample[1][:, pixel // _STEP].tolist()]
