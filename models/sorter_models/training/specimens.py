"""Telling which strokes of a mask lie on one specimen."""

import math

import numpy as np

from sorter_models.arrays import Array, Integers

_WAIST = 0.75  # two specimens that touch are narrower than this where they meet


def strokes_by_piece(strokes: Integers, places: Integers, clumps: Integers) -> Integers:
    """Give strokes on one piece the same number. Pixels with the stroke -1 join their piece too.

    Each of `places` is a line and pixel of `clumps`, which numbers the goods that touch.
    """
    from scipy import ndimage

    if len(np.unique(strokes)) < 2:
        return strokes
    owners, boxes, joined = clumps[*places.T], ndimage.find_objects(clumps), strokes.copy()
    for clump in np.unique(owners[owners > 0]).tolist():
        rows, box = np.flatnonzero(owners == clump), boxes[clump - 1]
        if len(own := np.unique(strokes[rows])) < 2:
            continue
        pieces = _pieces(clumps[box] == clump)[*(places[rows] - [side.start for side in box]).T]
        first_on: dict[int, int] = {}
        for stroke in own[::-1].tolist():
            piece = int(np.bincount(pieces[strokes[rows] == stroke]).argmax())
            joined[rows[strokes[rows] == stroke]] = first_on.setdefault(piece, stroke)
    return joined


def specimen_areas(specimens: Integers, places: Integers, clumps: Integers) -> list[int]:
    """Specimens that lie in one clump share its area evenly."""
    names, first = np.unique(specimens, return_index=True)
    owners = clumps[*places[first[names >= 0]].T]
    return [*np.ceil(np.bincount(clumps.ravel())[owners] / np.bincount(owners)[owners]).astype(int)]


def _pieces(clump: Array) -> Integers:
    from scipy import ndimage
    from skimage.morphology import h_maxima
    from skimage.segmentation import watershed

    filled = np.pad(ndimage.binary_fill_holes(clump), 1)
    depths = np.log1p(ndimage.distance_transform_edt(filled))
    peaks = ndimage.label(h_maxima(depths, -math.log(_WAIST)), np.ones((3, 3)))[0]
    pieces: Integers = watershed(-depths, peaks, connectivity=2, mask=filled)[1:-1, 1:-1]
    return pieces
