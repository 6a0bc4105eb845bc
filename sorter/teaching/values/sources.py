"""All that gives spectra with results: libraries, and recordings with a laboratory's table."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Self

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress
from sorter.recordings.libraries import open_libraries
from sorter.recordings.recording import PathName, Recording
from sorter.settings.schema import Sorting
from sorter.teaching.values.laboratory import Laboratory
from sorter_drivers.tables.library import Library
from sorter_drivers.tables.results import no_such_column, spelling, unit_of
from sorter_models.arrays import Array
from sorter_models.errors import require
from sorter_models.model import Model, adapter_for
from sorter_models.preprocessing.grids import covered
from sorter_models.values.assays import Assays

log = logging.getLogger("sorter")

Names = str | Iterable[str]


def listed(names: Names) -> list[str]:
    """Each once, however it is spelled."""
    given = [names] if isinstance(names, str) else names
    return [*{spelling(name): " ".join(name.split()) for name in given}.values()]


@dataclass(frozen=True, eq=False)
class Sources:
    libraries: dict[Path, Library]  # also those without results
    laboratory: Laboratory | None

    @classmethod
    def open(
        cls,
        libraries: Iterable[PathName] | PathName,
        library_classes: Sequence[str],
        wanted: Sequence[str],
        laboratory: Laboratory | None,
        *,
        needs_classes: bool,
    ) -> Self:
        """Without `needs_classes`, no classes are guessed in a lone table that lacks the values."""
        paths = [libraries] if isinstance(libraries, str | PathLike) else [*libraries]
        needs_classes = needs_classes or not wanted or bool(laboratory or paths[1:])
        shelves = open_libraries(paths, library_classes, wanted, needs_classes=needs_classes)
        for name in wanted:
            units = {
                unit: path for path, one in shelves.items() if (unit := unit_of(name, one.headings))
            }
            if len(units) > 1:
                ways = " and in ".join(f"{unit} in {path}" for unit, path in units.items())
                raise SorterError(f"{name} is in {ways}; give it one unit")
        return cls(shelves, laboratory)

    @property
    def names(self) -> list[str]:
        found = [name for library in self.libraries.values() for name in library.results]
        return [*dict.fromkeys([*found, *(self.laboratory.names if self.laboratory else ())])]

    @property
    def recordings(self) -> list[Recording]:
        return self.laboratory.recordings if self.laboratory else []

    def file_names(self, recordings: Iterable[Recording]) -> list[str]:
        return [*(item.name for item in recordings), *(path.name for path in self.libraries)]

    @property
    def with_classes(self) -> dict[Path, Library]:
        return {path: library for path, library in self.libraries.items() if library.has_classes}

    def require(self, names: Sequence[str]) -> None:
        tables = [*self.libraries, *([self.laboratory.table] if self.laboratory else [])]
        headings = [text for library in self.libraries.values() for text in library.headings]
        for name in names:
            if name not in self.names:
                where = ", ".join(map(str, tables)) or "without --library or --values"
                raise no_such_column(name, where, headings or self.names)

    def known_bands(self, model: Model) -> Array:
        """Those that the model keeps, and that every library of results covers."""
        known, ours = model.kept, model.wavelengths_nm
        for library in self.libraries.values():
            if library.results and ours is not None and library.wavelengths_nm is not None:
                known = known & covered(library.wavelengths_nm, ours)
        return known

    def assays(
        self, model: Model, sorting: Sorting, progress: Progress, needed: Array | None = None
    ) -> dict[str, Assays]:
        """By value, on the model's bands. Libraries must cover the `needed`, or its values' own."""
        needed = np.asarray(model.to_values.matrix.any(axis=0)) if needed is None else needed
        parts = self.laboratory.assays(model, sorting, progress) if self.laboratory else {}
        for path, library in self.libraries.items():
            for name, by_class in library.results.items():
                with user_errors(path):
                    parts.setdefault(name, []).append(
                        _of_library(model, needed, path, library, name, by_class)
                    )
        return {name: Assays.joined(parts[name]) for name in self.names}


def _of_library(
    model: Model,
    needed: Array,
    path: Path,
    library: Library,
    name: str,
    by_class: Mapping[str, Array],
) -> Assays:
    spectra = np.concatenate([*library.spectra.values()])
    if adapter := adapter_for(
        model, library.bands, library.wavelengths_nm, of_library=True, needed=needed
    ):
        spectra = adapter.apply(spectra)
    results = np.concatenate([by_class[kind] for kind in library.spectra])
    specimens = [
        f"{kind} {specimen}".strip()
        for kind in library.spectra
        for specimen in library.specimens[kind]
    ]
    known = np.isfinite(results)
    require(known.any(), f"it has no result for {name!r}; fill that column in")
    if not known.all():
        first = specimens[int(known.argmin())]
        more = f" and {(~known).sum() - 1} more" * int((~known).sum() > 1)
        log.warning("%s: no result for %s, so left out: %s%s", path, name, first, more)
    return Assays.of_singles(spectra[known], results[known], np.array(specimens)[known].tolist())
