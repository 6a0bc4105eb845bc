"""Unmixing from the matches of wavelet target detection."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Array, Floats, Labels, aligned_zeros
from sorter_models.classifiers.targets import MIXTURES, MOST_FEATURES, TargetDetector, match
from sorter_models.errors import require
from sorter_models.grading.base import Grader
from sorter_models.kernels.compiled import kernel, kernel_part
from sorter_models.kernels.vector_maths import maximum, minimum
from sorter_models.kernels.vectors import LANES, fma, load, splat, store, where_less
from sorter_models.preprocessing import fit_steps, parse_step
from sorter_models.samples import Samples
from sorter_models.stages import Linear, Stage, apply_all, fold


@dataclass(frozen=True, eq=False)
class WaveletGrader(Grader):
    """Its rows are the detector's deviations, then the spectrum's product with each target."""

    stages: tuple[Stage, ...]
    gram: Floats  # (classes, classes) of the targets

    def __post_init__(self) -> None:
        require(self.gram.shape == (len(self.gram),) * 2, "the grader's arrays do not fit")

    @classmethod
    def fit(cls, samples: Samples, kept: Array, steps: Sequence[str], seed: int) -> Self:
        goods, select = samples.goods(), Linear.of(np.eye(len(kept))[kept])
        given = dict(map(parse_step, steps))
        own = ["norm", f"wavelet={given.get('wavelet') or given.get('denoise', '')}"]
        own += ["denoise"] * ("denoise" in given)
        stages, features = fit_steps(own, select.apply(goods.spectra), None)
        targets = np.array([features[goods.targets == c].mean(0) for c in range(len(goods.names))])
        mixtures, abundances = goods.mixtures(MIXTURES, seed)
        mixed = apply_all([select, *stages], mixtures)
        front = TargetDetector.from_mixtures(targets, mixed, abundances).front()
        last = Linear(np.vstack([front.matrix, targets]), np.pad(front.offset, (0, len(targets))))
        return cls(fold([select, *stages, last]), (targets @ targets.T).astype(np.float32))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.gram), len(self.gram) * (MOST_FEATURES + 1)

    def unmix(self, rows: Floats, labels: Labels, before: Floats, out: Floats) -> None:
        classes, width = len(self.gram), rows.shape[2]
        wanted = np.pad(labels, ((0, 0), (0, width - labels.shape[1])))
        abundances = np.zeros((len(labels), classes, width), np.float32)
        _unmix(rows, wanted, self.gram, before, aligned_zeros(2 * classes, LANES), abundances)
        out[:] = abundances[:, :, : out.shape[2]]


@kernel
def _unmix(
    rows: Floats, labels: Labels, gram: Floats, memory: Floats, scratch: Floats, out: Floats
) -> None:
    """`memory` holds this line's matches and the last one's, with a margin of zeros each side."""
    classes, width, stride = len(gram), labels.shape[1], memory.shape[2]
    matches, earlier = memory[0], memory[1]
    strengths, shares = scratch[:classes], scratch[classes:]
    for line in range(len(labels)):
        for pixel in range(0, width, LANES):
            match(rows[line], pixel, classes, matches, pixel + 1, stride)
            for at in range(pixel + 1, matches.size, stride):
                store(matches, at, where_less(0, load(labels[line], pixel), load(matches, at), 0))
        products = rows[line][classes * MOST_FEATURES :]
        for pixel in range(0, width, LANES):
            for index in range(classes):
                at = index * stride + pixel + 1
                around = maximum(load(matches, at - 1), load(matches, at + 1))
                for side in range(-1, 2):
                    around = maximum(around, load(earlier, at + side))
                # A match is dropped by a threshold above either itself or its neighbourhood.
                store(strengths, index * LANES, minimum(load(matches, at), around))
            least, best = splat(np.inf), splat(0)
            for index in range(classes):
                limit = load(strengths, index * LANES)
                _share_out(matches, pixel + 1, strengths, limit, shares)
                error = _error(shares, products, pixel, gram)
                best = where_less(error, least, limit, best)
                least = minimum(error, least)
            _share_out(matches, pixel + 1, strengths, best, shares)
            for index in range(classes):
                store(out[line, index], pixel, load(shares, index * LANES))
        for index in range(classes):
            for at in range(stride):
                earlier[index, at] = matches[index, at]


@kernel_part
def _share_out(matches: Floats, at: int, strengths: Floats, limit: Any, shares: Floats) -> None:
    """Drop the matches that are weaker than `limit`, and scale the rest to sum to one."""
    total = splat(1e-30)
    for index in range(len(shares)):
        kept = where_less(load(strengths, index * LANES), limit, 0, load(matches[index], at))
        store(shares, index * LANES, kept)
        total = total + kept
    for index in range(len(shares)):
        store(shares, index * LANES, load(shares, index * LANES) / total)


@kernel_part
def _error(shares: Floats, products: Floats, pixel: int, gram: Floats) -> Any:
    """The squared error of the reconstruction, less the spectrum's own squared length."""
    error = splat(0)
    for index in range(len(gram)):
        pull = load(products[index], pixel) * -2.0
        for other in range(len(gram)):
            pull = fma(load(shares, other * LANES), gram[index, other], pull)
        error = fma(load(shares, index * LANES), pull, error)
    return error
