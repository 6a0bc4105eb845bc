"""Learning the space of the taught spectra, the classes' shapes in it, and their limits."""

from dataclasses import replace

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.classifiers.gml import shrink
from sorter_models.samples import Samples
from sorter_models.stages import unit
from sorter_models.unknown.detector import UnknownDetector

MARGIN = 4.0  # the limits are this many times what taught pixels reach, at a sensitivity of 1

_COMPONENTS = 8
_SHADE, _EDGE = 0.2, 0.25  # deviations of brightness, and of the share of belt in a pixel
CAMERA_NOISE = 0.01  # of reflectance, which a spectrometer's library does not show
_ROUNDING = 2e-6  # of the squared length, in float32
_MOST_CLUSTERS, _LEAST_CLUSTER, _WIDEST_CLUSTER = 4, 100, 0.1  # the last in radians
_MOST_STRETCH = 3
_BLENDS, _BLEND = 5000, -1


def fit_detector(
    samples: Samples, kept: Array, sensitivity: float, principal: Floats | None
) -> UnknownDetector:
    """The limits also hold most pixels of groups that were held out.

    With the `principal` components of the same spectra, the basis is made of those, the mean and a
    flat spectrum. It is all but the same, and adds only two rows to the pass over the raw counts.
    """
    spectra = samples.spectra
    if principal is not None and len(principal) >= _COMPONENTS:
        span = np.linalg.qr(np.vstack([principal, kept, spectra.mean(axis=0) * kept]).T)[0]
        spectra = spectra @ span @ span.T
    detector, owners = _shaped(samples, _basis(spectra, kept))
    residuals, distances = detector.measure(samples.spectra, kept)
    own = _own_distances(distances, owners, samples.targets)
    held_residuals, held_own, folds = residuals.copy(), own.copy(), samples.folds()
    for fold in set(folds.tolist()) - {-1}:
        held = folds == fold
        rest = samples.take(~held)
        trial, trial_owners = _shaped(rest, _basis(rest.spectra, kept))
        held_residuals[held], far = trial.measure(samples.spectra[held], kept)
        held_own[held] = _own_distances(far, trial_owners, samples.targets[held])

    margin = MARGIN / sensitivity
    # A library's specimens differ so much that those held out need no margin on top.
    discount, held_share = (MARGIN, 0.9) if samples.from_library else (1, 0.99)
    constant = max(
        np.quantile(residuals, 0.999), np.quantile(held_residuals, held_share) / discount
    )
    constant += samples.from_library * CAMERA_NOISE**2 * kept.sum()
    # Brighter than any taught pixel, the part that the basis misses grows in proportion.
    lengths = np.square(samples.spectra[:, kept]).sum(axis=1)
    proportional = margin * constant / np.quantile(lengths, 0.99) + _ROUNDING

    limits = {_BLEND: float(np.quantile(distances[:, -1], 0.99)) / sensitivity}  # wide as it is
    nearest = owners[np.where(owners == _BLEND, np.inf, distances).argmin(axis=1)]
    for target in range(len(samples.names)):
        members = samples.targets == target
        # Edge pixels that another class explains better must not stretch this one's limit.
        typical = members & (nearest == target) if (nearest[members] == target).any() else members
        seen = max(float(np.quantile(own[typical], 0.99)), 3 * len(detector.basis))
        # Holding out the only object of a colour says little of how that colour varies.
        most = np.inf if samples.from_library else _MOST_STRETCH * seen
        limits[target] = margin * float(
            np.clip(np.quantile(held_own[typical], 0.9) / discount, seen, most)
        )
    return replace(
        detector,
        residual_limit=np.array([margin * constant, proportional], np.float32),
        distance_limits=np.array([limits[owner] for owner in owners], np.float32),
    )


