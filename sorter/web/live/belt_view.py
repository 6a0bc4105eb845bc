"""The last stretch of belt, as the live page draws it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sorter.pictures.colours import false_colour_bands
from sorter.recordings.references import References
from sorter.settings.schema import LineSettings, Rule
from sorter.stream.ring import Batch
from sorter_models.arrays import Array, Floats, Labels
from sorter_models.sensor.calibration import Calibration

ROWS = 1024
_LOST = 255  # as a label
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
    """Line n is kept in row n % ROWS."""

    def __init__(self, scenery: Scenery, dtype: np.dtype[Any]) -> None:
        bands, pixels = scenery.calibration.bands, scenery.calibration.pixels
        self.scenery = scenery
        self.next_frame = self.next_label = 0
        self._bands = false_colour_bands(bands, scenery.calibration.wavelengths_nm)
        self._counts = np.zeros((ROWS, 3, pixels), dtype)  # they are coloured when a page asks
        self._labels = np.zeros((ROWS, pixels), np.uint8)
        self._spectra = np.zeros((ROWS // _STEP, bands, -(-pixels // _STEP)), dtype)
        self._spectra_lines = np.full(ROWS // _STEP, -1)

    @property
    def stop(self) -> int:
        return min(self.next_frame, self.next_label)

    def add_frames(self, batch: Batch) -> None:
        first, frames = batch.stamps[0].line, batch.frames
        lines = np.arange(first, first + len(frames))
        self._counts[np.arange(max(self.next_frame, first - ROWS), first) % ROWS] = 0
        self._counts[lines % ROWS] = frames[:, self._bands]
        kept = lines[-first % _STEP :: _STEP]
        self._spectra[kept // _STEP % len(self._spectra)] = frames[kept - first, :, ::_STEP]
        self._spectra_lines[kept // _STEP % len(self._spectra)] = kept
        self.next_frame = first + len(frames)

    def add_labels(self, first: int, labels: Labels) -> None:
        self._labels[np.arange(max(self.next_label, first - ROWS), first) % ROWS] = _LOST
        self.next_label, labels = first + len(labels), labels[-ROWS:]
        self._labels[np.arange(self.next_label - len(labels), self.next_label) % ROWS] = labels

    def since(self, line: int) -> tuple[int, bytes]:
        """The first line that is still there; and red, green, blue and label from it on."""
        oldest = max(self.next_frame, self.next_label) - ROWS
        first = max(line if line <= self.stop else 0, oldest, 0)
        rows = np.arange(first, self.stop) % ROWS
        calibration, bands = self.scenery.calibration, self._bands
        colours = (self._counts[rows] - calibration.dark[bands]) * calibration.gain[bands]
        repairs = calibration.repairs
        colours[..., repairs.dead_pixels] = colours[..., repairs.donor_pixels]
        image = np.empty((len(rows), calibration.pixels, 4), np.uint8)
        image[..., :3] = 255 * np.sqrt(colours.clip(0, 1)).transpose(0, 2, 1)
        image[..., 3] = self._labels[rows]
        return first, image.tobytes()

    def sample(self, line: int) -> tuple[Array, Floats, Array] | None:
        """Counts and reflectance (bands, some pixels) of a line near this one, and their labels."""
        row = line // _STEP % len(self._spectra)
        if self._spectra_lines[row] != (line := line - line % _STEP):
            return None
        calibration, raw = self.scenery.calibration, self._spectra[row]
        widened = np.repeat(raw, _STEP, axis=1)[None, :, : calibration.pixels]
        reflectance = calibration.reflectance(widened)[0, :, ::_STEP]
        alive = calibration.gain[:, ::_STEP] != 0
        return raw * alive, reflectance, self._labels[line % ROWS, ::_STEP]

    def spectrum(self, line: int, pixel: int) -> list[float] | None:
        sample = self.sample(line)
        if sample is None or not 0 <= pixel < self.scenery.calibration.pixels:
            return None
        return [round(value, 4) for value in sample[1][:, pixel // _STEP].tolist()]
