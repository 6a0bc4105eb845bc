"""k-means, to propose classes for pixels that have none."""

from collections.abc import Callable

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.errors import require
from sorter_models.preprocessing import fit_steps
from sorter_models.preprocessing.reduction import REDUCTIONS
from sorter_models.stages import apply_all
from sorter_models.training.fitting import without_warnings

COUNTS = range(2, 6)

_SILHOUETTE_SAMPLES = 2000


def fit_clusters(
    spectra: Floats, grid_nm: Floats | None, steps: list[str], count: int | None, seed: int
) -> tuple[Callable[[Floats], Integers], dict[int, float]]:
    """What numbers spectra by cluster, darkest first; and the silhouette of each count tried."""
    from sklearn.cluster import KMeans
    from sklearn.metrics import pairwise_distances_argmin, silhouette_score

    stages, features = fit_steps(steps, spectra.astype(float), grid_nm)
    distinct = len(np.unique(features, axis=0))
    counts = [k for k in ([count] if count else COUNTS) if k <= distinct and k < len(features)]
    require(counts, f"it has {distinct} different spectra, too few for that many clusters")
    stages = (*stages, REDUCTIONS["pca"](features, None))
    features = stages[-1].apply(features)
    with without_warnings():
        fits = {k: KMeans(k, n_init=3, random_state=seed).fit(features) for k in counts}
    some = np.random.default_rng(seed).permutation(len(features))[:_SILHOUETTE_SAMPLES]
    scores = {
        k: float(silhouette_score(features[some], fit.labels_[some]))
        if len(set(fit.labels_[some])) > 1
        else 0
        for k, fit in fits.items()
    }
    best = fits[max(scores, key=scores.__getitem__)]
    brightness = [spectra[best.labels_ == n].mean() for n in range(best.n_clusters)]
    centres = best.cluster_centers_[np.argsort(brightness)]
    return lambda x: pairwise_distances_argmin(apply_all(stages, x), centres), scores
