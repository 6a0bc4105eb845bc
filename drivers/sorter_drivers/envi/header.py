"""Reading and writing ENVI headers."""

import logging
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.text import read_text
from sorter_drivers.wavelengths import to_nanometres

log = logging.getLogger("sorter.drivers")

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
FORMAT_KEY, FORMAT_VERSION = "sorter format", 1  # of the recordings and references that we write
GAIN_KEYS = (
    *("data reflectance gain values", "data reflectance offset values"),
    *("data gain values", "data offset values"),
)
INTERLEAVES = ("bil", "bip", "bsq")

_MAX_BYTES = 4 << 20
_LAYOUT_KEYS = (
    *("lines", "samples", "bands", "interleave"),
    *("data type", "byte order", "header offset"),
)
_COMMENT = re.compile(r"\s*;[^{}]*(\{.*)?")  # not if it closes a description
_SETTING = re.compile(
    r"(?i)\s*;\s*((?:exposure|integration|(?:analog )?gain)[^=:{}]{0,20})[=:] *(\d[^{}]{0,40}?)\s*"
)
_QUOTED = re.compile(r'^"([^"]+)"$')
_NAMED_BAND = r"(?i)\b(\d{1,9}(?:\.\d+)?) (nanometers|micrometers|nm)\b"
_BARE_BAND = r"(?i)(?:^|,)\s*(\d{1,9}(?:\.\d+)?) ?([nuµμ]m)\s*(?=,|$)"
_SPACED_KEYS = (
    *("data type", "byte order", "header offset", "file type", "file compression", "class names"),
    *("wavelength units", "data ignore value", "reflectance scale factor"),
)
_SPELLINGS = {key.replace(" ", ""): key for key in _SPACED_KEYS}


