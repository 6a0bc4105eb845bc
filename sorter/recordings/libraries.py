"""Spectral libraries as input for training and evaluation."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

from sorter.errors import SorterError
from sorter.recordings.recording import PathName
from sorter_drivers.errors import DriverError
from sorter_drivers.tables.library import Library, read_library
from sorter_models.labels import MAX_CLASSES

log = logging.getLogger("sorter")


def open_library(
    path: PathName, values: Sequence[str] = (), *, needs_classes: bool = True
) -> Library:
    library = read_library(path, values, needs_classes=needs_classes)
    log.info("%s: read as %s", path, library.read_as)
    return library.as_reflectance()


def open_libraries(
    paths: Iterable[PathName] | PathName,
    wanted: Sequence[str],
    values: Sequence[str] = (),
    *,
    needs_classes: bool = True,
) -> dict[Path, Library]:
    """With `wanted`, only those classes, each of which one of the libraries must have."""
    paths = [paths] if isinstance(paths, str | PathLike) else paths
    libraries = {
        Path(path): open_library(path, values, needs_classes=needs_classes) for path in paths
    }
    if wanted and not libraries:
        raise SorterError("--classes chooses from a library; add --library")
    if wanted:
        everything = {
            name: rows for one in libraries.values() for name, rows in one.spectra.items()
        }
        try:
            chosen = {
                name.casefold() for name in Library(everything, None, {}).narrow(wanted).spectra
            }
        except DriverError as error:
            raise SorterError(f"{', '.join(map(str, libraries))}: {error}") from error
        for path, library in libraries.items():
            kept = {
                name: rows for name, rows in library.spectra.items() if name.casefold() in chosen
            }
            libraries[path] = replace(library, spectra=kept)
    for path, library in libraries.items():
        if len(library.spectra) > MAX_CLASSES:
            raise SorterError(
                f"{path} has {len(library.spectra)} classes; choose some with --classes"
            )
    return {path: library for path, library in libraries.items() if library.spectra}
