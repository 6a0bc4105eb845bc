"""Cubes and masks in NumPy's .npy, MATLAB's .mat and TIFF files."""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from tokenize import TokenError
from typing import Self

import numpy as np

from sorter_drivers.cubes import tiff
from sorter_drivers.errors import DriverError
from sorter_drivers.gaps import copy_bridging
from sorter_drivers.lines import Array, LineFormat
from sorter_drivers.wavelengths import to_nanometres

AXES = ("lines", "pixels", "bands")  # the order of public data sets

_MAX_VALUES = 1 << 30  # in a .mat or TIFF file, which is read whole
_WAVELENGTHS = re.compile(r"(wave(length)?s?|wv?l|lambda)(_?[nu]m)?", re.IGNORECASE)
_NUMBERS = re.compile(r"double|single|logical|u?int\d+")
_NO_ARRAYS = "no plain array; structs and cells are not read"

Shapes = dict[str, tuple[int, ...]]


def is_array_file(path: Path) -> bool:
    return path.suffix.lower() in (".npy", ".mat") or tiff.is_tiff(path)


@dataclass(frozen=True, eq=False)
class ArrayCube:
    """A line store."""

    path: Path
    variable: str
    axes: tuple[str, ...]
    lines: int
    format: LineFormat
    wavelengths_nm: Array | None

    @classmethod
    def open(
        cls, path: Path, variable: str | None = None, axes: tuple[str, ...] | None = None
    ) -> Self:
        if axes and sorted(axes) != sorted(AXES):
            raise DriverError(f"the axes are {','.join(AXES)} in some order, not {','.join(axes)}")
        shapes = _shapes(path)
        variable = _choose(path, shapes, variable, "cube", lambda shape: _is_cube(shape, shapes))
        cube = _cube(path, variable)
        if not axes and tiff.is_tiff(path):
            axes = tiff.layout_of(path)[1]
        if not axes and cube.shape[0] != cube.shape[1] == cube.shape[2]:
            raise DriverError(
                f"{path} has the shape {cube.shape}, so its bands may come first or last; "
                "say which with `sorter convert --axes`"
            )
        sizes = dict(zip(axes or AXES, cube.shape, strict=True))
        format = LineFormat.for_file(path, sizes["bands"], sizes["pixels"], cube.dtype)
        grid = None
        for name in filter(_WAVELENGTHS.fullmatch, shapes):
            if (count := math.prod(shapes[name])) == format.bands:
                unit = "nm" if name.lower().endswith("nm") else ""
                grid = to_nanometres(_load(path, name).ravel().astype(float), unit, path)
            elif count in cube.shape:
                raise DriverError(
                    f"{path} has {count} wavelengths, and the shape {cube.shape} gives "
                    f"{format.bands} bands; name its axes with `sorter convert --axes`"
                )
        return cls(path.absolute(), variable, axes or AXES, sizes["lines"], format, grid)

    def read_into(self, start: int, out: Array) -> None:
        order = [self.axes.index(axis) for axis in ("lines", "bands", "pixels")]
        lines = _cube(self.path, self.variable).transpose(order)[start : start + len(out)]
        if lines.shape != out.shape:
            raise DriverError(f"{self.path} changed while it was being read")
        copy_bridging(lines, out, self.wavelengths_nm)


def read_image(path: Path, check_size: Callable[[Path, int], None]) -> Array:
    """The file's only picture, as (lines, pixels). `check_size` may refuse it unread."""
    shapes = _shapes(path)
    name = _choose(path, shapes, None, "mask", _is_picture)
    check_size(path, math.prod(shapes[name]))
    return np.array(_load(path, name)).reshape(shapes[name][:2])


def holds_cube(path: Path) -> bool:
    shapes = _shapes(path)
    return any(_is_cube(shape, shapes) for shape in shapes.values())


def _is_picture(shape: tuple[int, ...]) -> bool:
    return len(shape) >= 2 and min(shape[:2]) > 1 and shape[2:] in ((), (1,))


