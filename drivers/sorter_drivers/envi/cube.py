"""Reading an ENVI data file by lines, in any interleave, without holding it in memory."""

import logging
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from sorter_drivers.envi.header import FORMAT_KEY, FORMAT_VERSION, Header
from sorter_drivers.envi.locate import find_pair
from sorter_drivers.envi.unpacking import unpacked
from sorter_drivers.errors import DriverError
from sorter_drivers.gaps import copy_bridging
from sorter_drivers.lines import Array, LineFormat

log = logging.getLogger("sorter.drivers")


@dataclass(frozen=True, eq=False)
class Cube:
    """A line store. Values that are not finite, or that the header says to ignore, are bridged."""

    header: Header
    path: Path
    format: LineFormat
    lines: int

    @classmethod
    def open(cls, path: Path, *, salvage: bool = False) -> Self:
        """With `salvage`, a data file that is too short gives the lines that are whole."""
        header_path, data_path = find_pair(path)
        header = Header.read(header_path)
        _check_layout(header)
        format = LineFormat.for_file(header_path, *header.shape[1:], header.dtype)
        return cls(header, data_path, format, _whole_lines(header, data_path, salvage))

    @property
    def wavelengths_nm(self) -> Array | None:
        return self.header.wavelengths_nm

    def read_into(self, start: int, out: Array) -> None:
        header, count = self.header, len(out)
        lines, bands, pixels = header.shape
        with _opened(header, self.path) as file:
            if header.interleave == "bsq":
                planes = np.empty((bands, count, pixels), header.dtype)
                for band, plane in enumerate(planes):
                    self._fill(file, (band * lines + start) * pixels, plane)
                stored = planes.transpose(1, 0, 2)
            elif header.interleave == "bip":
                spectra = np.empty((count, pixels, bands), header.dtype)
                self._fill(file, start * bands * pixels, spectra)
                stored = spectra.transpose(0, 2, 1)
            else:
                stored = out if out.dtype == header.dtype else np.empty(out.shape, header.dtype)
                self._fill(file, start * bands * pixels, stored)
        grid = None if header.is_library else header.wavelengths_nm
        copy_bridging(stored, out, grid, header.ignore_value)

    def _fill(self, file: int, element: int, target: Array) -> None:
        at = self.header.offset + element * target.itemsize
        rest = target.reshape(-1).view(np.uint8).data
        while rest:
            got = os.preadv(file, [rest], at)
            if not got:
                raise DriverError(f"{self.path} became shorter while it was being read")
            rest, at = rest[got:], at + got


@contextmanager
def _opened(header: Header, path: Path) -> Iterator[int]:
    if header.is_compressed or path.suffix.lower() == ".gz":
        copy = unpacked(path, _expected_bytes(header))
        yield copy.fileno()
    else:
        with path.open("rb", buffering=0) as file:
            yield file.fileno()


def _expected_bytes(header: Header) -> int:
    return header.offset + math.prod(header.shape) * header.dtype.itemsize


def _check_layout(header: Header) -> None:
    if (version := header.integer(FORMAT_KEY, 1, default=1)) > FORMAT_VERSION:
        raise header.error(f"it has format version {version}; upgrade pushbroom-sorter")
    for key in ("major frame offsets", "minor frame offsets"):
        if any(item != "0" for item in header.items(key)):
            raise header.error(f"'{key}' is not supported; export the data without frame headers")
    # Reading these now reports a bad value before any work starts.
    _ = (
        header.interleave,
        header.ignore_value,
        header.scale,
        header.wavelengths_nm,
        header.bad_bands,
    )


def _whole_lines(header: Header, path: Path, salvage: bool) -> int:
    (lines, bands, pixels), expected = header.shape, _expected_bytes(header)
    with _opened(header, path) as file:
        actual = os.fstat(file).st_size
    sizes = (
        f"it has {actual:,} bytes, and its header describes {expected:,} "
        f"({lines} lines, {pixels} pixels, {bands} bands, {header.dtype.name})"
    )
    if actual > expected:
        log.warning("%s is longer than expected: %s; the rest is not read", path, sizes)
    if actual >= expected:
        return lines
    # In BSQ, a line is whole only if the last band has it.
    step = pixels * header.dtype.itemsize * (1 if header.interleave == "bsq" else bands)
    whole = max(0, lines + (actual - expected) // step)
    if not (salvage and whole):
        remedy = f", or keep its {whole:,} whole lines with `sorter convert --salvage`" * bool(
            whole
        )
        raise DriverError(
            f"{path} is truncated: {sizes}; copy it again, correct the header{remedy}"
        )
    log.warning("%s is truncated: %s; keeping %d whole lines", path, sizes, whole)
    return whole
