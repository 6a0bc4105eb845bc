"""What is known of single pieces, and the measures that splitting takes from it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.labels import BACKGROUND, MAX_CLASSES, UNKNOWN

LEAST_PIXELS, MOST_PIXELS = 9, 1_000_000
MOST_ASPECT = 16
USUAL_SPREAD, USUAL_WAIST, USUAL_PATCH = 1.55, 0.75, 0.4

_CELLS_A_RADIUS = 10  # at least; finer cells cost time and tell no more


@dataclass(frozen=True)
class Pieces:
    """Part of a model. Nothing is cut for its size alone: a cut needs a sign in the picture."""

    typical_pixels: float
    spread: float = USUAL_SPREAD  # up to this many times the typical area is one piece's size
    waist: float = USUAL_WAIST  # a piece of that size narrows to no less than this share
    aspect: float = 1  # the lines that are as long as a pixel is wide
    # For each class, the share of the typical area from which its patch in a heap is a piece.
    # Without them, only the outline and the brightness part a heap.
    least_patches: tuple[float, ...] = field(default=(), metadata={"version": 5})

    def __post_init__(self) -> None:
        require(
            LEAST_PIXELS <= self.typical_pixels <= MOST_PIXELS,
            f"a typical piece has {LEAST_PIXELS} to {MOST_PIXELS:,} pixels, "
            f"not {self.typical_pixels:g}",
        )
        require(
            1 <= self.spread <= 100
            and 0 <= self.waist <= 1
            and 1 / MOST_ASPECT <= self.aspect <= MOST_ASPECT
            and len(self.least_patches) <= MAX_CLASSES
            and all(0 < share <= 1 for share in self.least_patches),
            "the shape of the pieces is out of range",
        )

    @property
    def radius_lines(self) -> float:
        return math.sqrt(self.typical_pixels / math.pi * self.aspect)


def usual_pieces(typical_pixels: float, classes: int) -> Pieces:
    """Where only their area is known. With no `classes`, they are not split by class."""
    return Pieces(typical_pixels, least_patches=(USUAL_PATCH,) * classes)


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
    least_piece: float  # of those that lie on each other; infinite where none are looked for


def scale_for(pieces: Pieces, min_pixels: int) -> Scale:
    radii = pieces.radius_lines, pieces.radius_lines / pieces.aspect
    lines, pixels = (max(1, int(radius / _CELLS_A_RADIUS)) for radius in radii)
    radius = math.sqrt(pieces.typical_pixels / math.pi / (lines * pixels))
    radius += 0.25 * ((lines > 1) + (pixels > 1)) / 2  # cells that are partly covered count whole
    typical = math.pi * radius**2
    crumb = max(4.0, typical / 25, min_pixels / (lines * pixels))
    return Scale(
        cell_lines=lines,
        cell_pixels=pixels,
        stretch=math.sqrt(lines / pieces.aspect / pixels),
        radius=radius,
        typical=typical,
        largest=typical * pieces.spread,
        crumb=crumb,
        waist=float(pieces.waist),
        min_pixels=int(min_pixels),
        least_piece=max(crumb, typical * min(pieces.least_patches, default=math.inf)),
    )


def least_patch_cells(pieces: Pieces, scale: Scale) -> Floats:
    """For each label. Unknown pixels need as few as any class."""
    shares = pieces.least_patches
    table = np.full(UNKNOWN + 1, min(shares, default=math.inf))
    table[BACKGROUND], table[1 : len(shares) + 1] = math.inf, shares
    cells: Floats = np.maximum(table * scale.typical, scale.crumb)
    return cells
