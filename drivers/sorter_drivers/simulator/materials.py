"""What simulated objects are made of."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sorter_drivers.lines import Array


class Material(Protocol):
    @property
    def name(self) -> str: ...

    def draw(self, wavelengths_nm: Array, random: np.random.Generator) -> Array:
        """One object's reflectance, (2, bands): the two tints between which its surface varies."""


@dataclass(frozen=True)
class Modelled:
    """`albedo * exp(-absorbance)`, where the absorbance is a sum of Gaussian bands."""

    name: str
    albedo: float
    bands: tuple[tuple[float, float, float], ...]  # centre in nm, deviation in nm, depth
    sugar: tuple[float, float] | None = None  # its mean and deviation, in degrees Brix

    def draw(self, wavelengths_nm: Array, random: np.random.Generator) -> Array:
        centres, widths, depths = np.array(self.bands).T
        centres = centres + random.normal(0, 2, len(centres))
        depths = depths * random.lognormal(0, 0.12, len(depths))
        tints = depths * random.lognormal(0, 0.08, (2, len(depths)))
        shapes = np.exp(-0.5 * ((wavelengths_nm - centres[:, None]) / widths[:, None]) ** 2)
        spectra: Array = self.albedo * random.lognormal(0, 0.05) * np.exp(-tints @ shapes)
        return spectra


@dataclass(frozen=True, eq=False)
class Measured:
    """Each object takes one of `spectra` (spectra, bands), a little brighter, darker or tilted."""

    name: str
    spectra: Array

    def draw(self, wavelengths_nm: Array, random: np.random.Generator) -> Array:
        tilts = 1 + random.normal(0, 0.015, (2, 1)) * np.linspace(-1, 1, len(wavelengths_nm))
        spectra: Array = random.choice(self.spectra) * random.lognormal(0, 0.05) * tilts
        return spectra


def sweetening(wavelengths_nm: Array, brix: float) -> Array:
    """A filter over a fruit: the third overtone of its sugar's C-H bonds."""
    shade: Array = np.exp(-0.003 * brix * np.exp(-0.5 * ((wavelengths_nm - 910) / 16) ** 2))
    return shade


def _water(share: float) -> tuple[tuple[float, float, float], ...]:
    return (760, 18, 0.03 * share), (840, 25, 0.05 * share), (975, 32, 0.45 * share)


# Carotenoids absorb up to 500 nm, lycopene up to 570, chlorophyll at 675, and the brown
# pigments of dried fruit ever less from the blue into the infrared.
FRUITS = (
    Modelled("date", 0.55, ((400, 210, 2.7), *_water(0.4)), (15, 2.5)),
    Modelled("lemon", 0.80, ((435, 42, 2.4), (675, 14, 0.14), *_water(1)), (8.5, 1.2)),
    Modelled(
        "orange", 0.78, ((425, 40, 1.9), (490, 38, 2.2), (675, 14, 0.04), *_water(1)), (12, 1.8)
    ),
    Modelled(
        "tomato", 0.62, ((430, 45, 2.1), (505, 35, 1.9), (560, 28, 1.5), *_water(1.6)), (6, 1)
    ),
)
# A filter over the fruit: crushed cells brown, hold free water and scatter less infrared.
BRUISE = Modelled("bruise", 0.85, ((450, 130, 0.35), (800, 90, 0.35), (975, 40, 0.25)))

# Ferric iron absorbs near 530, 660 and 870 nm in hematite, and near 480, 660 and 930 in goethite.
ROCKS = (
    Modelled("hematite", 0.36, ((420, 70, 1.7), (535, 42, 1.3), (660, 40, 0.3), (870, 75, 0.5))),
    Modelled("goethite", 0.42, ((400, 60, 2.0), (485, 35, 1.0), (660, 45, 0.25), (930, 85, 0.55))),
    Modelled("magnetite", 0.13, ((400, 120, 0.1), (1050, 200, 0.3))),
    Modelled("shale", 0.45, ((380, 110, 0.9), (485, 30, 0.12), (930, 90, 0.08))),
    Modelled("chert", 0.55, ((380, 160, 0.35), (960, 30, 0.02))),
)

# Cellulose absorbs at 1200, 1470, 1930 and 2100 nm, and a polyolefin at 930, 1210, 1730 and 2310.
_CELLULOSE = (1200, 40, 0.15), (1470, 70, 0.5), (1930, 60, 0.7), (2100, 70, 0.6)
_POLYOLEFIN = (930, 14, 0.1), (1210, 25, 0.6), (1400, 30, 0.3), (1730, 35, 1.3), (2310, 70, 2.0)
_CHLOROPHYLL = (430, 65, 2.4), (600, 55, 1.45), (672, 26, 1.8)
STONE = Modelled("stone", 0.3, ((380, 200, 0.2), (2200, 30, 0.15)))
DEBRIS = (
    Modelled("wood", 0.62, ((380, 170, 1.5), (990, 45, 0.06), *_CELLULOSE)),
    Modelled("plastic", 0.6, ((610, 60, 2.2), (700, 45, 1.0), *_POLYOLEFIN)),  # blue
    Modelled("rubber", 0.065, ((480, 100, 0.9), (1730, 40, 0.2))),  # dark red
    Modelled("leaf", 0.5, (*_CHLOROPHYLL, *_water(0.15), (1450, 55, 1.0), (1930, 70, 2.0))),
)

BELT = Modelled("background", 0.04, ((400, 300, 0.15),))
