"""Learning the size and shape of single pieces from pictures in which some may touch."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sorter_models.arrays import Array
from sorter_models.labels import UNKNOWN
from sorter_models.splitting.pieces import (
    LEAST_PIXELS,
    MOST_ASPECT,
    MOST_PIXELS,
    USUAL_PATCH,
    USUAL_SPREAD,
    USUAL_WAIST,
    Pieces,
    usual_pieces,
)
from sorter_models.votes.images import split_image

_FEW, _MANY, _MOST = 3, 20, 400  # pieces; more than the last of a class are not looked at
_LEAST_SINGLE_SHARE = 0.05  # of a class's area; less that is smooth may be only crumbs
_LEAST_CLASS_SHARE = 0.02  # a class that has less of the area may be only stray pixels
_CRUMB = 1 / 12  # of the size that most of the material has
_BAY_RADII, _LEAST_BAY_PIXELS = 0.13, 2.0
_ALIKE = 1.4  # the upper quartile of the areas over the lower
_LEAST_SPREAD, _ROOM = 1.4, 1.1
_WAISTS = (USUAL_WAIST, 0.65, 0.55, 0.45, 0.35, 0.25, 0.1)
_SMALL_PERCENTILE, _VISIBLE = 5, 0.55  # so much of a small piece is still a piece in a heap
_HEAPED = 0.15  # where less of the material lies alone, that is mostly small pieces and pairs
_ROUNDS, _LARGE_PERCENTILE = 3, 95
_OVER_PARTS, _STRAY_PERCENTILE = 1.5, 85
_LEAST_PATCH, _MOST_PATCH = 0.12, 0.75  # of the typical area


@dataclass(frozen=True, eq=False)
class _Thing:
    mask: Array
    area: int
    counts: Array  # of its pixels, by label
    is_smooth: bool  # two things that touch have two bays in their outline; a bent one has one


def fit_pieces(images: Iterable[Array], classes: int = 0) -> tuple[Pieces | None, int]:
    """From label images. Also how many lay alone; with none, the size is a guess from lobes.

    With the number of `classes`, the pieces are also split by class.
    """
    images = list(images)
    by_class = _things(images)
    if not by_class:
        return None, 0
    totals = {key: sum(thing.area for thing in things) for key, things in by_class.items()}
    least_total = _LEAST_CLASS_SHARE * sum(totals.values())
    by_class = {key: things for key, things in by_class.items() if totals[key] >= least_total}
    singles = [thing for things in by_class.values() for thing in _singles(things)]
    goods, alone = sum(map(np.count_nonzero, images)), sum(thing.area for thing in singles)
    is_heaped = classes > 0 and alone < _HEAPED * goods and len(singles) < _MOST
    if is_heaped or not singles:
        things = [thing for things in by_class.values() for thing in _without_crumbs(things)]
        guess = usual_pieces(_in_range(_lobe_area(things)), classes)
        if is_heaped and (found := _from_heaps(images, guess.typical_pixels, classes)):
            return found, len(singles)
        if not singles:
            return guess, 0
    areas = np.array([thing.area for thing in singles])
    spread = _ROOM * areas.max() / np.median(areas)
    least = _LEAST_SPREAD if len(singles) >= _MANY else USUAL_SPREAD
    pieces = Pieces(
        _in_range(float(np.median(areas))),
        round(float(np.clip(spread, least, 100)), 2),
        aspect=_aspect(singles),
        least_patches=_least_patches(singles, classes),
    )
    lobed = [thing for thing in singles if not thing.is_smooth]
    for waist in _WAISTS if lobed else ():
        pieces = replace(pieces, waist=waist)
        if split_image(_in_a_row(lobed), pieces).max() <= 1.01 * len(lobed):
            break
    return pieces, len(singles)


def _from_heaps(images: list[Array], guess: float, classes: int) -> Pieces | None:
    """Split them by a guess, and learn from the smooth pieces. Some of those are still pairs.

    Only outlines count, because stray labels would make the pieces smaller in each round.
    """
    from skimage.measure import regionprops

    pieces = Pieces(guess)
    for _ in range(_ROUNDS):
        found = [
            _Thing(r.image, int(r.area), _counts(image, r), True)
            for image in images
            for r in regionprops(split_image(image.clip(max=1), pieces, LEAST_PIXELS))[:_MOST]
            if _bays(r) < 2
        ]
        if len(found := found and _without_crumbs(found)) < _MANY:
            return None
        areas = [thing.area for thing in found]
        typical, large = np.percentile(areas, [50, _LARGE_PERCENTILE])
        pieces = Pieces(
            _in_range(typical),
            round(float(np.clip(_ROOM * large / typical, USUAL_SPREAD, 100)), 2),
            least_patches=_least_patches(found, classes),
            aspect=_aspect(found),
        )
    return pieces


def _counts(image: Array, region: Any) -> Array:
    return np.bincount(image[region.slice][region.image], minlength=UNKNOWN + 1)


def _things(images: Iterable[Array]) -> dict[int, list[_Thing]]:
    """The components by their commonest label. Those at an image's edge count only if none else."""
    from skimage.measure import label, regionprops

    inner: dict[int, list[Any]] = {}
    outer: dict[int, list[Any]] = {}
    for image in images:
        for region in regionprops(label(image > 0, connectivity=2)):
            if region.area >= LEAST_PIXELS:
                top, left, bottom, right = region.bbox
                is_inner = min(top, left, len(image) - bottom, image.shape[1] - right) > 0
                counts = _counts(image, region)
                found = inner if is_inner else outer
                found.setdefault(int(counts.argmax()), []).append((region, counts))
    return {
        key: [_Thing(r.image, int(r.area), counts, _bays(r) < 2) for r, counts in regions[:_MOST]]
        for key, regions in (inner or outer).items()
    }


