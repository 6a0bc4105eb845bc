"""Reading the same specimens as two instruments saw them, and pairing them."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.libraries import open_library
from sorter.recordings.recording import Recording, as_recording
from sorter.settings.schema import Sorting
from sorter.teaching.foreign import EDGE_PIXELS
from sorter.teaching.labelled import RecordingInput
from sorter.teaching.numbering import untaught_pieces
from sorter.teaching.values.pieces import Found, find_pieces
from sorter_drivers.tables.library import is_library
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.model import Model

log = logging.getLogger("sorter")

_CLEARLY_BETTER, _BETTER = 0.25, 0.6  # of the squared differences
_LISTED, _BELT_LINES = 4, 64


@dataclass(frozen=True, eq=False)
class Standards:
    origin: str
    names: list[str]
    spectra: Floats
    wavelengths_nm: Floats | None
    are_named: bool  # by the user, and not by their order
    recording: Recording | None = None  # this and the rest, where they are its pieces
    belt_pixels: Floats | None = None  # (samples, bands)
    points: Sequence[tuple[int, int]] = ()

    @property
    def belt(self) -> Floats | None:
        """The median passes over shadows."""
        return None if self.belt_pixels is None else np.median(self.belt_pixels, axis=0)

    def labels_by(self, model: Model, progress: Progress) -> Array:
        """What the line would call each."""
        assert self.recording
        found = find_pieces(model, self.recording, Sorting(), progress)
        pieces = [found.at(*point) for point in self.points]
        return np.array([BACKGROUND_NAME if at is None else found.labels[at] for at in pieces])


def read_standards(source: RecordingInput, progress: Progress) -> Standards:
    """A specimen's spectra are averaged. Those of a recording are its pieces, along the belt."""
    if isinstance(source, Recording) or not is_library(Path(source)):
        recording = as_recording(source)
        found = untaught_pieces(recording, progress)
        names = [
            f"the piece at line {a:.0f}, pixel {b:.0f}" for a, b in found.centres[found.sizable]
        ]
        spectra, grid = found.spectra[found.sizable], recording.wavelengths_nm
        belt, points = (
            _belt_pixels(recording, found),
            [*map(found.point_in, found.sizable.tolist())],
        )
        return Standards(recording.origin, names, spectra, grid, False, recording, belt, points)
    library = open_library(source, needs_classes=False)
    own: dict[str, list[Floats]] = {}
    for kind, spectra in library.spectra.items():
        for number, (name, spectrum) in enumerate(
            zip(library.specimens[kind], spectra, strict=True), 1
        ):
            name = name if library.names_specimens or not kind else str(number)
            own.setdefault(f"{kind} {name}".strip().casefold(), []).append(spectrum)
    means = np.array([np.mean(spectra, axis=0) for spectra in own.values()])
    are_named = library.names_specimens or library.has_classes
    return Standards(str(source), [*own], means, library.wavelengths_nm, are_named)


def _belt_pixels(recording: Recording, found: Found) -> Floats | None:
    """Some of those that lie clear of the pieces."""
    pixels = []
    for line in np.unique(np.linspace(0, recording.lines - 1, _BELT_LINES).astype(int)).tolist():
        is_clear = np.ones(recording.pixels, bool)
        for start, stop in found.runs[np.abs(found.runs[:, 1] - line) <= EDGE_PIXELS, 2:].tolist():
            is_clear[max(start - EDGE_PIXELS, 0) : stop + EDGE_PIXELS] = False
        pixels.append(recording.reflectance(line, line + 1)[0][:, is_clear].T)
    spectra = np.vstack(pixels).astype(float)
    return spectra if len(spectra) else None


def pair(
    home: Standards, here: Standards, alike: tuple[Floats, Floats]
) -> tuple[Integers, Integers]:
    """The rows of each that are the same specimens. `alike` are their spectra on the same bands."""
    shared = [
        name for name in home.names if name in here.names and home.are_named and here.are_named
    ]
    if shared:
        for side in (home, here):
            if lone := [name for name in side.names if name not in shared]:
                log.warning("only %s has %s; leaving that out", side.origin, _some(lone))
        ours, theirs = (np.array([side.names.index(n) for n in shared]) for side in (home, here))
    elif len(home.names) == len(here.names):
        ours = theirs = np.arange(len(home.names))
    else:
        raise SorterError(
            f"{home.origin} has {len(home.names)} standards and {here.origin} has "
            f"{len(here.names)}; name them alike in a column 'specimen', or record the same "
            "pieces, lying apart"
        )
    order, is_sure = _by_likeness(alike[0][ours], alike[1][theirs])
    moved = [home.names[at] for at in ours[order != np.arange(len(order))]]
    if moved and shared:
        raise SorterError(
            f"by their spectra, {_some(moved)} are mixed up between {home.origin} and "
            f"{here.origin}; correct their names, or remove them"
        )
    if not (shared or is_sure):
        pairs = [
            f"{home.names[a]} with {here.names[b]}"
            for a, b in zip(ours, theirs[order], strict=True)
        ]
        log.warning(
            "the standards seem to be in another order, and their spectra do not settle it; name "
            "them alike, or lay them in the same order. Pairing %s",
            "; ".join(pairs),
        )
    elif not shared:
        how = "their spectra, as they are in another order" if moved else "their order"
        log.info("the %d standards are paired by %s", len(order), how)
    return ours, theirs[order]


def _by_likeness(home: Floats, here: Floats) -> tuple[Integers, bool]:
    """Each one's partner here, and whether that is sure. The order holds unless it fits badly."""
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    def shapes(spectra: Floats) -> Floats:
        """Without the instrument's own gains, and each specimen's brightness."""
        level = np.abs(spectra.mean(axis=0))
        ratios: Floats = (spectra - spectra.mean(axis=0)) / (level + 0.1 * level.mean() + 1e-30)
        lit = level / (level + 0.1 * level.mean() + 1e-30)
        ratios -= np.outer(ratios @ lit, lit) / (lit @ lit + 1e-30)
        return ratios

    costs, given = cdist(shapes(home), shapes(here), "sqeuclidean"), np.arange(len(home))
    best: Integers = linear_sum_assignment(costs)[1]
    moved = given[best != given]
    ours, as_given = costs[moved, best[moved]].sum(), costs[moved, moved].sum()
    if ours >= _CLEARLY_BETTER * as_given:
        return given, bool(ours >= _BETTER * as_given)
    paired = costs[:, best]
    kept, swapped = paired.diagonal()[:, None] + paired.diagonal(), paired + paired.T
    return best, bool((kept < _CLEARLY_BETTER * swapped)[~np.eye(len(best), dtype=bool)].all())


def _some(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)
    return ", ".join(names[:_LISTED]) + more
