"""From labelled recordings and libraries to the samples and objects that a model is fitted to."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.recording import Recording, reflectance_blocks
from sorter.teaching.labelled import Labelled
from sorter_drivers.lines import block_spans
from sorter_drivers.tables.library import Library
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.object_classifier import Moments
from sorter_models.preprocessing.context import spacing
from sorter_models.preprocessing.grids import covered, resampling
from sorter_models.samples import GROUPS_AN_INPUT, Samples
from sorter_models.sensor.bands import band_mismatch, regions_of
from sorter_models.stages import Linear
from sorter_models.training.object_fitting import TrainingObjects

log = logging.getLogger("sorter")

MAX_CLASS_PIXELS, MIN_CLASS_PIXELS = 20_000, 10

_MIN_OBJECT_PIXELS, _LARGEST_SHARE = 30, 0.8
_SLABS, _GUARD_PIXELS = 5, 1


class Sampler:
    """Groups are objects, strokes or slabs; in a library, specimens."""

    def __init__(self, inputs: list[Labelled], progress: Progress) -> None:
        self._inputs, self._progress = inputs, progress
        self._components = [_components(item) for item in inputs]
        self._spectra: dict[str, list[Floats]] = {}
        self._groups: dict[str, list[Integers]] = {}
        self._places: dict[str, list[Integers]] = {}
        self.places = np.zeros((0, 3), np.int64)  # each sample's input, line and pixel, or -1
        self.uncovered: list[str] = []  # as preprocessing steps that drop those bands

    def samples(
        self, libraries: dict[Path, Library], camera: Recording | None, seed: int
    ) -> Samples:
        self._draw_pixels(np.random.default_rng(seed))
        of_pixels = {name: sum(map(len, parts)) for name, parts in self._spectra.items()}
        recordings = [*(item.recording for item in self._inputs), *filter(None, [camera])]
        grids = [(item.bands, item.wavelengths_nm) for item in recordings]
        grids.sort(key=lambda grid: grid[1] is None)
        grids += [(library.bands, library.wavelengths_nm) for library in libraries.values()]
        for number, (path, library) in enumerate(libraries.items(), len(self._inputs)):
            self._add_library(path, library, *grids[0], number * GROUPS_AN_INPUT)

        names = sorted(self._spectra, key=lambda name: name != BACKGROUND_NAME)
        counts = [sum(map(len, self._spectra[name])) for name in names]
        for name, count in zip(names, counts, strict=True):
            if count == of_pixels.get(name) and count < MIN_CLASS_PIXELS:
                raise SorterError(
                    f"the class {name!r} has too few pixels: {count}, where training needs "
                    f"{MIN_CLASS_PIXELS}; label more of it, or leave it out"
                )
        self.places = np.concatenate([part for name in names for part in self._places[name]])
        return Samples(
            names=tuple(names),
            spectra=np.concatenate([part for name in names for part in self._spectra[name]]),
            targets=np.repeat(np.arange(len(names)), counts),
            groups=np.concatenate([part for name in names for part in self._groups[name]]),
            wavelengths_nm=grids[0][1],
            from_library=bool(libraries),
        )

    def objects(self, classes: tuple[str, ...], channels: Linear, share: float) -> TrainingObjects:
        """The masks' components that one class wins, without crumbs."""
        rows = []
        for number, (item, components) in enumerate(
            zip(self._inputs, self._components, strict=True)
        ):
            count, recording = components.max() + 1, item.recording
            sums = np.zeros((2, count, len(channels.matrix)))
            for span, block in reflectance_blocks(recording) if count > 1 else ():
                inside = components[span] > 0
                values = channels.apply(block.transpose(0, 2, 1)[inside])
                for power, total in enumerate(sums, 1):
                    np.add.at(total, components[span][inside], values**power)
                self._progress(f"Measuring objects in {recording.name}", span.stop, recording.lines)
            for index, (name, area) in _winners(item, components, share).items():
                group = number * GROUPS_AN_INPUT + index
                rows.append((classes.index(name) + 1, group, area, sums[:, index] / area))
        labels, groups, areas = np.array([row[:3] for row in rows], np.int64).reshape(-1, 3).T
        moments = np.reshape([row[3] for row in rows], (-1, 2, len(channels.matrix)))
        found = TrainingObjects(channels, Moments(moments[:, 0], moments[:, 1]), labels, groups)
        typical = [np.median(areas[labels == label]) for label in labels]
        return found.take(areas >= 0.2 * np.array(typical))

    def count_objects(self, share: float) -> Counter[str]:
        pairs = zip(self._inputs, self._components, strict=True)
        return Counter(name for pair in pairs for name, _ in _winners(*pair, share).values())

    def _draw_pixels(self, random: np.random.Generator) -> None:
        """Each class's pixels are drawn evenly from all of those that are labelled."""
        totals: Counter[str] = Counter()
        for item in self._inputs:
            for value, name in enumerate(item.mask.names, 1):
                totals[name] += int(np.count_nonzero(item.mask.labels == value))
        for number, item in enumerate(self._inputs):
            recording, names = item.recording, item.mask.names
            groups = _groups(item, self._components[number])
            groups[groups >= 0] += number * GROUPS_AN_INPUT
            chances = np.array([0, *(MAX_CLASS_PIXELS / max(totals[name], 1) for name in names)])
            for span in block_spans(recording.store):
                labels = item.mask.labels[span]
                labels = labels * (random.random(labels.shape) < chances[labels])
                if labels.any():
                    block = recording.reflectance(span.start, span.stop).transpose(0, 2, 1)
                    seen = recording.read(span.start, span.stop).any(axis=1)
                    for value, name in enumerate(names, 1):
                        # All zeros is a missing pixel, or a belt that was blanked out.
                        where = (labels == value) & (seen | (name == BACKGROUND_NAME))
                        places = np.argwhere(where[None]) + np.array([number, span.start, 0])
                        self._add(name, block[where], groups[span][where], places)
                self._progress(f"Reading {recording.name}", span.stop, recording.lines)

    def _add_library(
        self, path: Path, library: Library, bands: int, grid: Floats | None, first_group: int
    ) -> None:
        matrix, own = None, library.wavelengths_nm
        if mismatch := band_mismatch(library.bands, own, bands, grid):
            if own is None or grid is None or not (known := covered(own, grid)).any():
                raise SorterError(f"{path} cannot be resampled to the other bands ({mismatch})")
            log.info("%s: resampled to %d bands, of which it covers %d", path, bands, known.sum())
            matrix = resampling(own, grid)
            self.uncovered += _drop_steps(grid, known)
        spellings = {name.casefold(): name for name in (BACKGROUND_NAME, *self._spectra)}
        for name, spectra in library.spectra.items():
            groups = first_group + np.unique(library.specimens[name], return_inverse=True)[1]
            first_group = int(groups.max()) + 1
            spectra = spectra if matrix is None else spectra @ matrix.T
            name, nowhere = spellings.get(name.casefold(), name), np.full((len(groups), 3), -1)
            self._add(name, spectra.astype(np.float32), groups, nowhere)

    def _add(self, name: str, spectra: Floats, groups: Integers, places: Integers) -> None:
        self._spectra.setdefault(name, []).append(spectra)
        self._groups.setdefault(name, []).append(groups)
        self._places.setdefault(name, []).append(places)


