"""Each step, compiled and from raw counts, against SciPy, scikit-learn or PyWavelets."""

import numpy as np
import pytest
import pywt
from scipy.ndimage import gaussian_filter1d
from scipy.signal import savgol_filter
from scipy.stats import zscore
from sklearn import preprocessing

from sorter_models.errors import ModelError
from sorter_models.labelling.chain import Chain
from sorter_models.preprocessing import fit_steps
from sorter_models.preprocessing.grids import resampling
from sorter_models.sensor.calibration import Calibration, Reference
from sorter_models.stages import Linear


def thresholded(x, name="db4"):
    parts = pywt.wavedec(x, name)
    limit = np.median(np.abs(parts[-1]), axis=1) / 0.6745 * np.sqrt(2 * np.log(x.shape[1]))
    return [parts[0], *(pywt.threshold(part, limit[:, None], "hard") for part in parts[1:])]


STATEMENTS = {
    "bands=450-600,drop=500-520": lambda x: x[:, [*range(10, 20), *range(25, 41)]],
    "norm": preprocessing.normalize,
    "snv": lambda x: zscore(x, axis=1),
    "minmax": preprocessing.minmax_scale,
    "maxabs": preprocessing.maxabs_scale,
    "standard": preprocessing.scale,
    "smooth=10": lambda x: savgol_filter(x, 5, 3),
    "smooth=80": lambda x: savgol_filter(x, 17, 3),
    "derivative": lambda x: savgol_filter(x, 9, 3, deriv=1, delta=5),
    "derivative2=20": lambda x: savgol_filter(x, 5, 3, deriv=2, delta=5),
    "wavelet": lambda x: np.hstack(pywt.wavedec(x, "db4")),
    "wavelet=haar,denoise": lambda x: np.hstack(thresholded(x, "haar")),
    "denoise": lambda x: pywt.waverec(thresholded(x), "db4")[:, : x.shape[1]],
    "smooth=10,snv,derivative,norm": lambda x: preprocessing.normalize(
        savgol_filter(zscore(savgol_filter(x, 5, 3), axis=1), 9, 3, deriv=1)
    ),
}


@pytest.mark.parametrize("bands", [63, 66])
@pytest.mark.parametrize("steps", STATEMENTS)
def test_a_step(steps, bands):
    random = np.random.default_rng(0)
    raw = 1500 + 600 * np.sin(np.arange(bands) / 4)[:, None] + random.normal(0, 40, (2, bands, 37))
    raw = raw.astype(np.uint16)
    flats = (Reference(random.normal(level, 5, (bands, 37)), 0) for level in (100, 3000))
    calibration = Calibration.from_references(*flats)
    spectra = np.hstack(calibration.reflectance(raw)).T.astype(float)
    stages, trained_on = fit_steps(steps.split(","), spectra, 400 + 5.0 * np.arange(bands))
    (chain := Chain(calibration, stages, 2)).run(raw)
    expected = STATEMENTS[steps](spectra)
    for ours in (trained_on, np.hstack(chain.features[:, :, :37]).T):
        np.testing.assert_allclose(ours, expected, atol=1e-4 * np.abs(expected).max())


def test_linear_steps_fold_into_one():
    steps = ["bands=420-700", "resample=10", "smooth", "derivative", "wavelet=haar", "standard"]
    stages, _ = fit_steps(
        steps, np.random.default_rng(0).random((9, 64)), 400 + 5.0 * np.arange(64)
    )
    assert [type(stage) for stage in stages] == [Linear]


def test_a_derivative_on_an_unordered_grid_with_a_gap():
    grid = np.random.default_rng(0).permutation([*range(400, 500, 5), *range(800, 900, 7)]) * 1.0
    _, slopes = fit_steps(["derivative"], (grid[None] / 100) ** 3, grid)
    np.testing.assert_allclose(slopes[0], 3 * grid**2 / 1e6)


def test_resampling_is_a_gaussian_convolution_or_an_interpolation():
    fine, coarse = np.arange(400.0, 700), np.arange(450.0, 650, 10)
    spectrum = np.random.default_rng(0).random(300)
    blurred = gaussian_filter1d(spectrum, 10 / 2.3548)[50:250:10]
    np.testing.assert_allclose(resampling(fine, coarse) @ spectrum, blurred, atol=1e-3)
    np.testing.assert_allclose(resampling(coarse, fine) @ blurred, np.interp(fine, coarse, blurred))


def test_the_sum_of_squares_counts_repaired_cells_and_only_kept_bands():
    random = np.random.default_rng(0)
    dark, white = (random.normal(level, 5, (20, 37)) for level in (100, 3000))
    white[3, 5], white[8], white[15], white[:, 30] = 0, 0, 0, 0
    calibration = Calibration.from_references(Reference(dark, 1), Reference(white, 1))
    raw, kept = random.integers(0, 3000, (2, 20, 37), np.uint16), np.arange(20) < 13
    (chain := Chain(calibration, [Linear.of(np.ones((1, 20)))], 2, squared=kept)).run(raw)
    total = chain.first[:, -1] + np.square(chain.first[:, chain.squares : -1]).sum(axis=1)
    expected = np.square(calibration.reflectance(raw)[:, kept]).sum(axis=1)
    np.testing.assert_allclose(total[:, :37], expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ("derivate", "did you mean derivative"),
        ("bands=2000-3000", "leaves none of the bands from 400 to 445"),
        ("bands=red", "not a range"),
        ("smooth=wide", "not a number above 0"),
        ("snv=2", "takes no value"),
        ("wavelet", "10 bands are too few"),
        ("wavelet=haar,smooth", "move that step later"),
    ],
)
def test_mistakes_are_named(steps, cause):
    with pytest.raises(ModelError, match=cause):
        fit_steps(steps.split(","), np.ones((3, 10)), 400 + 5.0 * np.arange(10))
