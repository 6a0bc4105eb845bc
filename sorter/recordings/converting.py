"""`sorter convert`: a plain ENVI copy of a cube that cannot be used as it is."""

import shutil
from dataclasses import replace
from pathlib import Path

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress
from sorter.recordings.references import open_reference
from sorter_drivers.cubes.array_files import ArrayCube, is_array_file
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.locate import find_reference, is_reference, reference_path
from sorter_drivers.envi.sense import DARK_START, check_byte_order
from sorter_drivers.envi.sidecars import events_path, setups_path, timing_path
from sorter_drivers.envi.writers import cube_fields, write_cube
from sorter_drivers.lines import LineStore, Span, read_blocks
from sorter_drivers.staging import staged_folder
from sorter_drivers.wavelength_files import read_wavelengths

# These describe the stored values, and the copy's are stored otherwise.
_NOT_CARRIED = ("file compression", "data ignore value", "wavelength", "wavelength units", "fwhm")


@user_errors()
def convert(
    path: Path,
    out: Path,
    *,
    salvage: bool,
    variable: str | None,
    axes: tuple[str, ...] | None,
    wavelengths: Path | None,
    lines: range | None = None,
    progress: Progress,
) -> Cube:
    """References and sidecars are copied too. Nothing is overwritten."""
    if out.suffix.lower() != ".hdr":
        raise SorterError(f"--out names the new header, so it ends in .hdr; {out} does not")
    store: Cube | ArrayCube
    fields: dict[str, object] = {}
    if is_array_file(path):
        store = ArrayCube.open(path, variable, axes)
    elif variable or axes:
        raise SorterError(f"--variable and --axes are for .mat, .npy and TIFF files, not {path}")
    else:
        store = Cube.open(path, salvage=salvage)
        if store.header.is_library:
            raise SorterError(f"{path} is a spectral library; give it to --library as it is")
        check_byte_order(store)
        path, own = store.header.path, (*cube_fields(store.format, 0, None, {}), *_NOT_CARRIED)
        fields = {
            key: [value] if set(value) & set(",\n") else value
            for key, value in store.header.fields.items()
            if key not in own or key == "file type"
        }
        if not wavelengths and (widths := store.header.widths_nm) is not None:
            fields["fwhm"] = widths.tolist()
    grid = (
        read_wavelengths(wavelengths, store.format.bands) if wavelengths else store.wavelengths_nm
    )
    kept = _kept_lines(store, lines, path, fields)
    with staged_folder(out.parent) as stage:
        for kind in ("dark", "white"):
            if not is_reference(path) and (reference := find_reference(path, kind)):
                scan = open_reference(reference, salvage=salvage)
                scan = replace(scan, wavelengths_nm=grid) if wavelengths else scan
                scan.write(reference_path(stage / out.name, kind))
        for place in (timing_path, events_path, setups_path):
            if (sidecar := place(path)).exists():
                copy_whole = shutil.copytree if sidecar.is_dir() else shutil.copyfile
                copy_whole(sidecar, place(stage / out.name))
        for name in (out.name, f"{out.stem}.raw", *(file.name for file in stage.iterdir())):
            if (taken := out.with_name(name)).exists():
                raise SorterError(f"{taken} exists already; choose another name for the copy")
        with write_cube(stage / out.name, store.format, grid, fields) as copy:
            for block in read_blocks(kept):
                copy.write(block)
                progress("Copying", copy.lines, kept.lines)
    return Cube.open(out.with_suffix(".raw"))


def _kept_lines(
    store: LineStore, lines: range | None, path: Path, fields: dict[str, object]
) -> LineStore:
    if lines is None:
        return store
    if lines.stop > store.lines:
        raise SorterError(f"{path} has the lines 0 to {store.lines - 1}, not {lines.stop - 1}")
    if timing_path(path).exists():
        raise SorterError(f"{path} has a timing file, which would not fit a part of its lines")
    if str(start := fields.get(DARK_START, "")).isdecimal():
        fields[DARK_START] = max(0, int(str(start)) - lines.start)
    return Span(store, lines.start, len(lines))
