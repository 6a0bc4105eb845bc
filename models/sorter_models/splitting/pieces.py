"""What is known of single pieces, and the measures that splitting takes from it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from sorter_models.errors import require

LEAST_PIXELS, MOST_PIXELS = 9, 1_000_000
MOST_ASPECT = 16
USUAL_SPREAD, USUAL_WAIST = 1.55, 0.75

_CELLS_A_RADIUS = 10  # at least; finer cells cost time and tell no more


@dataclass(frozen=True)
class Pieces:
    """Part of a model. Nothing is cut for its size alone: a cut needs a sign in the picture."""

    typical_pixels: float
    spread: float = USUAL_SPREAD  # up to this many times the typical area is one piece's size
    waist: float = USUAL_WAIST  # a piece of that size narrows to no less than this share
    aspect: float = 1  # the lines that are as long as a pixel is wide

    def __post_init__(self) -> None:
        require(
            LEAST_PIXELS <= self.typical_pixels <= MOST_PIXELS,
            f"a typical piece has {LEAST_PIXELS} to {MOST_PIXELS:,} pixels, "
            f"not {self.typical_pixels:g}",
        )
        require(
            1 <= self.spread <= 100
            and 0 <= self.waist <= 1
            and 1 / MOST_ASPECT <= self.aspect <= MOST_ASPECT,
            "the shape of the pieces is out of range",
        )

    @property
    def radius_lines(self) -> float:
        return math.sqrt(self.typical_pixels / math.pi * self.aspect)


class Scale(NamedTuple):
    """Clumps are judged in cells of a few pixels. Areas and the radius are in cells."""

    cell_lines: int
    cell_pixels: int
    stretch: float  # a cell is `stretch` long and `1 / stretch` wide
    radius: float
    typical: float
    largest: float
    crumb: float  # nothing smaller is cut off
    waist: float
    min_pixels: int


def scale_for(pieces: Pieces, min_pixels: int) -> Scale:
    radii = pieces.radius_lines, pieces.radius_lines / pieces.aspect
    lines, pixels = (max(1, int(radius / _CELLS_A_RADIUS)) for radius in radii)
    radius = math.sqrt(pieces.typical_pixels / math.pi / (lines * pixels))
    radius += 0.25 * ((lines > 1) + (pixels > 1)) / 2  # cells that are partly covered count whole
    typical = math.pi * radius**2
    return Scale(
        cell_lines=lines,
        cell_pixels=pixels,
        stretch=math.sqrt(lines / pieces.aspect / pixels),
        radius=radius,
        typical=typical,
        largest=typical * pieces.spread,
        crumb=max(4.0, typical / 25, min_pixels / (lines * pixels)),
        waist=float(pieces.waist),
        min_pixels=int(min_pixels),
    )