@dataclass(frozen=True, eq=False)
class Header:
    """Keys of `fields` are in lower case with single spaces; values have lost their braces."""

    path: Path
    fields: Mapping[str, str]

    @classmethod
    def read(cls, path: Path) -> Self:
        rows = read_text(path, _MAX_BYTES).split("\n")
        text = "\n".join(row for row in rows if not _COMMENT.fullmatch(row)).lstrip()
        if text[:4].upper() != "ENVI":
            raise DriverError(f"{path} is not an ENVI header: it does not start with 'ENVI'")
        text = re.sub(r"=[ \t]*\n\s*\{", "= {", text)  # a list may open on the next line
        fields: dict[str, str] = {}
        lines = (line.strip() for line in text.split("\n"))
        for line in lines:
            name, equals, value = (part.strip() for part in line.partition("="))
            if not equals:
                continue
            key = _plain_key(name)
            key = _SPELLINGS.get(key.replace(" ", ""), key)
            value = _read_braces(path, key, value, lines) if value[:1] == "{" else value
            if key in _LAYOUT_KEYS and fields.get(key, value).lower() != value.lower():
                raise DriverError(f"{path}: '{key}' is both {fields[key]} and {value}; keep one")
            fields[key] = value
        if "wavelengths" in fields:
            fields.setdefault("wavelength", fields.pop("wavelengths"))
        for row in rows:  # Headwall's software writes the camera's settings as comments
            if setting := _SETTING.fullmatch(row):
                fields.setdefault(_plain_key(setting[1]), setting[2])
        return cls(path, fields)

    def error(self, cause: str) -> DriverError:
        return DriverError(f"{self.path}: {cause}")

    def items(self, key: str) -> list[str]:
        value = self.fields.get(key, "").strip().removesuffix(",")
        items = value.split(",") if value else []
        return [_QUOTED.sub(r"\1", " ".join(item.split())) for item in items]

    def number(self, key: str) -> float | None:
        value = self.fields.get(key, "").partition(";")[0].strip()
        try:
            return float(value) if value else None
        except ValueError:
            raise self.error(f"'{key}' is {value!r}, not a number; correct the header") from None

    def integer(self, key: str, least: int, default: int | None = None) -> int:
        value = self.number(key)
        if value is None:
            if default is None:
                raise self.error(f"'{key}' is missing; add it to the header")
            return default
        if not (value.is_integer() and least <= value < 2**53):
            raise self.error(f"'{key}' is {value:g}, not a whole number of at least {least}")
        return int(value)

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """Lines, bands and pixels."""
        return self.integer("lines", 1), self.integer("bands", 1), self.integer("samples", 1)

    @cached_property
    def offset(self) -> int:
        return self.integer("header offset", 0, default=0)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        code, order = self.integer("data type", 0), self.integer("byte order", 0, default=0)
        if code not in DATA_TYPES:
            raise self.error(f"'data type' is {code}; the real types are {list(DATA_TYPES)}")
        if order > 1:
            raise self.error(f"'byte order' is {order}, not 0 (little-endian) or 1 (big-endian)")
        return np.dtype("<>"[order] + DATA_TYPES[code])

    @cached_property
    def interleave(self) -> str:
        value = self.fields.get("interleave", "bsq" if self.shape[1] == 1 else "")
        value = value.partition(";")[0].strip().lower()
        if value not in INTERLEAVES:
            raise self.error(f"'interleave' is {value!r}, not bil, bip or bsq; correct the header")
        return value

    @cached_property
    def scale(self) -> float | None:
        value = self.number("reflectance scale factor")
        if value is not None and not 1e-9 <= value <= 1e12:
            raise self.error(
                f"'reflectance scale factor' is {value:g}; it must be from 1e-9 to 1e12"
            )
        return value

    @cached_property
    def gains(self) -> tuple[Array, Array] | None:
        """Each band's factor and offset. Those to radiance give way to a reflectance scale."""
        for gain_key, offset_key in (GAIN_KEYS[:2], GAIN_KEYS[2:])[: 1 if self.scale else 2]:
            gain, offset = self._per_band(gain_key, 1), self._per_band(offset_key, 0)
            if gain.any() and ((gain != 1).any() or offset.any()):
                return np.resize(gain, self.shape[1]), np.resize(offset, self.shape[1])
        return None

    def _per_band(self, key: str, default: float) -> Array:
        if not len(values := self._numbers(key)):
            return np.full(1, default)
        bands = self.shape[1]
        sizes = np.abs(values[values != 0])
        if len(values) not in (1, bands) or not ((sizes >= 1e-12) & (sizes <= 1e9)).all():
            raise self.error(f"'{key}' must be {bands} numbers of a usual size; correct it")
        return values

    def _numbers(self, key: str) -> Array:
        text = re.sub(r"(^|\s);.*", "", self.fields.get(key, ""))
        if re.fullmatch(r"(\d+,\d+(,\s+|,?$))+", text) and text.count(",") > self._spectral_size:
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # decimal commas
        try:
            return np.array(re.findall(r"[^\s,;]+", text), float)
        except ValueError as error:
            raise self.error(f"'{key}' is not a list of numbers ({error})") from None

    @cached_property
    def ignore_value(self) -> float | None:
        return self.number("data ignore value")

    @cached_property
    def wavelengths_nm(self) -> Array | None:
        values, unit = self._numbers("wavelength"), self.fields.get("wavelength units", "")
        if not len(values):  # GDAL moves them into the bands' names
            names = self.fields.get("band names", "")
            named = re.findall(_NAMED_BAND, names) or re.findall(_BARE_BAND, names)
            if len(named) != self._spectral_size:
                return None
            values, unit = np.array([value for value, _ in named], float), named[0][1]
        if len(values) != (bands := self._spectral_size):
            message = "%s lists %d wavelengths for %d bands; going on without wavelengths"
            log.warning(message, self.path, len(values), bands)
            return None
        return to_nanometres(values, unit, self.path)

    @property
    def widths_nm(self) -> Array | None:
        """The bands' `fwhm`, which is in the wavelengths' unit."""
        widths, listed = self._numbers("fwhm"), self._numbers("wavelength")
        if (grid := self.wavelengths_nm) is None or not widths.shape == listed.shape == grid.shape:
            return None
        converted: Array = np.round(widths * grid / listed, 4)
        return converted

    @cached_property
    def bad_bands(self) -> Array | None:
        """A mask of those that the bad-band list marks with 0, if there are any."""
        marks = re.findall(r"[^\s,]+", self.fields.get("bbl", ""))
        bad = np.array([not mark.strip("0.e+") for mark in marks], bool)
        if bad.any() and (len(bad) != self._spectral_size or bad.all()):
            raise self.error(
                f"'bbl' marks {bad.sum()} of {len(bad)} bands as bad, and there are "
                f"{self._spectral_size}; correct or remove it"
            )
        return bad if bad.any() else None

    @property
    def is_compressed(self) -> bool:
        return bool(self.number("file compression"))

    @property
    def _spectral_size(self) -> int:
        return self.shape[2 if self.is_library else 1]

    @property
    def is_library(self) -> bool:
        return "library" in self.fields.get("file type", "").lower()

    @property
    def is_classification(self) -> bool:
        return "classification" in self.fields.get("file type", "").lower()

    @property
    def simulated(self) -> bool:
        return self.fields.get("simulated", "").lower() == "yes"


def _plain_key(name: str) -> str:
    return " ".join(name.replace("_", " ").lower().split())


def _read_braces(path: Path, key: str, start: str, lines: Iterator[str]) -> str:
    parts, depth = [start], start.count("{") - start.count("}")
    while depth > 0:
        line = next(lines, None)
        if line is None:
            raise DriverError(f"{path}: the braces of '{key}' never close; the header is cut short")
        parts.append(line)
        depth += line.count("{") - line.count("}")
    return "\n".join(parts)[1:].rpartition("}")[0].strip()


def write_header(path: Path, fields: Mapping[str, object]) -> None:
    """Lists are written in braces."""
    lines = ["ENVI"]
    for key, value in fields.items():
        text = "{" + ", ".join(map(str, value)) + "}" if isinstance(value, list) else value
        lines.append(f"{key} = {text}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
