"""Labelled spectra, and fair ways to draw from them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.labels import BACKGROUND_NAME

FOLDS = 5
GROUPS_AN_INPUT = 1 << 32  # each recording or library has a range of its own


@dataclass(frozen=True, eq=False)
class Samples:
    """If there is a class "background", it is the first."""

    names: tuple[str, ...]
    spectra: Floats  # (samples, bands)
    targets: Integers  # indices into `names`
    groups: Integers  # the same for those of one object, stroke or specimen; -1 between two slabs
    wavelengths_nm: Floats | None = None
    from_library: bool = False  # at least some of them

    @property
    def has_belt(self) -> bool:
        return self.names[0] == BACKGROUND_NAME

    @property
    def counts(self) -> Integers:
        return np.bincount(self.targets, minlength=len(self.names))

    def of(self, target: int) -> Floats:
        return self.spectra.compress(self.targets == target, axis=0)

    def take(self, rows: Array) -> Self:
        parts = {name: getattr(self, name)[rows] for name in ("spectra", "targets", "groups")}
        return replace(self, **parts)

    def goods(self) -> Self:
        if not self.has_belt:
            return self
        kept = self.take(self.targets > 0)
        return replace(kept, names=self.names[1:], targets=kept.targets - 1)

    def at_most(self, per_class: int, in_all: int, seed: int) -> Self:
        """A random draw. What small classes leave of `in_all` goes to the others."""
        counts = self.counts
        quotas = np.arange(1, per_class + 1)
        fitting = np.count_nonzero(np.minimum(counts, quotas[:, None]).sum(axis=1) <= in_all)
        random = np.random.default_rng(seed)
        members = (np.flatnonzero(self.targets == target) for target in range(len(counts)))
        drawn = [random.permutation(rows)[: max(fitting, 2)] for rows in members]
        return self.take(np.sort(np.concatenate(drawn)))

    def folds(self) -> Integers:
        """Each sample's fold. Groups stay whole, and so do inputs where each class has several.

        A class that would be held out whole gets -1.
        """
        inputs, members = (
            self.groups // GROUPS_AN_INPUT,
            np.arange(len(self.names))[:, None] == self.targets,
        )
        has_several = all(len(np.unique(inputs[own & (inputs >= 0)])) > 1 for own in members)
        groups, fold_of = inputs if has_several else self.groups, dict[int, int]()
        for own in members:
            for group in np.unique(groups[own]).tolist():
                fold_of.setdefault(group, len(fold_of) % FOLDS)
        folds = np.array([fold_of[group] for group in groups.tolist()])
        for target in range(len(self.names)):
            if len(set(folds[self.targets == target])) == 1:
                folds[self.targets == target] = -1
        return folds

    def mixtures(self, count: int, seed: int) -> tuple[Floats, Floats]:
        """Linear mixtures of two classes each, a fifth of them pure, and their abundances."""
        random, classes = np.random.default_rng(seed), len(self.names)
        first = np.arange(count) % classes
        second = (first + random.integers(1, classes, count)) % classes
        shares = random.uniform(-0.125, 1.125, (count, 1)).clip(0, 1)
        order, starts = np.argsort(self.targets), np.cumsum(self.counts) - self.counts
        a, b = (
            self.spectra[order[starts[c] + random.integers(self.counts[c])]]
            for c in (first, second)
        )
        pure = np.eye(classes)
        return shares * a + (1 - shares) * b, shares * pure[first] + (1 - shares) * pure[second]
