import numpy as np
import pytest

from sorter_models.arrays import RAW_TYPES, aligned_zeros
from sorter_models.errors import ModelError
from sorter_models.kernels.vectors import padded
from sorter_models.labelling.projection import Projection
from sorter_models.sensor.calibration import Calibration, Reference


def calibration_of(dark, white):
    return Calibration.from_references(Reference.average([dark]), Reference.average([white]))


def references(bands, pixels, random):
    dark = random.uniform(5, 6, (4, bands, pixels))
    return dark, dark + random.uniform(150, 200, (bands, pixels))


def test_the_formula_with_references_averaged_over_their_lines():
    random = np.random.default_rng(0)
    dark, white = references(9, 7, random)
    raw = random.uniform(0, 200, (3, 9, 7))
    expected = (raw - dark.mean(0)) / (white.mean(0) - dark.mean(0))
    np.testing.assert_allclose(calibration_of(dark, white).reflectance(raw), expected, atol=1e-6)


def test_dead_cells_bands_and_pixels_are_repaired():
    dark, white = references(9, 7, np.random.default_rng(0))
    raw = dark.mean(0) + np.linspace(0.1, 0.9, 9)[:, None] * (white - dark)
    white[:, 2, 3] = 255  # saturated
    white[:, 5], white[:, :, 6] = dark[:, 5], dark[:, :, 6]
    raw[:, 2, 3] = raw[:, 5] = raw[:, :, 6] = 255
    calibration = calibration_of(dark, white)
    assert calibration.dead_cells == 1 + 7 + 9 - 1
    error = calibration.reflectance(raw) - np.linspace(0.1, 0.9, 9)[:, None]
    assert np.abs(error).max() < 1e-5


def test_useless_references_are_refused():
    dark, white = references(9, 7, np.random.default_rng(0))
    for pair, cause in (
        ((white, dark), "swapped"),
        ((dark, dark), "barely above dark in 100%"),
        ((dark, np.full_like(white, 4095)), "saturated in 100%"),
        ((dark, white[:, :, :5]), r"\(9, 7\).*\(9, 5\)"),
    ):
        with pytest.raises(ModelError, match=cause):
            calibration_of(*pair)


@pytest.mark.parametrize("seed", range(32))
def test_the_fused_pass_equals_calibrating_and_then_reducing(seed):
    random = np.random.default_rng(seed)
    bands, pixels, features = (int(random.integers(1, most)) for most in (60, 100, 27))
    dark, white = references(bands, pixels, random)
    if bands > 6 and pixels > 6:
        dead = random.random((bands, pixels)) < 0.03
        dead[random.integers(bands)] = dead[:, random.integers(pixels)] = True
        white[:, dead] = dark[:, dead]
    calibration = calibration_of(dark, white)
    matrix = random.normal(size=(features, bands)) * (random.random((features, bands)) < 0.4)
    offset = random.normal(size=features)
    if seed % 3 == 0:  # a row that is a blend of others
        matrix[-1] = random.normal(size=features) @ matrix / features
    kind = sorted(RAW_TYPES, key=str)[seed] if seed < 4 else np.uint16
    least = 0 if np.dtype(kind).kind == "u" else -50
    raw = random.uniform(least, 255, (3, bands, pixels)).astype(kind)

    out = aligned_zeros(3, features, padded(pixels))
    Projection(calibration, matrix, offset).apply(raw, out)
    expected = matrix @ calibration.reflectance(raw) + offset[:, None]
    np.testing.assert_allclose(out[:, :, :pixels], expected, atol=4e-5)
