"""Comparing band grids."""

import numpy as np

from sorter_models.arrays import Array, Floats, Integers


def describe_bands(bands: int, wavelengths_nm: Floats | None) -> str:
    if wavelengths_nm is None:
        return f"{bands} bands without wavelengths"
    return f"{bands} bands from {wavelengths_nm[0]:g} to {wavelengths_nm[-1]:g} nm"


def band_mismatch(
    bands: int, wavelengths_nm: Floats | None, other_bands: int, other_nm: Floats | None
) -> str | None:
    """How two band grids differ, or None where they agree to within half a band."""
    both = f"{describe_bands(bands, wavelengths_nm)} against "
    both += describe_bands(other_bands, other_nm)
    if bands != other_bands:
        return both
    if wavelengths_nm is None or other_nm is None:
        return None
    tolerance = np.median(np.diff(np.sort(wavelengths_nm))) / 2 if bands > 1 else 1
    shifts = np.abs(wavelengths_nm - other_nm)
    worst = int(shifts.argmax())
    if shifts[worst] <= tolerance:
        return None
    return f"{both}; band {worst} differs by {shifts[worst]:.3g} nm"


def matching_order(wanted_nm: Floats | None, given_nm: Floats | None) -> Integers | None:
    """The indices that put the given bands into the wanted order, if they are the same bands."""
    if wanted_nm is None or given_nm is None or len(wanted_nm) != len(given_nm):
        return None
    order = np.argsort(given_nm, kind="stable")[np.argsort(np.argsort(wanted_nm, kind="stable"))]
    return None if band_mismatch(len(order), wanted_nm, len(order), given_nm[order]) else order


def places_among(whole_nm: Floats | None, some_nm: Floats | None) -> Integers | None:
    """The index of each of `some_nm`, if they are fewer bands of the same camera."""
    if whole_nm is None or some_nm is None or len(some_nm) >= len(whole_nm):
        return None
    shifts = np.abs(whole_nm[:, None] - some_nm)
    places, tolerance = shifts.argmin(axis=0), np.median(np.diff(np.sort(whole_nm))) / 10
    are_own = shifts.min(axis=0).max() <= tolerance and len(set(places)) == len(places)
    return places if are_own else None


def regions_of(kept: Array) -> list[tuple[int, int]]:
    """The first and the last band of each run in a mask."""
    edges = np.flatnonzero(np.diff(kept, prepend=False, append=False)).reshape(-1, 2)
    return [(first, stop - 1) for first, stop in edges.tolist()]
