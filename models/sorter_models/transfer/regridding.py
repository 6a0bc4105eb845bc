"""Resampling between a model's bands and another instrument's."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.errors import ModelError, require
from sorter_models.model import Model
from sorter_models.preprocessing.grids import covered, resampling
from sorter_models.sensor.bands import describe_bands

_MOST_UNSEEN = 0.1  # of the model's bands


@dataclass(frozen=True, eq=False)
class Regridding:
    there: Floats  # (the model's bands, the new ones)
    back: Floats
    model_order: Integers  # these two sort the bands by wavelength
    new_order: Integers
    wavelengths_nm: Floats | None  # the new ones
    unseen: int = 0  # the model's bands that lie beyond them

    @classmethod
    def between(cls, model: Model, bands: int, wavelengths_nm: Floats | None) -> Self:
        ours, theirs = model.wavelengths_nm, wavelengths_nm
        both = f"{describe_bands(model.bands, ours)}, and this has {describe_bands(bands, theirs)}"
        if ours is None or theirs is None:
            require(bands == model.bands, f"the model has {both}; only wavelengths can match them")
            return cls(np.eye(bands), np.eye(bands), np.arange(bands), np.arange(bands), theirs)
        unseen = int(np.count_nonzero(model.kept & ~covered(theirs, ours)))
        if unseen > _MOST_UNSEEN * model.kept.sum():
            raise ModelError(
                f"the model has {both}, which leaves {unseen} of them unseen; train it with "
                f"--preprocess bands={theirs.min():g}-{theirs.max():g}"
            )
        orders = np.argsort(ours, kind="stable"), np.argsort(theirs, kind="stable")
        return cls(resampling(theirs, ours), resampling(ours, theirs), *orders, theirs, unseen)