def more_sensitive(detector: UnknownDetector, factor: float) -> UnknownDetector:
    """As if it had been fitted with that many times its sensitivity."""
    rounding = np.array([0, _ROUNDING], np.float32)
    return replace(
        detector,
        residual_limit=(detector.residual_limit - rounding) / np.float32(factor) + rounding,
        distance_limits=detector.distance_limits / np.float32(factor),
    )


def _own_distances(distances: Floats, owners: Integers, targets: Integers) -> Floats:
    least: Floats = np.where(owners == targets[:, None], distances, np.inf).min(axis=1)
    return least


def _shaped(samples: Samples, basis: Floats) -> tuple[UnknownDetector, Integers]:
    """A detector without limits, and the taught class that each of its own belongs to."""
    points, glint = samples.spectra @ basis.T, basis.sum(axis=1)
    belt = points[samples.targets == 0].mean(axis=0) * samples.has_belt
    groups = []
    for target in range(len(samples.names)):
        members = points[samples.targets == target]
        is_belt = samples.has_belt and target == 0
        groups += [
            (target, cluster)
            for cluster in ([members] if is_belt else _split(members - belt, members))
        ]
    pooled = np.mean([_covariance(group) for _, group in groups], axis=0)
    if len(samples.goods().names) > 1:  # as at edges that no mask has labelled
        groups.append((_BLEND, samples.mixtures(_BLENDS, 0)[0] @ basis.T))
    floor = samples.from_library * CAMERA_NOISE**2 + 1e-8 * np.square(points).mean()

    whitening, shift = [], []
    for target, group in groups:
        mean, is_goods = group.mean(axis=0), target >= samples.has_belt
        ways = np.array([_SHADE * mean, _EDGE * samples.has_belt * (mean - belt)])
        spread = shrink(_covariance(group), pooled, len(group)) + ways.T @ ways
        white = np.linalg.inv(np.linalg.cholesky(spread + floor * np.eye(len(mean))))
        along = white @ glint / np.linalg.norm(white @ glint) * is_goods
        own_share = np.linalg.pinv(np.stack([mean, glint], axis=1))[0]
        cover = (mean - belt) / (np.square(mean - belt).sum() + 1e-30) * is_goods
        whitening.append(np.vstack([white, along @ white, own_share, cover]))
        shift.append([*(-whitening[-1][:-2] @ mean), 0, 1 - cover @ mean])
    arrays = (np.zeros(2), whitening, shift, np.zeros(len(groups)))
    detector = UnknownDetector(basis, *(np.array(values, np.float32) for values in arrays))
    return detector, np.array([target for target, _ in groups])


def _basis(spectra: Floats, kept: Array) -> Floats:
    """A flat spectrum, for glints, and the main directions across it."""
    level = spectra[:, kept].astype(float)
    level -= level.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(level.T @ level)
    count = min(_COMPONENTS, len(variances), int((variances > 1e-12 * variances[-1]).sum()) + 1)
    basis = np.zeros((count, len(kept)))
    basis[:, kept] = np.vstack([unit(np.ones(len(variances))), directions.T[::-1][: count - 1]])
    return basis


def _split(contrasts: Floats, points: Floats) -> list[Floats]:
    """One Gaussian over several colours, as of bruises on four fruits, would hold much else."""
    from sklearn.cluster import KMeans

    directions, weights = unit(contrasts), np.square(contrasts).sum(axis=1) + 1e-30
    clusters = [points]
    for count in range(1, min(_MOST_CLUSTERS, len(points) // _LEAST_CLUSTER) + 1):
        means = KMeans(count, n_init=1, random_state=0).fit(directions, sample_weight=weights)
        if np.bincount(means.labels_, minlength=count).min() >= _LEAST_CLUSTER:
            clusters = [points[means.labels_ == number] for number in range(count)]
        if means.inertia_ / weights.sum() < _WIDEST_CLUSTER**2:
            break
    return clusters


def _covariance(points: Floats) -> Floats:
    return np.atleast_2d(np.cov(points.T, bias=True))
