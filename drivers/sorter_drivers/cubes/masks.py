"""Masks: which pixels of a recording belong to which class."""

import itertools
import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sorter_drivers.cubes.array_files import is_array_file, read_image
from sorter_drivers.cubes.outlines import is_hollow, rim_values
from sorter_drivers.cubes.png import read_png
from sorter_drivers.envi.cube import Cube
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, read_lines

log = logging.getLogger("sorter.drivers")

_MAX_CLASSES, _MAX_COLOURS, _MAX_PIXELS = 255, 1 << 16, 1 << 28
NO_NAMES, _OTHERS = ("", "unlabelled", "unlabeled"), "*"
_VOIDS = {False: (255, 65535), True: (0xE0E0C0, 0xFFFFFF)}  # as values, and as colours
_UNLABELLED = re.compile(
    r"un(class|label|def|used|known)|none|no ?data|background|masked|class ?0|0?$", re.IGNORECASE
)
_NUMBERED = re.compile(r"(class|cluster|roi) ?#?\d+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Mask:
    """`labels` is uint8 (lines, pixels): 0 is unlabelled, and value n is `names[n - 1]`."""

    labels: Array
    names: tuple[str, ...]
    colours: dict[str, str] = field(default_factory=dict)  # of a palette, with their classes
    palette: dict[str, str] = field(default_factory=dict)  # the colour of each class's number


def keyed_names(names: Sequence[str] | Mapping[str, str] | None) -> dict[str, str]:
    """Names by the mask's value or colour."""
    if isinstance(names, Mapping):
        return {str(key).lower(): name for key, name in names.items()}
    listed = names.split(",") if isinstance(names, str) else names or ()
    pairs = [(key.strip().lower(), name) for key, _, name in (e.rpartition("=") for e in listed)]
    free = (key for key in map(str, itertools.count(1)) if key not in dict(pairs))
    keyed: dict[str, str] = {}
    for key, name in ((key or next(free), name) for key, name in pairs):
        if keyed.setdefault(key, name) != name:
            raise DriverError(f"--mask-names calls {key} both {keyed[key]!r} and {name!r}")
    return keyed


def read_mask(path: Path, names: Mapping[str, str] | None = None) -> Mask:
    """Read an ENVI classification, a PNG, or a .mat, .npy or TIFF picture.

    `names` gives classes to the values ("2") or colours ("#ff0000") that the file leaves unnamed.
    """
    own: list[str] = []
    palette: dict[str, str] = {}
    names, coloured = names or {}, False
    if path.suffix.lower() == ".png":
        values, coloured, palette = read_png(path, names.keys(), _check_size)
    elif is_array_file(path):
        values = read_image(path, _check_size)
    else:
        cube = Cube.open(path)
        if cube.format.bands != 1:
            raise DriverError(f"{path} has {cube.format.bands} bands, and a mask has one")
        _check_size(path, cube.lines * cube.format.pixels)
        values = read_lines(cube, 0, cube.lines)[:, 0]
        own = cube.header.items("class names")
    values, names = _without_void(values, str(path), own, names, coloured)
    labels, named = _name_values(values, str(path), own, names, coloured)
    if named and is_hollow(labels > 0):
        log.warning("%s has only outlines, so only their pixels are labelled; fill them", path)
    palette = {key: palette[key] for key in named if key in palette}
    colours = {colour: named[key] for key, colour in palette.items()}
    return Mask(labels, tuple(named.values()), colours, palette)


def _check_size(path: Path, pixels: int) -> None:
    if pixels > _MAX_PIXELS:
        raise DriverError(f"{path} has more than the {_MAX_PIXELS:,} pixels of a mask")


def _without_void(
    values: Array, where: str, own: list[str], given: Mapping[str, str], coloured: bool
) -> tuple[Array, dict[str, str]]:
    """Set to 0 what the user leaves unlabelled, and what plainly means "ignore"."""
    named = {key: name for key, name in given.items() if name.strip().lower() not in NO_NAMES}
    keys = _keys(np.unique(values[np.isfinite(values)]), coloured)
    unnamed = [v for v, key in keys.items() if key not in given and not 0 <= v < max(len(own), 1)]
    void = [value for value, key in keys.items() if key in given and key not in named]
    if _OTHERS in given:
        void, unnamed = void + unnamed, []
    values = np.where(np.isin(values, void), 0, values) if void else values
    if not unnamed:
        return values, named
    used = _used(values, where)
    places = np.searchsorted(used, unnamed).tolist()
    rims = [
        int(used[at]) for at in rim_values(np.searchsorted(used, values).astype(np.uint8), places)
    ]
    if len(rims) == 1 and rims[0] in _VOIDS[coloured]:
        message = "%s: %s only outlines the objects, so it is unlabelled; name it if it is a class"
        log.warning(message, where, keys[rims[0]])
        return np.where(values == rims[0], 0, values), named
    if rims:
        listed = ", ".join(keys[value] for value in rims[:4]) + " and others" * (len(rims) > 4)
        solid = [keys[value] for value in used[1:] if value not in rims and value >= len(own)]
        example = ",".join([*(f"{key}={named.get(key, 'NAME')}" for key in solid), f"{_OTHERS}="])
        raise DriverError(
            f"{where}: {listed} lie only along the edges of other classes, like an outline or the "
            f"stray colours of smoothing; leave them unlabelled with --mask-names '{example}', or "
            "name them"
        )
    is_apart = len(used) > 2 and not coloured and used[-2] < min(2 * len(used), _MAX_CLASSES - 1)
    if is_apart and (last := int(used[-1])) in unnamed and last in _VOIDS[False]:
        raise DriverError(
            f"{where} has {last} beside small numbers, where it often means 'ignore'; leave it "
            f"unlabelled with --mask-names {last}=, or name it"
        )
    return values, named


def _keys(used: Array, coloured: bool) -> dict[int, str]:
    if len(used) > _MAX_COLOURS:
        return {}
    return {value: f"#{value:06x}" if coloured else str(value) for value in map(int, used)}


def _used(values: Array, where: str) -> Array:
    used: Array = np.union1d(values, [0])
    if used[0] < 0 or np.isnan(used[-1]):
        raise DriverError(f"{where} has negative or missing values; use 0 for unlabelled pixels")
    if np.isinf(used[-1]) or (used % 1).any() or len(used) > _MAX_CLASSES + 1:
        raise DriverError(
            f"{where} is not a mask: it has {len(used)} values up to {used[-1]:g}, "
            "where each class has one whole number or flat colour; save it without smoothing, or "
            f"name its classes and add '{_OTHERS}=' in --mask-names"
        )
    return used


def _name_values(
    values: Array, where: str, own: list[str], given: Mapping[str, str], coloured: bool
) -> tuple[Array, dict[str, str]]:
    """The labels, and the key and name of each from 1."""
    keys = _keys(used := _used(values, where), coloured)
    zero = next((key for key in ("0", "#000000") if key in given), None)
    names = {zero: " ".join(given[zero].split())} if zero and not values.all() else {}
    if own and not zero and not _UNLABELLED.match(own[0]) and not values.all():
        message = "%s calls 0 %r, but 0 is unlabelled; to use it, give --mask-names '0=%s'"
        log.warning(message, where, own[0], own[0])
    first = len(names)
    for value, key in list(keys.items())[1:]:
        if value < len(own) and not (key in given and _NUMBERED.fullmatch(own[value])):
            names[key] = own[value]
        elif key in given:
            names[key] = " ".join(given[key].split())
        elif own or given.keys() - {zero}:
            raise DriverError(
                f"{where} uses {key}, which has no class name; name it, or leave it unlabelled "
                f"with '{key}=' in --mask-names"
            )
        else:
            names[key] = key if coloured else f"class {key}"
    if len(names) > _MAX_CLASSES:
        raise DriverError(f"{where} has more than {_MAX_CLASSES} classes")
    return (first + np.searchsorted(used, values)).astype(np.uint8), names
