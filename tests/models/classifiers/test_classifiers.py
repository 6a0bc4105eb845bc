"""The compiled path from raw counts against scikit-learn on calibrated pixels."""

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis

import sorter
from sorter_models.classifiers.svm import KERNELS, make_estimator
from sorter_models.labelling.pixel_labeller import PixelLabeller
from sorter_models.sensor.calibration import Calibration
from sorter_models.training.choices import Choices
from sorter_models.training.fitting import fit_model
from tests.models.lessons import samples_of
from tests.support import read_image

METHODS = [("gml", None), *(("svm", kernel) for kernel in KERNELS)]


def agreement(raw, calibration, mask, classifier, kernel):
    """Train both on the mask's pixels, and compare them on every pixel."""
    pixels = calibration.reflectance(raw).transpose(0, 2, 1).astype(float)
    # Few enough that the SVM's own cap leaves every one of them in.
    groups = [pixels[mask == value] for value in range(1, mask.max() + 1)]
    spectra = {str(n): group[:: len(group) // 2000 + 1] for n, group in enumerate(groups, 1)}
    model = fit_model(samples_of(spectra), Choices(classifier=classifier, kernel=kernel))
    ours = PixelLabeller(model, calibration).label(raw).labels.ravel()

    samples = np.concatenate(list(spectra.values()))
    targets = np.repeat(np.arange(1, len(spectra) + 1), [len(s) for s in spectra.values()])
    pca = PCA(8, svd_solver="full").fit(samples)
    features = pca.transform(samples)
    priors = np.full(len(spectra), 1 / len(spectra))
    gml = QuadraticDiscriminantAnalysis(priors=priors, tol=1e-15)
    estimator = make_estimator(features, kernel) if kernel else gml
    theirs = estimator.fit(features, targets).predict(pca.transform(pixels.reshape(len(ours), -1)))
    assert len(set(theirs)) == len(spectra)
    return np.mean(ours == theirs)


@pytest.mark.parametrize(("classifier", "kernel"), METHODS)
@pytest.mark.parametrize("scan", ["sweets/sweets.hdr", "jasper/jasperRidge2_R198.hdr"])
def test_real_pixels(data, scan, classifier, kernel):
    recording = sorter.open_recording(data / scan)
    mask = read_image((data / scan).with_name("train-mask.hdr"))
    share = agreement(recording.read(), recording.calibration, mask, classifier, kernel)
    print(f"agreement {share:.5f}")
    assert share >= 0.999


@pytest.mark.parametrize(("classifier", "kernel"), METHODS)
@pytest.mark.parametrize("classes", [2, 5])
def test_overlapping_random_classes(classes, classifier, kernel):
    random = np.random.default_rng(classes)
    mask = random.integers(1, classes + 1, (40, 45))
    centres = random.normal(0, 0.5, (classes + 1, 14))
    raw = random.normal(centres[mask], 1 + mask[..., None] / 5).transpose(0, 2, 1)
    calibration = Calibration.from_scale(14, 45)
    assert agreement(raw.astype(np.float32), calibration, mask, classifier, kernel) >= 0.999
