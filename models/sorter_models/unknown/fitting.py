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
# Deviations: of brightness, of the belt's share in a pixel, and of the lamp's colour at its ends.
_ANY_SHADE, _BELT_SHADE, _EDGE, _TILT = 10, 0.2, 0.25, 0.02
_FLOOR = 0.006  # of a spectrum's length, in any direction
_LEAST_NOISE = 0.05  # of a class's spread; it also holds the light that neighbours throw on shade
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
    detector, owners = _shaped(samples, _basis(spectra, kept), kept)
    residuals, distances = detector.measure(samples.spectra, kept)
    own = _own_distances(distances, owners, samples.targets)
    held_residuals, held_own, folds = residuals.copy(), own.copy(), samples.folds()
    for fold in set(folds.tolist()) - {-1}:
        held = folds == fold
        rest = samples.take(~held)
        trial, trial_owners = _shaped(rest, _basis(rest.spectra, kept), kept)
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

    usual = 3 * len(detector.basis)  # what 998 in 1,000 of a Gaussian reach in 8 dimensions
    limits = {_BLEND: usual / sensitivity}  # blends vary so much that they need no margin
    nearest = owners[np.where(owners == _BLEND, np.inf, distances).argmin(axis=1)]
    for target in range(len(samples.names)):
        members = samples.targets == target
        # Edge pixels that another class explains better must not stretch this one's limit.
        typical = members & (nearest == target) if (nearest[members] == target).any() else members
        seen = max(float(np.quantile(own[typical], 0.99)), usual)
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


def _shaped(samples: Samples, basis: Floats, kept: Array) -> tuple[UnknownDetector, Integers]:
    """A detector without limits, and the taught class that each of its own belongs to."""
    points, flat, identity = samples.spectra @ basis.T, basis.sum(axis=1), np.eye(len(basis))
    belt = points[samples.targets == 0].mean(axis=0) * samples.has_belt
    residuals = np.square(samples.spectra[:, kept].astype(float)).sum(1) - np.square(points).sum(1)
    noise = max(np.median(residuals), 0) / max(kept.sum() - len(basis), 1)  # a band's variance
    noise += samples.from_library * CAMERA_NOISE**2 + 1e-8 * np.square(points).mean()
    groups = [
        (target, cluster)
        for target in range(samples.has_belt, len(samples.names))
        for cluster in _split(points[samples.targets == target], belt)
    ]
    pooled = np.mean([_spread_of_shapes(group) for _, group in groups], axis=0)
    if len(samples.goods().names) > 1:  # as where two pieces meet, or in a vein
        blends = samples.goods().mixtures(_BLENDS, 0)[0] @ basis.T
        groups.append((_BLEND, unit(blends) * np.median(np.linalg.norm(blends, axis=1))))

    whitening, shift, noise_shares = [], [], []
    tilt = (basis * np.linspace(-_TILT, _TILT, len(kept))) @ basis.T
    for target, group in groups:
        mean = group.mean(axis=0)
        squared = mean @ mean + 1e-30
        shapes = shrink(_spread_of_shapes(group), pooled, len(group)) + pooled * (target == _BLEND)
        ways = np.array([_ANY_SHADE * mean, _EDGE * belt, tilt @ mean])
        white = whiten(squared * shapes + ways.T @ ways + (noise + _FLOOR**2 * squared) * identity)
        own_share = np.linalg.pinv(np.stack([mean, flat], axis=1))[0]
        whitening.append(np.vstack([white, unit(white @ flat) @ white, own_share, mean / squared]))
        shift.append(np.zeros(len(basis) + 3))
        noise_shares.append(np.clip(noise * np.square(white).sum() / len(basis), _LEAST_NOISE, 1))
    owners = [target for target, _ in groups]
    if samples.has_belt:  # it has no glints, and its spread is the same in any shade
        spread = _covariance(points[samples.targets == 0]) + _BELT_SHADE**2 * np.outer(belt, belt)
        white = np.pad(whiten(spread + noise * identity), ((0, 3), (0, 0)))
        whitening, shift = [white, *whitening], [-white @ belt, *shift]
        noise_shares, owners = [1, *noise_shares], [0, *owners]
    arrays = (np.zeros(2), whitening, shift, np.zeros(len(owners)), noise_shares)
    detector = UnknownDetector(basis, *(np.array(values, np.float32) for values in arrays))
    return detector, np.array(owners)


def whiten(spreads: Floats) -> Floats:
    whitening: Floats = np.linalg.inv(np.linalg.cholesky(spreads))
    return whitening


def _spread_of_shapes(points: Floats) -> Floats:
    """Across their mean direction, at unit length. Bright points count for more."""
    direction = unit(points.mean(axis=0))
    across = points - np.outer(points @ direction, direction)
    spread: Floats = across.T @ across / (np.square(points @ direction).sum() + 1e-30)
    return spread


def _basis(spectra: Floats, kept: Array) -> Floats:
    """A flat spectrum, for glints, and the main directions across it."""
    level = spectra[:, kept].astype(float)
    level -= level.mean(axis=1, keepdims=True)
    variances, directions = np.linalg.eigh(level.T @ level)
    count = min(_COMPONENTS, len(variances), int((variances > 1e-12 * variances[-1]).sum()) + 1)
    basis = np.zeros((count, len(kept)))
    basis[:, kept] = np.vstack([unit(np.ones(len(variances))), directions.T[::-1][: count - 1]])
    return basis


def _split(points: Floats, belt: Floats) -> list[Floats]:
    """One Gaussian over several colours, as of bruises on four fruits, would hold much else."""
    from sklearn.cluster import KMeans

    directions, weights = unit(points - belt), np.square(points - belt).sum(axis=1) + 1e-30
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