def _is_cube(shape: tuple[int, ...], shapes: Shapes) -> bool:
    """Data sets for unmixing have a table of spectra, with the picture's size beside it."""
    return len(shape) == 3 or (len(shape) == 2 and min(shape) > 1 and {"nRow", "nCol"} <= {*shapes})


def _cube(path: Path, name: str) -> Array:
    array = _load(path, name)
    if array.ndim == 3:
        return array
    with _reading(path):
        rows, columns = (int(_load(path, key).item()) for key in ("nRow", "nCol"))
    if rows * columns not in array.shape or min(rows, columns) < 1:
        raise DriverError(f"{path}: {name} {array.shape} does not have {rows} by {columns} pixels")
    spectra = array if array.shape[1] == rows * columns else array.T
    return spectra.reshape(-1, columns, rows).T


def _choose(
    path: Path, shapes: Shapes, name: str | None, kind: str, fits: Callable[[tuple[int, ...]], bool]
) -> str:
    found = [
        key for key, shape in shapes.items() if all(shape) and fits(shape) and name in (None, key)
    ]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{key} {shape}".strip() for key, shape in shapes.items()) or _NO_ARRAYS
    if not found:
        raise DriverError(
            f"{path} holds no {kind}{f' called {name!r}' if name else ''}; it has {listed}"
        )
    remedy = "choose with `sorter convert --variable`" if kind == "cube" else "save the mask alone"
    raise DriverError(f"{path} holds several arrays that could be the {kind} ({listed}); {remedy}")


def _shapes(path: Path) -> Shapes:
    if path.suffix.lower() == ".npy":
        return {"": _load(path, "").shape}
    with _reading(path):
        if tiff.is_tiff(path):
            shapes = {"": tiff.layout_of(path)[0]}
        elif _is_hdf5(path):
            import h5py

            with h5py.File(path) as file:
                links = [
                    key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)
                ]
                sets = {key: file[key] for key in links if isinstance(file[key], h5py.Dataset)}
                shapes = {
                    key: item.shape[::-1]
                    for key, item in sets.items()
                    if item.dtype.kind in "uif" and not (item.external or item.is_virtual)
                }
        else:
            from scipy.io import whosmat

            shapes = {key: shape for key, shape, kind in whosmat(path) if _NUMBERS.fullmatch(kind)}
    if max(map(math.prod, shapes.values()), default=0) > _MAX_VALUES:
        raise DriverError(f"{path} has an array of over {_MAX_VALUES:,} values; save it as .npy")
    return shapes


def _load(path: Path, name: str) -> Array:
    return _load_version(path.absolute(), name, path.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _load_version(path: Path, name: str, _: int) -> Array:
    with _reading(path):
        if path.suffix.lower() == ".npy":
            array: Array = np.lib.format.open_memmap(path, "r")
        elif tiff.is_tiff(path):
            array = tiff.load(path)
        elif _is_hdf5(path):
            import h5py

            with h5py.File(path) as file:
                array = file[name][()].T
        else:
            from scipy.io import loadmat

            loaded = loadmat(path, variable_names=[name])[name]
            array = loaded if isinstance(loaded, np.ndarray) else loaded.toarray()  # sparse
    if array.dtype.kind not in "buif":
        raise DriverError(f"{path} holds {array.dtype.name} values, where real numbers are needed")
    return array


def _is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10) == b"MATLAB 7.3"


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    from scipy.io.matlab import MatReadError

    path.stat()  # a missing file has a message of its own
    damaged = (OSError, ValueError, TypeError, LookupError, EOFError, TokenError, zlib.error)
    odd = (MatReadError, MemoryError, NotImplementedError, ArithmeticError, struct.error)
    try:
        yield
    except (*damaged, *odd) as error:
        raise DriverError(f"{path} is damaged, or holds no plain array ({error})") from error
