"""The first half of a line's path: raw counts to each pixel's own label."""

from typing import NamedTuple

import numpy as np

from sorter_models.arrays import RAW_TYPES, Array, Floats, Labels, aligned_zeros
from sorter_models.errors import ModelError
from sorter_models.kernels.vectors import LANES, padded
from sorter_models.labelling.chain import Chain
from sorter_models.model import Model, adapter_for
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import Linear
from sorter_models.unknown.belt import BeltMarker

_BATCH_LINES = 8  # their features stay in the cache from one step to the next
_FEW_BANDS, _BATCH_LINES_OF_FEW = 6, 32
_SPECTRA_A_LINE = 512


class Labelled(NamedTuple):
    labels: Labels  # (lines, pixels)
    values: Floats | None = None  # (lines, channels, pixels), to be added up over objects
    grading_rows: Floats | None = None  # what the model's grader unmixes
    brightness: Floats | None = None  # (lines, pixels): mean reflectance, for splitting
    probe: Floats | None = None  # of the last line, where the light is to be looked at
    cells: int | None = None  # how many were gathered for the values
    # (lines, padded pixels): the likeliest class, or 0 for belt. The next call may overwrite it.
    unlike_belt: Labels | None = None


class PixelLabeller:
    """Keeps nothing from line to line, so a result can be thrown away. Not for two threads.

    The channels are the object classifier's, or else the features of a classifier that rates
    objects; then room for the abundances.
    """

    def __init__(self, model: Model, calibration: Calibration, *, brightness: bool = False) -> None:
        self._shape = (calibration.bands, calibration.pixels)
        self._model, self._codes = model, model.codes
        self._adapter = None
        self._batch = _BATCH_LINES if calibration.bands > _FEW_BANDS else _BATCH_LINES_OF_FEW
        width = padded(calibration.pixels)
        adapter = adapter_for(model, calibration.bands, calibration.wavelengths_nm)
        picking = [adapter] if adapter and _only_picks(adapter) else []  # it folds into the pass
        if adapter and not picking:
            self._adapter = Chain(calibration, [adapter], self._batch)
            calibration = Calibration.from_scale(model.bands, width)

        unknown, belt = model.unknown, model.belt_test
        wanted = {
            "mean": (brightness or model.foreground.kind == "mean")
            and Linear.of(model.kept[None] / model.kept.sum()),
            "unknown": unknown and (belt.projection(unknown.basis) if belt else unknown.projection),
            "objects": model.object_classifier and model.object_classifier.channels,
        }
        extras = {
            name: picking[0].then(extra) if picking else extra
            for name, extra in wanted.items()
            if isinstance(extra, Linear)
        }
        front = model.classifier.front()
        stages = (*picking, *model.stages, *([front] if front else ()))
        used = model.kept @ picking[0].matrix > 0 if picking else model.kept
        squared = used if model.unknown else None
        self._chain = chain = Chain(calibration, stages, self._batch, [*extras.values()], squared)
        self._rows = dict(zip(extras, chain.extra_rows, strict=True))
        self._mean_row = self._rows.get("mean", 0)
        self._brightness = chain.first[:, self._mean_row, : self._shape[1]] if brightness else None
        self._grading = model.grader and Chain(
            calibration, (*picking, *model.grader.stages), self._batch
        )
        self._labels = np.zeros((self._batch, width), np.uint8)
        self._wanted = np.ones_like(self._labels)  # those that are tested for being unknown
        self._belt, self._unlike = None, np.zeros_like(self._labels)
        if model.unknown and model.belt_test:
            rows = (self._rows["unknown"], chain.squares)
            means = model.class_spectra[:, 0]
            self._belt = BeltMarker(model.belt_test, model.unknown.basis, means, rows)
        self._mark_unknown = (
            model.unknown.marker(self._rows["unknown"], chain.squares) if model.unknown else None
        )
        self._keeps_goods = bool(model.unknown) and model.foreground.kind == "mean"
        self._scratch = aligned_zeros(model.classifier.scratch_vectors(), LANES)

        self._summed = chain.first[:, :0]
        if model.object_classifier:
            self._summed = chain.first[:, self._rows["objects"] :][
                :, : len(extras["objects"].matrix)
            ]
        elif model.classifier.rates_objects and model.foreground.kind != "none":
            self._summed = chain.features[:, : model.classifier.shape[1]]
        self.object_channels = self._summed.shape[1]
        self.channels = self.object_channels + (len(model.classes) if model.grader else 0)
        self._only_labels = not (self.channels or self._adapter)

    def label(self, raw: Array) -> Labelled:
        """Take (lines, bands, pixels)."""
        if raw.shape[1:] != self._shape:
            raise ModelError(
                f"a line must have (bands, pixels) {self._shape}, like its references, "
                f"not {raw.shape[1:]}"
            )
        usual, kept = raw.dtype in RAW_TYPES, self._brightness
        if usual and 0 < len(raw) <= self._batch and self._only_labels:  # kept short
            labels = self._classify(raw)[:, : self._shape[1]].copy()
            light = None if kept is None else kept[: len(raw)].copy()
            unlike = self._unlike[: len(raw)] if self._belt else None
            return Labelled(labels, None, None, light, None, None, unlike)
        pixels, grading = self._shape[1], self._grading
        labels = np.empty((len(raw), pixels), np.uint8)
        values = np.zeros((len(raw), self.channels, pixels), np.float32) if self.channels else None
        rows = np.empty((len(raw), *grading.features.shape[1:]), np.float32) if grading else None
        light = None if kept is None else np.empty((len(raw), pixels), np.float32)
        unlike = np.empty((len(raw), padded(pixels)), np.uint8) if self._belt else None
        for start in range(0, len(raw), self._batch):
            span = slice(start, start + self._batch)
            lines = raw[span] if usual else raw[span].astype(np.float32)
            if self._adapter:
                self._adapter.run(lines)
                lines = self._adapter.features[: len(lines)]
            labels[span] = self._classify(lines)[:, :pixels]
            if values is not None:
                values[span, : self.object_channels] = self._summed[: len(lines), :, :pixels]
            if light is not None and kept is not None:
                light[span] = kept[: len(lines)]
            if unlike is not None:
                unlike[span] = self._unlike[: len(lines)]
            if grading and rows is not None:
                grading.run(lines)
                rows[span] = grading.features[: len(lines)]
        return Labelled(labels, values, rows, light, unlike_belt=unlike)

    def rescale(self, calibration: Calibration) -> None:
        """To the same calibration with other gains."""
        for chain in [self._adapter] if self._adapter else [self._chain, self._grading]:
            if chain:
                chain.rescale(calibration)

    def reduce(self, lines: Array) -> None:
        """Only the first step of `label`, for timing it. A few lines on the model's own bands."""
        self._chain.run(lines[: self._batch])

    def _classify(self, lines: Array) -> Labels:
        model, chain, labels = self._model, self._chain, self._labels[: len(lines)]
        chain.run(lines)
        model.foreground.mark(chain.first, self._mean_row, labels)
        wanted = self._wanted
        if self._belt:
            self._belt.mark(chain.first, labels, wanted, self._unlike)
        elif self._keeps_goods:
            wanted = labels.copy()
        model.classifier.classify(chain.features, self._codes, self._scratch, labels)
        if self._mark_unknown:
            self._mark_unknown(chain.first, wanted, labels)
        return labels


def _only_picks(adapter: Linear) -> bool:
    """Whether each of the camera's bands becomes one of the model's, unchanged."""
    ones = adapter.matrix == 1
    return bool((ones == (adapter.matrix != 0)).all() and (ones.sum(axis=0) == 1).all())


def as_lines(spectra: Floats) -> Floats:
    """(samples, bands) laid side by side, in as many lines as that takes."""
    width = min(len(spectra), _SPECTRA_A_LINE)
    filled = np.pad(spectra, ((0, -len(spectra) % width), (0, 0)))
    return filled.reshape(-1, width, spectra.shape[1]).transpose(0, 2, 1)


def label_spectra(model: Model, spectra: Floats) -> Labels:
    """For reflectances (samples, bands) on the model's own bands."""
    lines = as_lines(spectra)
    labeller = PixelLabeller(model, Calibration.from_scale(model.bands, lines.shape[2]))
    return labeller.label(lines).labels.ravel()[: len(spectra)]
