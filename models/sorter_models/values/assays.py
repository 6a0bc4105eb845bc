"""Spectra with a laboratory's results."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Floats, Integers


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
        """To be held out together: a specimen's samples, and copies of one spectrum."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        count, specimens = len(self.results), np.unique(self.specimens, return_inverse=True)[1]
        copies = np.unique(self.pooled(self.spectra), axis=0, return_inverse=True)[1].ravel()
        links = coo_array((np.ones(count), (specimens, count + copies)), shape=(2 * count,) * 2)
        groups: Integers = np.unique(connected_components(links)[1][specimens], False, True)[1]
        return groups
