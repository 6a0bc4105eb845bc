"""The facts about a file that `sorter info` prints."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.recordings.model_store import load_model
from sorter.recordings.recording import PathName, open_recording
from sorter_drivers.cubes.array_files import ArrayCube, holds_cube, is_array_file
from sorter_drivers.cubes.masks import keyed_names, read_mask
from sorter_drivers.envi.cube import Cube
from sorter_drivers.tables.library import TABLE_SUFFIXES, read_library
from sorter_models.arrays import Array
from sorter_models.sensor.bands import regions_of


@user_errors()
def describe(
    file: PathName,
    dark: Path | None,
    white: Path | None,
    pixel: tuple[int, int] | None,
    mask_names: str | None = None,
) -> dict[str, Any]:
    """`pixel`, as line and pixel, adds that spectrum of a recording."""
    path, names = Path(file), keyed_names(mask_names)
    suffix = path.suffix.lower()
    if suffix in TABLE_SUFFIXES:
        return _library(file)
    if suffix == ".png" or (is_array_file(path) and not holds_cube(path)):
        return _mask(path, names)
    if suffix == ".model" or (suffix not in (".raw", ".img", ".npz") and zipfile.is_zipfile(path)):
        return _model(path)
    store = ArrayCube.open(path) if is_array_file(path) else Cube.open(path)
    lines, bands, pixels = store.lines, store.format.bands, store.format.pixels
    facts: dict[str, Any] = {
        "kind": "recording",
        "data": str(store.path),
        "lines": lines,
        "pixels": pixels,
        "bands": bands,
        "wavelengths_nm": _listed(store.wavelengths_nm),
    }
    if isinstance(store, Cube):
        header = store.header
        if header.is_library:
            return _library(file)
        facts |= {
            "header": str(header.path),
            "data_type": header.dtype.name,
            "interleave": header.interleave,
            "simulated": header.simulated,
        }
        if header.is_classification and bands == 1:
            return facts | _mask(store.path, names)
    recording = open_recording(path, dark=dark, white=white)
    facts |= {
        "lines": (lines := recording.lines),
        "calibration": recording.calibration_note,
        "dead_cells": recording.calibration.dead_cells,
    }
    if pixel:
        line, across = pixel
        if not (0 <= line < lines and 0 <= across < pixels):
            raise SorterError(
                f"{path} has no line {line}, pixel {across}: its lines are 0 to {lines - 1} "
                f"and its pixels 0 to {pixels - 1}"
            )
        facts["raw"] = recording.read(line, line + 1)[0, :, across].tolist()
        facts["reflectance"] = recording.reflectance(line, line + 1)[0, :, across].tolist()
    return facts


def _listed(wavelengths_nm: Array | None) -> list[float] | None:
    return None if wavelengths_nm is None else list(wavelengths_nm.tolist())


def _model(path: Path) -> dict[str, Any]:
    model = load_model(path)
    return {
        "kind": "model",
        "method": model.method,
        "classes": list(model.classes),
        "values": list(model.value_names),
        "foreground": model.foreground.kind,
        "object_pixels": model.pieces and model.pieces.typical_pixels,
        "bands": model.bands,
        "bands_used": model.kept.nonzero()[0].tolist(),
        "regions": [[*region] for region in regions_of(model.kept)],
        "wavelengths_nm": _listed(model.wavelengths_nm),
        "training": model.training,
    }


def _mask(path: Path, names: dict[str, str]) -> dict[str, Any]:
    mask = read_mask(path, names)
    lines, pixels = mask.labels.shape
    counts = np.bincount(mask.labels.ravel())[1:].tolist()
    by_class = dict(zip(mask.names, counts, strict=True))
    return {"kind": "mask", "lines": lines, "pixels": pixels, "class_pixels": by_class}


def _library(path: PathName) -> dict[str, Any]:
    library = read_library(path)
    return {
        "kind": "library",
        "read_as": library.read_as,
        "bands": library.bands,
        "wavelengths_nm": _listed(library.wavelengths_nm),
        "class_spectra": {name: len(spectra) for name, spectra in library.spectra.items()},
    }
