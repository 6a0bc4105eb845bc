"""What a model stores for its values. `Meter` evaluates it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.stages import TINY, Linear, output_size

DARKEST = 1e-6  # of reflectance, so that absorbance stays finite
MAX_VALUES, _MAX_REGRESSORS = 32, 64


def treated(spectra: Floats, *, absorbance: bool, snv: bool = False) -> Floats:
    """The steps that are not linear, for (samples, bands) of reflectance."""
    x: Floats = -np.log10(spectra.clip(min=DARKEST)) if absorbance else spectra
    if snv:
        x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + TINY)
    return x


@dataclass(frozen=True, eq=False)
class Regressor:
    """`z = projection(treated(spectrum))` gives `z[0] + weights @ exp(-|references - z[1:]|^2)`."""

    absorbance: bool
    snv: bool
    projection: Linear
    references: Floats | None = None  # (features, references)
    weights: Floats | None = None

    def __post_init__(self) -> None:
        features, references, weights = (
            len(self.projection.matrix) - 1,
            self.references,
            self.weights,
        )
        if references is None or weights is None:
            fits = references is weights and not features
        else:
            fits = weights.ndim == 1 and references.shape == (features, len(weights))
        require(fits, "a value's arrays do not fit each other")

    def corrected(self, slope: float, bias: float) -> Self:
        matrix, offset = self.projection.matrix.copy(), self.projection.offset.copy()
        matrix[0], offset[0] = slope * matrix[0], slope * offset[0] + bias
        weights = None if self.weights is None else slope * self.weights
        return replace(self, projection=Linear(matrix, offset), weights=weights)


@dataclass(frozen=True, eq=False)
class Extent:
    """The taught spectra's principal components, and how far a spectrum may stray."""

    absorbance: bool
    centre: Floats  # (bands,)
    basis: Floats  # (components, bands), orthonormal
    deviations: Floats  # (components,)
    tested: int  # so many components span the space that the limits are about
    residual_limit: float  # the squared distance from that space
    distance_limit: float  # the squared Mahalanobis distance within it

    def __post_init__(self) -> None:
        require(
            self.centre.ndim == self.deviations.ndim == 1
            and self.basis.shape == (len(self.deviations), len(self.centre))
            and 0 < self.tested <= len(self.basis)
            and (self.deviations > 0).all()
            and min(self.residual_limit, self.distance_limit) > 0,
            "the extent of a value's spectra is damaged",
        )

    @property
    def reflectance(self) -> Floats:
        """Of its centre."""
        return 10**-self.centre if self.absorbance else self.centre

    def measure(self, spectra: Floats) -> tuple[Floats, Floats]:
        """The two squared distances, for (samples, bands) of reflectance."""
        x = treated(spectra, absorbance=self.absorbance) - self.centre
        scores = x @ self.basis[: self.tested].T
        residuals = np.square(x).sum(axis=1) - np.square(scores).sum(axis=1)
        return residuals.clip(min=0), np.square(scores / self.deviations[: self.tested]).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Value:
    """The mean of its regressors. They see the spectrum after `filter`, and `extent` before it."""

    name: str
    regressors: tuple[Regressor, ...]
    extent: Extent
    least: float  # of the taught results
    most: float
    filter: tuple[Linear, ...] = ()  # of a moved model: to a few features, and back to the bands

    def __post_init__(self) -> None:
        check_value_name(self.name)
        require(
            0 < len(self.regressors) <= _MAX_REGRESSORS
            and all(one.projection.size == self.bands for one in self.regressors)
            and len(self.filter) in (0, 2)
            and output_size(self.filter, self.bands) == self.bands
            and self.least < self.most,
            f"the parts of the value {self.name!r} do not fit each other",
        )

    @property
    def bands(self) -> int:
        return len(self.extent.centre)

    def corrected(self, slope: float, bias: float) -> Self:
        """One that gives `slope * value + bias`."""
        regressors = tuple(regressor.corrected(slope, bias) for regressor in self.regressors)
        return replace(self, regressors=regressors)


@dataclass(frozen=True, eq=False)
class Values:
    """They work on the bands that the model keeps or, once it has been moved, on `front` of all."""

    each: tuple[Value, ...]
    front: Linear | None = None

    def __post_init__(self) -> None:
        require(0 < len(self.each) <= MAX_VALUES, f"a model holds 1 to {MAX_VALUES} values")
        require(len(set(self.names)) == len(self.each), "two values have the same name")
        sizes = {value.bands for value in self.each}
        require(
            sizes == {len(self.front.matrix) if self.front else self.bands},
            "the model's values are for different bands",
        )

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(value.name for value in self.each)

    @property
    def bands(self) -> int:
        return self.each[0].bands


def check_value_name(name: str) -> None:
    require(name.strip() and name.isprintable(), f"{name!r} cannot name a value; use plain text")
