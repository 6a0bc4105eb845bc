"""Which lines of a reference are what it should be: on the panel, or behind the shutter."""

import logging
from collections.abc import Iterator

import numpy as np

from sorter.errors import SorterError
from sorter_drivers.lines import Array, LineStore, read_blocks
from sorter_models.sensor.calibration import Reference

log = logging.getLogger("sorter")

_STRIPS = 8  # across the width, as a panel's edge may lie on a slant
_STEADY, _ALIKE, _FLICKER, _BELT = 0.9, 0.03, 0.7, 0.5  # of the panel's brightness
_GLINT = 1.25
_LEAK = 0.02  # of white, as light in a dark line
_FEWEST_LINES, _MOST_CHANGES = 3, 4
_REMEDY = "record it again, or keep its good lines with `sorter convert --lines FIRST-LAST`"


def average_dark(origin: str, store: LineStore, white: LineStore) -> Reference:
    """A shutter takes some lines to close."""
    levels = _levels(store).mean(axis=1)
    if len(present := levels[levels != 0]):
        least = np.quantile(present, 0.1, method="lower")
        brightest = _levels(white).mean(axis=1).max()
        lit = levels - least > max(_LEAK * (brightest - least), _ALIKE * abs(least))
        if lit.any() and brightest > present.max() / 2:
            if (~lit).sum() < lit.sum():
                raise SorterError(f"the lines of {origin} differ, and most are not dark; {_REMEDY}")
            log.warning("%s: leaving out its %s, which are not dark", origin, _listed(lit))
            return Reference.average(_only(store, ~lit))
    return Reference.average(read_blocks(store))


def average_white(origin: str, store: LineStore, dark: Reference) -> Reference:
    """A panel that rides on the belt leaves the view."""
    levels = _levels(store)
    present = (
        np.count_nonzero(levels, axis=1) > 0
    )  # the others are missing, which `Reference` knows
    levels = levels[present] - _strips(dark.mean[None])
    kept = present.copy()
    if len(levels) > 1 and (tops := _tops(levels)).max() > _LEAK * np.abs(dark.mean).mean():
        lit = tops > _BELT * tops.max()  # a narrow panel leaves the outer strips on the belt
        kept[present] = _on_panel(origin, (levels[:, lit] / tops[lit]))
    if (kept != present).any():
        message = "%s: leaving out its %s, which differ from those on the panel"
        log.warning(message, origin, _listed(present & ~kept))
    return Reference.average(_only(store, kept | ~present))


def _tops(levels: Array) -> Array:
    """Each strip's brightest level that is more than a glint."""
    ordered = np.sort(levels, axis=0)
    tops, usual = ordered[-min(2, (len(levels) + 1) // 2)], ordered[len(levels) * 9 // 10 - 1]
    is_glint = (tops < _GLINT * usual).all() and len(levels) >= 10
    chosen: Array = usual if is_glint else tops
    return chosen


def _on_panel(origin: str, shares: Array) -> Array:
    least, most = shares.min(axis=1), shares.max(axis=1)
    steady: Array = (least > _STEADY) & (most < 1 / _STEADY)
    flickers = np.count_nonzero(np.diff(steady)) > _MOST_CHANGES and least.min() > _FLICKER
    if steady.all() or flickers:
        return np.ones(len(shares), bool)
    if steady.any():
        away = np.abs(shares - np.median(shares[steady], axis=0)).max(axis=1)
        kept: Array = steady & (away <= max(_ALIKE, 2 * np.median(away[steady])))
        between = ~kept & (least > _BELT)
        if kept.mean() >= 0.5 or (kept.sum() >= _FEWEST_LINES and between.sum() < kept.sum() / 2):
            return kept
    raise SorterError(
        f"the lines of {origin} differ, from {least.min():.0%} to {most.max():.0%} of its "
        f"brightest, as if they leave the panel or the lamps change; {_REMEDY}"
    )


def _levels(store: LineStore) -> Array:
    return np.concatenate([_strips(block) for block in read_blocks(store)])


def _strips(block: Array) -> Array:
    """(lines, strips)"""
    strips = np.array_split(block.mean(axis=1, dtype=float), min(_STRIPS, block.shape[2]), axis=1)
    return np.stack([strip.mean(axis=1) for strip in strips], axis=1)


def _only(store: LineStore, kept: Array) -> Iterator[Array]:
    start = 0
    for block in read_blocks(store):
        yield block[kept[start : (start := start + len(block))]]


def _listed(lines: Array) -> str:
    runs = np.flatnonzero(np.diff(lines, prepend=False, append=False)).reshape(-1, 2).tolist()
    spans = [f"{start} to {stop - 1}" if stop > start + 1 else str(start) for start, stop in runs]
    return f"lines {', '.join(spans[:4])}{' and others' * (len(spans) > 4)}"
