"""Spectra with a laboratory's results."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.values.parts import treated

_COMMON = 0.15  # of the samples


@dataclass(frozen=True, eq=False)
class Assays:
    """A sample is one spectrum, or a lot: several, each with a share in its result."""

    spectra: Floats  # (spectra, bands) of reflectance
    owners: Integers  # each spectrum's sample, in rising order
    shares: Floats
    results: Floats  # (samples,)
    specimens: list[str]  # the same for the samples of one specimen

    @classmethod
    def of_singles(cls, spectra: Floats, results: Floats, specimens: list[str]) -> Self:
        return cls(spectra, np.arange(len(spectra)), np.ones(len(spectra)), results, specimens)

    @classmethod
    def of_lot(cls, spectra: Floats, weights: Floats, result: float, name: str) -> Self:
        owners = np.zeros(len(spectra), np.int64)
        return cls(spectra, owners, weights / weights.sum(), np.array([result]), [name])

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        firsts = np.cumsum([0, *(len(part.results) for part in parts)])
        return cls(
            np.concatenate([part.spectra for part in parts], dtype=float),
            np.concatenate([part.owners + at for part, at in zip(parts, firsts, strict=False)]),
            np.concatenate([part.shares for part in parts]),
            np.concatenate([part.results for part in parts]),
            [specimen for part in parts for specimen in part.specimens],
        )

    @property
    def has_lots(self) -> bool:
        return len(self.spectra) > len(self.results)

    def pooled(self, rows: Floats) -> Floats:
        """From a row for each spectrum to one for each sample."""
        starts = np.searchsorted(self.owners, np.arange(len(self.results)))
        means: Floats = np.add.reduceat((rows.T * self.shares).T, starts)
        return means

    def groups(self) -> Integers:
        """To be held out together: a specimen's samples, and what seem to be its replicates.

        Those have the same result, and follow each other or have the most similar spectra.
        """
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components
        from sklearn.neighbors import NearestNeighbors

        rows, spectra = np.arange(count := len(self.results)), self.pooled(self.spectra)
        _, ties, sizes = np.unique(self.results, return_inverse=True, return_counts=True)
        is_rare = (
            sizes[ties] <= _COMMON * count
        )  # unlike a grade from 1 to 3, or a limit of detection
        partners = [_first_alike(np.array(self.specimens)), _first_alike(spectra)]
        if count > 1:
            shapes = treated(spectra, absorbance=False, snv=True)
            nearest = NearestNeighbors(n_neighbors=1).fit(shapes).kneighbors()[1][:, 0]
            for others in (nearest, (rows - 1).clip(0)):
                partners.append(np.where(is_rare & (ties[others] == ties), others, rows))
        places = np.tile(rows, len(partners)), np.concatenate(partners)
        groups: Integers = connected_components(coo_array((places[0] + 1, places), (count, count)))[
            1
        ]
        return groups


def _first_alike(rows: Array) -> Integers:
    _, firsts, which = np.unique(rows, return_index=True, return_inverse=True, axis=0)
    return firsts[which.ravel()]
