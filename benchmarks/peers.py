"""PCA(8) + GML with the libraries that people use today, all in float32 where they allow it.

Each is trained on the same pixels and votes with scikit-image.
"""

import logging

import numpy as np
import onnxruntime
import spectral
from skl2onnx import to_onnx
from sklearn.pipeline import make_pipeline

from sorter import defaults
from sorter.bench.peer import LibrarySorter
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.sensor.calibration import Calibration


class SpectralPython(LibrarySorter):
    def __init__(self, calibration: Calibration, spectra: Floats, labels: Integers) -> None:
        super().__init__(calibration, spectra, labels)
        spectral.settings.show_progress = False
        logging.getLogger("spectral").setLevel(logging.WARNING)
        components = spectral.principal_components(spectra[:, None]).reduce(num=8)
        matrix, mean = components.eigenvectors.T.real, components.mean
        # Taking the mean off after the product spares a pass over all bands.
        self._transform = spectral.LinearTransform(
            matrix.astype(np.float32), post=(-matrix @ mean).astype(np.float32)
        )
        features = self._transform(spectra)[:, None]
        classes = spectral.create_training_classes(features, labels[:, None] + 1)
        self._classifier = spectral.GaussianClassifier(classes)

    def classify(self, raw: Array) -> Array:
        features = self._transform(self.spectra(raw))[None]
        return self._classifier.classify_image(features).reshape(len(raw), -1) - 1


class OnnxRuntime(LibrarySorter):
    """scikit-learn's pipeline as skl2onnx exports it, after calibration in NumPy."""

    def __init__(self, calibration: Calibration, spectra: Floats, labels: Integers) -> None:
        super().__init__(calibration, spectra, labels.astype(np.int64))
        graph = to_onnx(make_pipeline(self.pca, self.gml), spectra[:1], options={"zipmap": False})
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = onnxruntime.InferenceSession(graph.SerializeToString(), options)
        self._dark, self._gain = calibration.dark.T.copy(), calibration.gain.T.copy()

    def classify(self, raw: Array) -> Array:
        spectra = raw.transpose(0, 2, 1).astype(np.float32, order="C")  # as the runtime needs it
        spectra -= self._dark
        spectra *= self._gain
        (labels,) = self._session.run(["label"], {"X": spectra.reshape(-1, raw.shape[1])})
        return labels.reshape(len(raw), -1)


class NumpyByHand(LibrarySorter):
    """Preallocated, with dark folded into an offset, and the window vote for every line.

    It follows no objects.
    """

    def __init__(self, calibration: Calibration, spectra: Floats, labels: Integers) -> None:
        super().__init__(calibration, spectra, labels)
        pca, gml, pixels = self.pca, self.gml, calibration.pixels
        self._matrix = pca.components_.astype(np.float32)
        self._offset = self._matrix @ (-calibration.dark * calibration.gain - pca.mean_[:, None])
        whitening = [(r / np.sqrt(s)).T for r, s in zip(gml.rotations_, gml.scalings_, strict=True)]
        self._whitening = np.vstack(whitening).astype(np.float32)
        shifts = [-white @ mean for white, mean in zip(whitening, gml.means_, strict=True)]
        self._shift = np.concatenate(shifts).astype(np.float32)[:, None]
        self._penalty = np.log(gml.scalings_).sum(axis=1, keepdims=True).astype(np.float32)
        self._scaled = np.empty_like(calibration.gain)
        self._features = np.empty((8, pixels), np.float32)
        self._white = np.empty((self.classes, 8, pixels), np.float32)
        self._window = np.zeros((defaults.WINDOW_LINES, pixels), np.uint8)

    def classify(self, raw: Array) -> Array:
        return np.array([self._classify_line(line) for line in raw])

    def sort(self, raw: Array) -> Array:
        voted = np.empty((len(raw), raw.shape[2]), np.uint8)
        for out, line in zip(voted, raw, strict=True):
            self._window[:-1] = self._window[1:]
            self._window[-1] = self._classify_line(line)
            out[:] = self.vote(self._window, rows=-1)
        return voted

    def _classify_line(self, line: Array) -> Array:
        np.multiply(line, self.calibration.gain, out=self._scaled)
        np.matmul(self._matrix, self._scaled, out=self._features)
        self._features += self._offset
        white = self._white.reshape(-1, line.shape[1])
        np.matmul(self._whitening, self._features, out=white)
        white += self._shift
        return (np.einsum("cfp,cfp->cp", self._white, self._white) + self._penalty).argmin(axis=0)
