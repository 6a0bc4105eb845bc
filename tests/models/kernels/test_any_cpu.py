"""The kernels on any shape, and the same again as other CPUs would compile them."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from sorter_models.kernels.vectors import LANES
from sorter_models.labelling.pixel_labeller import PixelLabeller
from sorter_models.labels import UNKNOWN
from sorter_models.samples import Samples
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import apply_all
from sorter_models.training.choices import Choices
from sorter_models.training.fitting import complete, fit_model

TESTS = Path(__file__).parents[2]
OTHER_CPUS = {16: ("haswell", "+avx,+avx2,+fma"), 8: ("generic", "")}


@pytest.mark.parametrize(
    ("pixels", "bands", "components"), [(1, 1, 1), (7, 17, 3), (33, 40, 8), (100, 33, 19)]
)
def test_labels_are_those_of_the_formulas(pixels, bands, components):
    assert int(os.environ.get("EXPECTED_LANES", LANES)) == LANES
    random = np.random.default_rng(bands)
    means = random.uniform(0.1, 0.9, (4, bands))
    targets = np.arange(1200) % 3
    spectra = means[targets] + random.normal(0, 0.01, (1200, bands))
    samples = Samples(("a", "b", "c"), spectra, targets, np.arange(1200) // 30)
    choices = Choices(components=components, unknown=1)
    model = complete(fit_model(samples, choices), samples, choices)

    shares = random.dirichlet([0.1] * 4, 300 * pixels)  # the fourth material was not taught
    counts = (1000 * (shares @ means + random.normal(0, 0.01, (len(shares), bands)))).astype("u2")
    raw = counts.reshape(300, pixels, bands).transpose(0, 2, 1)
    labels = PixelLabeller(model, Calibration.from_scale(bands, pixels, 1000)).label(raw).labels

    x, gml, detector = counts / 1000, model.classifier, model.unknown
    white = np.einsum("cij,nj->nci", gml.whitening, apply_all(model.stages, x)) + gml.shift
    expected = 1 + (np.square(white).sum(axis=2) + gml.log_determinant).argmin(axis=1)
    residuals, distances = detector.measure(x, model.kept)
    least, share = detector.residual_limit
    outside = residuals > np.maximum(least, share * np.square(x).sum(axis=1))
    expected[outside | (distances >= detector.distance_limits).all(axis=1)] = UNKNOWN
    assert len(set(expected)) >= 3
    assert np.mean(labels.ravel() == expected) >= 0.999


@pytest.mark.parametrize("lanes", OTHER_CPUS)
@pytest.mark.slow
def test_narrower_vectors_and_checked_indices(lanes):
    if platform.machine() != "x86_64" or lanes > LANES:
        pytest.skip("this CPU cannot run that code")
    if lanes == LANES == 16:
        pytest.skip("the other tests run that code")
    name, features = OTHER_CPUS[lanes]
    cpu = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": features, "EXPECTED_LANES": str(lanes)}
    tests = [f"{__file__}::test_labels_are_those_of_the_formulas"]
    if name == "generic":  # the compiling is paid for once, for two purposes
        cpu["NUMBA_BOUNDSCHECK"] = "1"
        tests += [TESTS / "formats", TESTS / "fuzzing/test_model_files.py"]
        tests += [
            f"{TESTS}/sorting/test_values.py::test_values_do_not_depend_on_batches_or_threads"
        ]
        tests += ["-k", "not (v2 or brings_the_belt or takes_up)"]  # .ci/run checks the splitter
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *tests],
        env=os.environ | cpu,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
