"""Sorting out which of the input teaches classes, and which values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.recording import PathName, Recording, as_recording
from sorter.teaching.labelled import (
    Classes,
    Labelled,
    MaskNames,
    RecordingInput,
    Scans,
    gather,
    require_labels,
)
from sorter.teaching.values.laboratory import Laboratory
from sorter.teaching.values.pieces import GOODS
from sorter.teaching.values.sources import Sources
from sorter_drivers.tables.library import NO_CLASS, Library
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.model import Model


class Opened(NamedTuple):
    inputs: list[Labelled]  # these two are for the classes
    shelves: dict[Path, Library]
    sources: Sources


@dataclass(frozen=True)
class Material:
    """As it was given. Beside a table of `values`, a scan needs no mask."""

    scans: Scans
    classes: Classes
    background: RecordingInput | None
    mask_names: MaskNames
    libraries: Iterable[PathName]
    library_classes: Sequence[str]
    values: PathName | None

    def for_training(self, wanted: Sequence[str], progress: Progress) -> Opened:
        """Where nothing names a class of goods, all that has a result is of the class "goods"."""
        masked, singles, laboratory = self._recordings(wanted)
        wanted = wanted or (laboratory.names if laboratory else ())
        sources = Sources.open(
            self.libraries, self.library_classes, wanted, laboratory, needs_classes=False
        )
        sources.require(wanted)
        shelves, inputs = sources.with_classes, self._gather(masked, singles, progress)
        if not shelves and {name for item in inputs for name in item.mask.names} <= {
            BACKGROUND_NAME
        }:
            shelves = {path: _as_goods(library) for path, library in sources.libraries.items()}
            if goods := [(GOODS, recording) for recording in sources.recordings]:
                inputs = gather(
                    masked,
                    singles + goods,
                    self.background,
                    self.mask_names,
                    progress,
                    are_mixed=True,
                )
        require_labels(inputs, shelves)
        return Opened(inputs, shelves, sources)

    def for_model(
        self, model: Model, wanted: Sequence[str], progress: Progress, *, only_values: bool = False
    ) -> Opened:
        """`wanted` are some of its values, which must then be there; or none, for all that are."""
        if unknown := [name for name in wanted if name not in model.value_names]:
            known = ", ".join(model.value_names) or "none"
            raise SorterError(f"the model has no value {unknown[0]!r}; it has {known}")
        if self.values and not model.values:
            raise SorterError("the model has no values; train it with --value or --values")
        names = wanted or model.value_names
        has_classes = not (only_values or (model.values and model.classes == (GOODS,)))
        masked, singles, laboratory = self._recordings(names)
        sources = Sources.open(
            self.libraries, self.library_classes, names, laboratory, needs_classes=has_classes
        )
        inputs = self._gather(masked, singles, progress)
        shelves = sources.with_classes if has_classes else {}
        sources.require(
            names[:1] if sources.libraries and not (sources.names or shelves) else wanted
        )
        if not sources.names:
            require_labels(inputs, shelves)
        return Opened(inputs, shelves, sources)

    def _gather(self, scans: Scans, classes: Classes, progress: Progress) -> list[Labelled]:
        return gather(scans, classes, self.background, self.mask_names, progress)

    def _recordings(
        self, wanted: Sequence[str]
    ) -> tuple[list[Any], list[tuple[str, RecordingInput]], Laboratory | None]:
        scans: list[Any] = [*self.scans]
        pairs = [*(self.classes.items() if isinstance(self.classes, Mapping) else self.classes)]
        if not self.values:
            return scans, pairs, None
        bare = [as_recording(s) for s in scans if isinstance(s, Recording | str | PathLike)]
        masked = [(as_recording(s[0]), *s[1:]) for s in scans if isinstance(s, tuple | list) and s]
        singles = [(name, as_recording(source)) for name, source in pairs]
        given = [*bare, *(scan[0] for scan in masked)]
        given += [recording for name, recording in singles if name.casefold() != BACKGROUND_NAME]
        laboratory = Laboratory(self.values, wanted, given)
        for recording in bare:
            if recording not in laboratory.recordings:
                raise SorterError(
                    f"{recording.origin} has no mask, and {self.values} has no result for it"
                )
        return masked, [*singles], laboratory


def _as_goods(library: Library) -> Library:
    spectra, specimens = library.spectra[NO_CLASS], library.specimens[NO_CLASS]
    return replace(library, spectra={GOODS: spectra}, specimens={GOODS: specimens})
