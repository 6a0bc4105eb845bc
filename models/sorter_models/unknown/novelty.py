"""The test of a piece: how far the shape of its spectrum lies from those of the taught classes."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.stages import Linear, unit

FEATURES = 32  # at most


@dataclass(frozen=True, eq=False)
class NoveltyTest:
    """A shape is `front` of a spectrum, at unit length, so brightness plays no part.

    Its novelty is its least distance from a class, or from a blend of two. The whitenings are
    scaled so that the limit is 1.
    """

    front: Linear
    centres: Floats  # (classes, features)
    whitening: Floats  # (classes, features, features)
    blend_whitening: Floats  # (features, features)
    piece_pixels: float  # a typical specimen's area

    def __post_init__(self) -> None:
        classes, features = len(self.centres), len(self.front.matrix)
        require(
            features <= FEATURES
            and self.centres.shape == (classes, features)
            and self.whitening.shape == (classes, features, features)
            and self.blend_whitening.shape == (features, features)
            and self.piece_pixels > 0,
            "the arrays for novelty do not fit each other",
        )

    def measure(self, spectra: Floats) -> Floats:
        """The novelty of each of (samples, bands). `NoveltyMeter` gives the same on a line."""
        shapes = unit(self.front.apply(spectra.astype(float)))
        pairs = zip(self.centres, self.whitening, strict=True)
        distances = [np.linalg.norm((shapes - own) @ white.T, axis=1) for own, white in pairs]
        points, corners = shapes @ self.blend_whitening.T, self.centres @ self.blend_whitening.T
        for pair in map(np.array, combinations(corners, 2)):
            shares = points @ np.linalg.pinv(pair)
            misses = np.linalg.norm(points - shares @ pair, axis=1)
            distances.append(np.where(shares.min(axis=1) > 0, misses, np.inf))
        least: Floats = np.min(distances, axis=0)
        return least
