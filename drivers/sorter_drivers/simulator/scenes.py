"""What is on the belt, and the camera's geometry."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.simulator.materials import DEBRIS, FRUITS, ROCKS, STONE, Material, Measured
from sorter_drivers.tables.library import Library

log = logging.getLogger("sorter.drivers")

MOST_COVER = 0.6  # more does not fit in one layer
MOST_HEAPED_COVER, MOST_OVERLAP = 0.8, 0.5
FOREIGN = "foreign"  # the class of every piece that is not goods

_MAX_LIBRARY_CLASSES = 64
_MOST_REFLECTANCE = 1.5
_VISIBLE_AND_NEAR_INFRARED = (400, 1000)


@dataclass(frozen=True, eq=False)
class Scene:
    name: str
    pixels: int
    wavelengths_nm: Array
    goods: tuple[Material, ...]
    radii: tuple[float, float]  # the least and the greatest, in pixels
    roughness: float  # of the outline, as a share of the radius
    bruised_share: float
    lines_per_second: float
    blended_share: float = 0  # of the objects, which are veined mixtures of two materials
    cover: float = 0  # the share of the belt under objects that touch; with 0 they lie apart
    foreign_share: float = 0  # of the objects, which are made of one of `foreign_materials`
    foreign_materials: tuple[Material, ...] = DEBRIS
    overlap: float = 0  # the most of an object that lies on others, and the most that others hide

    @property
    def classes(self) -> tuple[str, ...]:
        others = ("bruise",) * self.has_bruises + (FOREIGN,) * (self.foreign_share > 0)
        return (*(material.name for material in self.goods), *others)

    @property
    def has_bruises(self) -> bool:
        return self.bruised_share > 0


def _grid(bands: int) -> Array:
    return np.linspace(*_VISIBLE_AND_NEAR_INFRARED, bands).round(4)


SCENES = {
    "fruit": Scene(
        "fruit",
        650,
        _grid(128),
        FRUITS,
        (20, 36),
        0.012,
        0.3,
        300,
        foreign_materials=(STONE, *DEBRIS),
    ),
    "ore": Scene("ore", 640, _grid(224), ROCKS, (12, 32), 0.06, 0, 300),
}


def find_scene(
    name: str, blended_share: float = 0, cover: float = 0, foreign: float = 0, overlap: float = 0
) -> Scene:
    if name not in SCENES:
        raise DriverError(f"the scene is one of {', '.join(SCENES)}; not {name!r}")
    if not 0 <= blended_share <= 1:
        raise DriverError(f"the share of blended objects is from 0 to 1, not {blended_share:g}")
    if not 0 <= overlap <= MOST_OVERLAP:
        raise DriverError(f"the overlap is a share from 0 to {MOST_OVERLAP}, not {overlap:g}")
    if not 0 <= cover <= (most := MOST_HEAPED_COVER if overlap else MOST_COVER):
        hint = f"; with an overlap it may be up to {MOST_HEAPED_COVER}" * (
            cover > most == MOST_COVER
        )
        raise DriverError(f"the cover is a share from 0 to {most}, not {cover:g}{hint}")
    if overlap and not cover:
        raise DriverError("objects overlap only on a crowded belt; give a cover too, such as 0.6")
    if not 0 <= foreign <= 1:
        raise DriverError(f"the share of foreign objects is from 0 to 1, not {foreign:g}")
    return replace(
        SCENES[name],
        blended_share=blended_share,
        cover=cover,
        foreign_share=foreign,
        overlap=overlap,
    )


def with_library(scene: Scene, library: Library) -> Scene:
    """`scene` with the library's classes as its goods, and its bands spread over their range."""
    if len(library.spectra) > _MAX_LIBRARY_CLASSES:
        raise DriverError(
            f"the library has {len(library.spectra)} classes, and a belt takes "
            f"{_MAX_LIBRARY_CLASSES}; choose some with --classes"
        )
    if scene.foreign_share and FOREIGN in library.spectra:
        raise DriverError(
            f"the library has a class {FOREIGN!r}, and --foreign adds one of that name; "
            "leave the library's out with --classes"
        )
    everything = np.concatenate(list(library.spectra.values()))
    positions = library.wavelengths_nm
    if positions is None:
        log.warning("the library has no wavelengths; spreading its bands from 400 to 1000 nm")
        positions = _grid(everything.shape[1])
    scale = everything.max() if everything.max() > _MOST_REFLECTANCE else 1
    if scale != 1:
        log.warning("the library's values reach %g; dividing by that for reflectance", scale)
    grid = np.linspace(positions.min(), positions.max(), len(scene.wavelengths_nm)).round(4)
    order = np.argsort(positions)

    def resample(spectrum: Array) -> Array:
        values: Array = np.interp(grid, positions[order], spectrum[order] / scale)
        return values.clip(min=0)

    goods = tuple(
        Measured(name, np.array([resample(spectrum) for spectrum in spectra]))
        for name, spectra in library.spectra.items()
    )
    return replace(scene, wavelengths_nm=grid, goods=goods, bruised_share=0)
