"""Non-negative least squares against each class's mean spectrum, and the belt's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Array, Floats, Integers, Labels
from sorter_models.errors import require
from sorter_models.grading.base import Grader
from sorter_models.kernels.compiled import kernel, kernel_part
from sorter_models.samples import Samples
from sorter_models.stages import Linear, Stage

_RIDGE = 1e-10  # of the Gram matrix's mean diagonal, for classes that depend on each other


@dataclass(frozen=True, eq=False)
class LeastSquaresGrader(Grader):
    """The goods' amounts are scaled to sum to one, so that shade and edges do not count."""

    stages: tuple[Stage, ...]  # to orthonormal coordinates, which float32 holds well
    members: Floats  # (rows, classes and belt) in those coordinates
    classes: int

    def __post_init__(self) -> None:
        require(
            self.members.ndim == 2
            and 0 < self.classes <= self.members.shape[1] <= self.classes + 1,
            "the grader's arrays do not fit each other",
        )

    @classmethod
    def fit(cls, samples: Samples, kept: Array, steps: Sequence[str], seed: int) -> Self:
        means = [
            samples.of(target).mean(axis=0, dtype=float) for target in range(len(samples.names))
        ]
        basis, members = np.linalg.qr((np.roll(means, -samples.has_belt, axis=0) * kept).T)
        return cls((Linear.of(basis.T * kept),), members, len(means) - samples.has_belt)

    @property
    def shape(self) -> tuple[int, int]:
        return self.classes, len(self.members)

    def unmix(self, rows: Floats, labels: Labels, before: Floats, out: Floats) -> None:
        gram = self.members.T @ self.members
        count = len(gram)
        gram += np.eye(count) * (_RIDGE * gram.trace() / count + 1e-300)
        work = (np.zeros((3, count)), np.zeros((count, count)), np.zeros(count, np.int64))
        _unmix(rows, labels, np.ascontiguousarray(self.members.T), gram, work, out)


@kernel
def _unmix(
    rows: Floats,
    labels: Labels,
    members: Floats,
    gram: Floats,
    work: tuple[Floats, Floats, Integers],
    out: Floats,
) -> None:
    vectors, root, free = work
    amounts, pulls, trial = vectors[0], vectors[1], vectors[2]
    for line in range(len(labels)):
        for pixel in range(labels.shape[1]):
            if labels[line, pixel] == 0:
                continue
            for member in range(len(members)):
                pulls[member] = 0
                for row in range(members.shape[1]):
                    pulls[member] += members[member, row] * rows[line, row, pixel]
            if pixel == 0 or labels[line, pixel - 1] == 0:
                amounts[:] = 0  # otherwise the neighbour's answer is a good start
            _solve(gram, pulls, amounts, trial, root, free)
            total = amounts[: out.shape[1]].sum()
            for member in range(out.shape[1] if total > 0 else 0):
                out[line, member, pixel] = amounts[member] / total


@kernel_part
def _solve(
    gram: Floats, pulls: Floats, amounts: Floats, trial: Floats, root: Floats, free: Integers
) -> None:
    """Lawson and Hanson's active set method, from any start that is not negative."""
    entering = -1
    for _ in range(6 * len(gram)):
        count = 0
        for member in range(len(gram)):
            if amounts[member] > 0 or member == entering:
                free[count] = member
                count += 1
        _solve_free(gram, pulls, free[:count], root, trial)
        step, leaving, entering = 1.0, -1, -1
        for at in range(count):
            now = amounts[free[at]]
            if trial[at] < 0 and now / (now - trial[at]) < step:
                step, leaving = now / (now - trial[at]), free[at]
        for at in range(count):
            amounts[free[at]] += step * (trial[at] - amounts[free[at]])
        if leaving >= 0:
            amounts[leaving] = 0
            continue
        steepest = 0.0
        for member in range(len(gram)):
            slope = pulls[member] - 1e-12 * abs(pulls[member])
            for at in range(count):
                slope -= gram[member, free[at]] * amounts[free[at]]
            if amounts[member] <= 0 and slope > steepest:
                steepest, entering = slope, member
        if entering < 0:
            return


@kernel_part
def _solve_free(gram: Floats, pulls: Floats, free: Integers, root: Floats, out: Floats) -> None:
    """Cholesky's method, on the free members alone."""
    for i in range(len(free)):
        for j in range(i + 1):
            rest = gram[free[i], free[j]]
            for k in range(j):
                rest -= root[i, k] * root[j, k]
            root[i, j] = 1 / np.sqrt(rest) if i == j else rest * root[j, j]
        rest = pulls[free[i]]
        for k in range(i):
            rest -= root[i, k] * out[k]
        out[i] = rest * root[i, i]
    for i in range(len(free) - 1, -1, -1):
        for k in range(i + 1, len(free)):
            out[i] -= root[k, i] * out[k]
        out[i] *= root[i, i]
