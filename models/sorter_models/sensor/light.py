"""Following slow changes of the light, from the empty belt or from a white strip.

Every few lines, the empty cells of a coarse grid of bands by pixels are compared with how they
looked at the start. Each zone's trend over time is then smoothed across the belt and the bands.
"""

import math
import statistics
from dataclasses import replace

import numpy as np

from sorter_models.arrays import Array, Floats, Labels
from sorter_models.sensor.calibration import Calibration

LIMIT = 2.0  # the light is followed down to a half, and up to twice

_GROUPS, _BANDS, _COLUMNS, _ZONES = 6, 36, 128, 8
_DARKNESS = 0.004  # of white; so it learns nothing while the lens is covered
_OPEN_SHARE = 0.25
_MARGIN = 2  # columns beside goods, where their shadows fall
_EARLY_LOOKS, _EARLY_SHARE = 30, 0.3  # the first looks come sooner
_FIRST_LOOKS, _KEPT_LOOKS, _LEAST_LOOKS, _LOOKS_A_FIT = 8, 18, 6, 2
# The rest are logarithms of brightness.
_GATE = 0.1  # a cell that is so far from what is expected shows something else than the light
_STRAY, _NOTICEABLE, _STEP = 0.03, 0.03, 0.005
_STIFFNESS = np.diag([0.001, 0.05, 0.2])  # against changes of level, slope and bend