def _drop_steps(grid: Floats, known: Array) -> list[str]:
    order, margin = np.argsort(grid), spacing(grid) / 100
    gaps = regions_of(~known[order])
    return [f"drop={grid[order[a]] - margin:.2f}-{grid[order[b]] + margin:.2f}" for a, b in gaps]


def _components(item: Labelled) -> Integers:
    from skimage.measure import label

    components: Integers = label(item.marked_goods(), connectivity=2).astype(np.int32)
    return components


def _winners(item: Labelled, components: Integers, share: float) -> dict[int, tuple[str, int]]:
    """The class and area of each component that is an object."""
    values, inside = len(item.mask.names) + 1, components > 0
    cells = components[inside].astype(np.int64) * values + item.mask.labels[inside]
    tallies = np.bincount(cells, minlength=(components.max() + 1) * values).reshape(-1, values)
    areas = tallies.sum(axis=1)
    whole = np.flatnonzero((areas >= _MIN_OBJECT_PIXELS) & (tallies.max(axis=1) > share * areas))
    return {int(n): (item.mask.names[tallies[n].argmax() - 1], int(areas[n])) for n in whole}


def _groups(item: Labelled, components: Integers) -> Integers:
    """Objects or strokes. A class that is one patch is cut into slabs, with -1 between them."""
    from skimage.measure import label

    groups, first = components.astype(np.int64), int(components.max()) + 1
    for value in range(1, len(item.mask.names) + 1):
        where = item.mask.labels == value
        if _are_several(components[where]):
            continue
        own = label(where, connectivity=2)[where]
        if not _are_several(own):
            own = _slabs(max(np.nonzero(where), key=np.ptp)) if len(own) else own
        groups[where] = np.where(own < 0, -1, first + own)
        first += int(own.max(initial=0)) + 1
    return groups


def _are_several(patches: Integers) -> bool:
    areas = np.bincount(patches, minlength=1)[1:]
    return bool(len(patches)) and bool(0 < areas.max(initial=0) <= _LARGEST_SHARE * len(patches))


def _slabs(places: Integers) -> Integers:
    cuts = np.quantile(places, np.arange(1, _SLABS) / _SLABS, method="lower") + 0.5
    slabs = np.searchsorted(cuts, places)
    is_between = np.abs(places[:, None] - cuts).min(axis=1) < _GUARD_PIXELS
    return slabs if is_between.mean() > 0.5 else np.where(is_between, -1, slabs)
