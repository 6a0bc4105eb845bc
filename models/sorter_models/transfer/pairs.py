"""Standards as both instruments saw them, and their cross-validation."""

from dataclasses import dataclass

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.transfer.corrections import CORRECTIONS

TIE = 1.05  # a simpler correction is taken whose error is within this factor of the best

_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Pairs:
    """Both are on the model's bands. Rows after the first `count` are never held out."""

    home: Floats
    here: Floats
    order: Integers  # of the bands, by wavelength
    count: int

    @property
    def held_out(self) -> list[Array]:
        rows = np.arange(len(self.home))
        return [(rows % _FOLDS == n) & (rows < self.count) for n in range(min(_FOLDS, self.count))]

    def corrected(self, name: str, held: Array) -> Floats:
        """All of them, by a correction that has not seen those that are `held`."""
        return CORRECTIONS[name](self.here[~held], self.home[~held], self.order).apply(self.here)

    def unseen(self, name: str) -> Floats:
        spectra = self.corrected(name, np.zeros(len(self.home), bool))
        for held in self.held_out:
            spectra[held] = self.corrected(name, held)[held]
        return spectra
