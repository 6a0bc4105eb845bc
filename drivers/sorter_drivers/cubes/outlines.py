"""Values of a mask that are no classes: an outline round the objects, or smoothing's colours."""

import numpy as np

from sorter_drivers.lines import Array

_REACHES = (3, 1)  # pixels: Pascal VOC's outlines are 5 wide, and small objects hardly wider
_MOST_CORE, _LEAST_NEAR, _LEAST_LINED = 0.1, 0.8, 0.5


def rim_values(labels: Array, candidates: list[int]) -> list[int]:
    """Those that are thin, keep to the edges of solid classes, and together line most of them."""
    return next(filter(None, (_rims(labels, candidates, reach) for reach in _REACHES)), [])


def _rims(labels: Array, candidates: list[int], reach: int) -> list[int]:
    from scipy.ndimage import maximum_filter, minimum_filter

    def counts(where: Array) -> Array:
        return np.bincount(labels[where], minlength=256)

    def is_even(size: int) -> Array:
        even: Array = minimum_filter(labels, size) == maximum_filter(labels, size)
        return even

    areas = np.bincount(labels.ravel(), minlength=256)
    is_thin = counts(is_even(2 * reach + 1)) <= _MOST_CORE * areas
    solid = (labels > 0) & ~is_thin[labels]
    is_thin[np.setdiff1d(np.arange(256), candidates)] = False
    if not is_thin.any():
        return []
    is_thin &= counts(maximum_filter(solid, 4 * reach + 1)) >= _LEAST_NEAR * areas
    edges = solid & ~is_even(3)
    lined = edges & maximum_filter(is_thin[labels], 3)
    if not lined.sum() > _LEAST_LINED * edges.sum():
        return []
    return [value for value in candidates if is_thin[value]]


def is_hollow(mask: Array) -> bool:
    """Whether it is mostly closed lines round a much larger area."""
    from scipy.ndimage import binary_fill_holes

    return bool(binary_fill_holes(mask).sum() > 3 * mask.sum())
