"""Linear maps from a spectrum to a few features: PCA, a basis, fuzzy sets, or none."""

from collections.abc import Callable

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.stages import TINY, Linear

DEFAULT_COMPONENTS = 8

_BASIS, _LIBRARY_BASIS, _FEW_SPECTRA = 16, 32, 160


def variance_shares(spectra: Floats) -> Floats:
    """Each principal component's share of the variance, largest first: the scree plot."""
    require(len(spectra) > 1, "one spectrum is too little to train on; add more")
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(spectra.T)))[::-1].clip(min=0)
    require(variances.sum() > 0, "every training pixel has the same spectrum; check the recording")
    shares: Floats = variances / variances.sum()
    return shares


def _count(components: float | None, most: int, limit: str) -> int:
    if components is None:
        return min(DEFAULT_COMPONENTS, most)
    require(
        components >= 1 and float(components).is_integer(),
        f"components must be a whole number, or for PCA a share below 1, not {components:g}",
    )
    require(components <= most, f"{components:g} components are more than {limit} allow")
    return int(components)


def _fit_pca(spectra: Floats, components: float | None) -> Linear:
    from sklearn.decomposition import PCA

    samples, bands = spectra.shape
    if components is not None and 0 < components < 1:
        kept = components
    else:
        kept = _count(components, min(samples, bands), f"{bands} bands and {samples} pixels")
    pca = PCA(kept, svd_solver="covariance_eigh").fit(spectra)
    return Linear(pca.components_.copy(), -pca.components_ @ pca.mean_)


def _fit_basis(spectra: Floats, components: float | None) -> Linear:
    """Orthonormal and not centred, so that it keeps angles. Few spectra can afford a larger one.

    Bright spectra count no more than the median one, and the noise of dark ones is not blown up.
    """
    samples, bands = spectra.shape
    usual = _BASIS if samples > _FEW_SPECTRA else _LIBRARY_BASIS
    most = min(samples, bands)
    count = _count(components or min(usual, most), most, f"{bands} bands and {samples} pixels")
    lengths = np.linalg.norm(spectra, axis=1, keepdims=True)
    even = spectra / np.maximum(lengths, np.median(lengths) + TINY)
    return Linear.of(np.linalg.eigh(even.T @ even)[1].T[::-1][:count].copy())


def _fit_fuzzy(spectra: Floats, components: float | None) -> Linear:
    bands = spectra.shape[1]
    count = _count(components, bands, f"{bands} bands")
    spacing = bands / count
    centres = (np.arange(count) + 0.5) * spacing
    memberships = 1 - np.abs(np.arange(bands) - centres[:, None]) / spacing
    return Linear(memberships.clip(min=0), np.zeros(count))


def _fit_none(spectra: Floats, components: float | None) -> Linear:
    require(components is None, "the reduction 'none' keeps every band; leave out the components")
    bands = spectra.shape[1]
    return Linear(np.eye(bands), np.zeros(bands))


REDUCTIONS: dict[str, Callable[[Floats, float | None], Linear]] = {
    "pca": _fit_pca,
    "basis": _fit_basis,
    "fuzzy": _fit_fuzzy,
    "none": _fit_none,
}