def _bays(region: Any) -> int:
    from scipy import ndimage

    hull, filled = np.pad(region.image_convex, 1), np.pad(region.image_filled, 1)
    deep = max(_LEAST_BAY_PIXELS, _BAY_RADII * np.sqrt(region.area / np.pi))
    bays = ndimage.label(hull & ~filled)[0]
    return len(set(bays[ndimage.distance_transform_edt(hull) > deep].tolist()) - {0})


def _singles(things: list[_Thing]) -> list[_Thing]:
    """Things of one size are single whatever their shape: clumps come in many sizes."""
    sizable = _without_crumbs(things)
    areas = [thing.area for thing in sizable]
    lower, upper = np.percentile(areas, [25, 75])
    if len(sizable) >= 2 * _FEW and upper < _ALIKE * lower:
        return [thing for thing in sizable if thing.is_smooth or thing.area < _ALIKE * upper]
    smooth = [thing for thing in things if thing.is_smooth]
    if sum(thing.area for thing in smooth) < _LEAST_SINGLE_SHARE * sum(areas):
        return []
    return _without_crumbs(smooth)


def _without_crumbs(things: list[_Thing]) -> list[_Thing]:
    areas = np.sort([thing.area for thing in things])
    middle = areas[np.searchsorted(np.cumsum(areas), areas.sum() / 2)]
    return [thing for thing in things if thing.area > _CRUMB * middle]


def _aspect(singles: list[_Thing]) -> float:
    """Pieces lie every way, so a bias towards one axis is that of the pixels."""
    spreads = np.array([np.argwhere(thing.mask).std(axis=0) + 0.3 for thing in singles])
    logs = np.log(spreads[:, 0] / spreads[:, 1])
    error = 3 * logs.std() / np.sqrt(len(logs))
    if len(logs) < _FEW or abs(logs.mean()) < max(error, np.log(1.2)):
        return 1
    return round(float(np.clip(np.exp(logs.mean()), 1 / MOST_ASPECT, MOST_ASPECT)), 4)


def _least_patches(singles: list[_Thing], classes: int) -> tuple[float, ...]:
    """A patch must be larger than what its class takes of other pieces: strays, veins, bruises."""
    areas = [thing.area for thing in singles]
    shares = np.array([thing.counts for thing in singles]) / np.median(areas)
    small = np.percentile(areas, _SMALL_PERCENTILE) / np.median(areas)
    of_pieces, winners = np.clip(_VISIBLE * small, _LEAST_PATCH, USUAL_PATCH), shares.argmax(axis=1)
    found = []
    for label in range(1, classes + 1):
        parts = np.append(shares[winners != label, label], 0)
        if label in winners:  # missing such a piece is worse than cutting another now and then
            least = max(of_pieces, _OVER_PARTS * np.percentile(parts, _STRAY_PERCENTILE))
        else:
            least = max(USUAL_PATCH, _OVER_PARTS * parts.max())
        found.append(round(float(min(least, _MOST_PATCH)), 2))
    return tuple(found)


def _lobe_area(things: list[_Thing]) -> float:
    """That of the discs which fit into the outline where it reaches farthest out."""
    from scipy import ndimage
    from skimage.morphology import convex_hull_image

    radii = []
    for thing in things:
        mask = np.pad(ndimage.binary_fill_holes(thing.mask), 1)
        depth = ndimage.distance_transform_edt(mask)
        tips = np.argwhere(mask & (ndimage.distance_transform_edt(convex_hull_image(mask)) < 1.5))
        inside = np.argwhere(mask)
        for tip in tips[:: len(tips) // 100 + 1]:
            covers = np.hypot(*(inside - tip).T) <= depth[mask] + 0.5
            radii.append(depth[mask][covers].max())
    return float(np.pi * np.median(radii) ** 2)


def _in_a_row(things: list[_Thing]) -> Array:
    widest = max(thing.mask.shape[1] for thing in things) + 2
    rows = [np.pad(t.mask, ((1, 1), (1, widest - 1 - t.mask.shape[1]))) for t in things]
    return np.concatenate(rows).astype(np.uint8)


def _in_range(area: float) -> float:
    return float(np.clip(round(area), LEAST_PIXELS, MOST_PIXELS))