class LightFollower:
    """With a `strip` of pixels, only those are looked at, and the whole width follows them."""

    def __init__(self, calibration: Calibration, strip: slice | None, look_lines: int) -> None:
        self.base, self.strip, self.look_lines = calibration, strip, look_lines
        self._early_lines = math.ceil(_EARLY_SHARE * look_lines)
        self.until_look, self._is_lost, self._is_past_limit = self._early_lines, False, False
        grid = calibration.wavelengths_nm
        ranks = np.argsort(np.argsort(np.arange(calibration.bands) if grid is None else grid))
        groups = min(_GROUPS, calibration.bands)
        bands = np.argsort(ranks)[_spread(calibration.bands, _BANDS, groups)]
        self._pixels = np.arange(calibration.pixels)[strip or slice(None)]
        zones = 1 if strip else min(_ZONES, len(self._pixels))
        self._pixels = self._pixels[_spread(len(self._pixels), _COLUMNS, zones)]
        self._cells = (bands[:, None] * calibration.pixels + self._pixels).reshape(
            groups, -1, len(self._pixels)
        )
        self._dark, self._gain = (
            calibration.dark.take(self._cells),
            calibration.gain.take(self._cells),
        )

        self._along = _shapes(ranks / max(calibration.bands - 1, 1), groups)  # (bands, 3)
        self._across = _shapes(np.linspace(0, 1, calibration.pixels), zones)  # (pixels, 3)
        self._at_groups = self._along[bands].reshape(groups, -1, 3).mean(axis=1)
        self._at_columns = self._across[self._pixels]
        self._at_zones = self._at_columns.reshape(zones, -1, 3).mean(axis=1)
        self._light, self._applied = np.zeros((2, 3, 3))  # weights of the shapes along and across
        self._start, self._seen = np.zeros((groups, len(self._pixels))), np.zeros(len(self._pixels))
        self._first = np.zeros((_FIRST_LOOKS, *self._start.shape))
        self._ratios = np.zeros((_KEPT_LOOKS, zones, groups))
        self._used, self._refused = np.zeros((2, _KEPT_LOOKS, zones), bool)
        self._ages = np.zeros((_KEPT_LOOKS, 1))  # in lines
        self._looks, self._look_lines, self._scatter = 0, self._early_lines, 0.0

    def probe(self, line: Array) -> Floats:
        """What `look` needs of a raw line."""
        probe: Floats = ((line.take(self._cells) - self._dark) * self._gain).sum(axis=1)
        return probe

    def look(self, probe: Floats, labels: Labels) -> Calibration | None:
        """Gives the corrected calibration, when it has changed."""
        self._ages += self._look_lines
        self._ages[self._looks % _KEPT_LOOKS] = 0
        self._look_lines = self.look_lines if self._looks >= _EARLY_LOOKS else self._early_lines
        self.until_look = self._look_lines
        expected = self._at_groups @ self._light @ self._at_columns.T
        is_free = probe.sum(axis=0) > _DARKNESS * self._cells[..., 0].size
        if not self.strip:
            goods = np.convolve(labels[self._pixels] > 0, np.ones(2 * _MARGIN + 1))
            is_free &= goods[_MARGIN:-_MARGIN] == 0
        self._learn_start(probe / np.exp(expected), is_free & (self._seen < _FIRST_LOOKS))
        is_free &= self._seen == _FIRST_LOOKS
        self._note(probe, expected, is_free)
        if self._looks % _LOOKS_A_FIT:
            return None
        self._fit()
        change = np.abs(self._field(self._light - self._applied)).max()
        noticeable = min(
            _NOTICEABLE + 2 * self._scatter, _GATE
        )  # the belt's own unevenness is no fading
        if change < (_STEP if self._applied.any() else noticeable):
            return None
        self._applied = self._light
        return self.calibration

    @property
    def calibration(self) -> Calibration:
        along = (self._along @ -self._applied).astype(np.float32)
        gain = along @ self._across.T.astype(np.float32)
        np.exp(gain, out=gain)
        gain *= self.base.gain
        return replace(self.base, gain=gain)

    @property
    def problem(self) -> str | None:
        if self._is_past_limit:
            return "the light has changed by more than can be made up for"
        if self._is_lost:
            return "the light or the belt has changed too suddenly, or too locally, to be followed"
        return None

    @property
    def correction(self) -> list[float]:
        """The factor on the counts, in each zone across the belt."""
        return [round(math.exp(-value), 3) for value in self._field(self._applied).mean(axis=0)]

    def _field(self, weights: Floats) -> Floats:
        field: Floats = self._at_groups @ weights @ self._at_zones.T
        return field

    def _learn_start(self, probe: Floats, is_new: Array) -> None:
        """Each column's first free looks show how it is meant to be."""
        if len(columns := np.flatnonzero(is_new)):
            self._first[self._seen[columns].astype(int), :, columns] = probe[:, columns].T
            self._seen[columns] += 1
            done = columns[self._seen[columns] == _FIRST_LOOKS]
            looks = self._first[:, :, done]
            levels = looks.sum(axis=1, keepdims=True)
            usual = np.sort(levels, axis=0)[_FIRST_LOOKS // 2]
            is_alike = np.abs(levels - usual) <= _GATE * usual
            self._start[:, done] = (looks * is_alike).sum(axis=0) / is_alike.sum(axis=0)

    def _note(self, probe: Floats, expected: Floats, is_free: Array) -> None:
        """Light changes slowly, so a zone that departs from the others shows dirt or a jam."""
        slot, zones = self._looks % _KEPT_LOOKS, len(self._at_zones)
        self._looks += 1
        usual = self._start * np.exp(expected)
        level = usual.sum(axis=0)
        used = is_free & (np.abs(probe.sum(axis=0) - level) < _GATE * level)
        sums = (np.stack([probe, usual, expected]) * used).reshape(3, len(probe), zones, -1).sum(3)
        counts, free = (cells.reshape(zones, -1).sum(axis=1) for cells in (used, is_free))
        seen, meant = np.where(sums[:2].min(axis=0) > 0, sums[:2], 1)
        changes = np.log(seen / meant).clip(-_GATE, _GATE)
        is_open = free > _OPEN_SHARE * len(is_free) / zones  # a narrow gap is all shadow
        is_used, levels = is_open & (2 * counts > free), changes.mean(axis=0)
        if is_used.any():
            is_used &= np.abs(levels - statistics.median(levels[is_used].tolist())) < _STRAY
        self._used[slot], self._refused[slot] = is_used, is_open & ~is_used
        self._ratios[slot] = (changes + sums[2] / counts.clip(1)).T

    def _fit(self) -> None:
        """A line through each zone's looks gives its light now."""
        ages = self._ages / self.look_lines
        counts = self._used.sum(axis=0)
        self._is_lost = bool((self._refused.sum(axis=0) > 2 * counts + _KEPT_LOOKS / 2).any())
        is_known = (counts >= _LEAST_LOOKS) & (self._used & (ages < _LEAST_LOOKS)).any(axis=0)
        if not is_known.any():
            return
        weights = self._used[:, is_known] / counts[is_known]
        age = (weights * ages).sum(axis=0)
        spread = (weights * (ages - age) ** 2).sum(axis=0) + 1  # few show no trend
        ratios, offsets = self._ratios[:, is_known], ages - age
        mean, slope = (
            np.einsum("lz,lzg->zg", w, ratios) for w in (weights, weights * offsets / spread)
        )
        now, misses = mean - slope * age[:, None], ratios - mean - slope * offsets[..., None]
        self._scatter = math.sqrt(np.einsum("lz,lzg->zg", weights, misses**2).mean())

        zones, groups = self._at_zones[is_known], self._at_groups
        changes = now - self._field(self._light).T[is_known]
        across = np.linalg.solve(zones.T @ zones + _STIFFNESS, zones.T @ changes)
        light = self._light + np.linalg.solve(groups.T @ groups + _STIFFNESS, groups.T @ across.T)
        self._is_past_limit = bool(np.abs(self._field(light)).max() > math.log(LIMIT))
        self._light = self._light if self._is_past_limit else light


def _spread(count: int, most: int, parts: int) -> Array:
    """Evenly spaced indices, as many in each of `parts`."""
    return np.linspace(0, count - 1, min(count, most) // parts * parts).round().astype(int)


def _shapes(places: Floats, known: int) -> Floats:
    """Level, slope and bend over places from 0 to 1, as far as `known` points can tell them."""
    shapes: Floats = np.polynomial.legendre.legvander(2 * places - 1, 2) * (np.arange(3) < known)
    return shapes
