"""The sorting stage as a careful user would build it from scikit-learn and scikit-image."""

import numpy as np
from skimage.measure import label
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

from sorter import defaults
from sorter.recordings.recording import Recording
from sorter_drivers.cubes.masks import Mask
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.sensor.calibration import Calibration


class LibrarySorter:
    """Works in float32 on blocks of lines, with one vote a block.

    That is less work than the sorter's: it repairs no dead cells, its window does not slide,
    and it follows no object from one block to the next.
    """

    def __init__(self, calibration: Calibration, spectra: Floats, labels: Integers) -> None:
        self.calibration = calibration
        self.classes = int(labels.max()) + 1
        self.pca = PCA(8).fit(spectra)
        priors = np.full(self.classes, 1 / self.classes, np.float32)
        self.gml = QuadraticDiscriminantAnalysis(priors=priors, tol=1e-12)
        self.gml.fit(self.pca.transform(spectra), labels)

    def spectra(self, raw: Array) -> Floats:
        """Reflectance as (pixels of all lines, bands)."""
        lines, bands, pixels = raw.shape
        reflectance = np.empty((bands, lines, pixels), np.float32)  # so that no copy transposes it
        np.subtract(raw.transpose(1, 0, 2), self.calibration.dark[:, None], out=reflectance)
        reflectance *= self.calibration.gain[:, None]
        return reflectance.reshape(bands, -1).T

    def classify(self, raw: Array) -> Array:
        labels: Array = self.gml.predict(self.pca.transform(self.spectra(raw)))
        return labels.reshape(len(raw), -1)

    def vote(self, labels: Array, rows: int | slice = slice(None)) -> Array:
        """These `rows` of `labels`, after a vote over all of them."""
        components, count = label(labels > 0, connectivity=2, return_num=True)
        cells = (components * self.classes + labels).ravel()
        tallies = np.bincount(cells, minlength=(count + 1) * self.classes).reshape(count + 1, -1)
        won = tallies.max(axis=1) > defaults.WINNING_SHARE * tallies.sum(axis=1)
        return np.where(
            won[components[rows]], tallies.argmax(axis=1)[components[rows]], labels[rows]
        )

    def sort(self, raw: Array) -> Array:
        return self.vote(self.classify(raw))


def training_pixels(recording: Recording, mask: Mask) -> tuple[Floats, Integers]:
    """Spectra of every third line, and their labels from 0."""
    lines = [recording.reflectance(n, n + 1)[0].T for n in range(0, recording.lines, 3)]
    return np.concatenate(lines), mask.labels[::3].ravel() - 1
