import numpy as np
import pytest
from scipy.optimize import nnls

from sorter_models.grading import GRADERS
from sorter_models.labelling.chain import Chain
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import apply_all
from sorter_models.training.fitting import unmix_spectra
from tests.models.lessons import minerals, samples_of

KEPT = np.ones(64, bool)


@pytest.mark.parametrize("classes", [2, 7])
def test_least_squares_equals_scipys(classes):
    spectra = {"background": np.full((20, 64), 0.05), **minerals(classes)}
    samples = samples_of(spectra)
    mixtures = samples.goods().mixtures(300, 0)[0] * 0.7 + 0.01
    members = np.array([rows.mean(axis=0) for rows in spectra.values()]).T
    amounts = np.array([nnls(members, mixture)[0][1:] for mixture in mixtures])
    ours = unmix_spectra(GRADERS["nnls"].fit(samples, KEPT, (), 0), mixtures)
    np.testing.assert_allclose(ours, amounts / amounts.sum(axis=1, keepdims=True), atol=1e-4)


@pytest.mark.parametrize("steps", [(), ("denoise",)])
def test_wavelet_unmixing_searches_every_threshold(steps):
    samples = samples_of(minerals(4))
    grader = GRADERS["wavelet"].fit(samples, KEPT, steps, 0)
    image = samples.mixtures(5 * 40, 1)[0].reshape(5, 40, 64)
    goods = np.random.default_rng(0).random((5, 40)) < 0.8
    (chain := Chain(Calibration.from_scale(64, 40), grader.stages, 5)).run(
        np.ascontiguousarray(image.transpose(0, 2, 1), np.float32)
    )
    ours = np.zeros((5, 4, 40), np.float32)
    memory = np.zeros((2, 4, chain.features.shape[2] + 2), np.float32)
    for span in (slice(2), slice(2, 5)):  # the last line is remembered from call to call
        grader.unmix(chain.features[span], goods[span].astype(np.uint8), memory, ours[span])

    rows = apply_all(grader.stages, image.reshape(-1, 64)).reshape(5, 40, -1)
    matches = (1 - np.linalg.norm(rows[..., :32].reshape(5, 40, 4, 8), axis=3)).clip(min=0)
    matches = np.pad(matches * goods[..., None], ((1, 0), (1, 1), (0, 0)))
    wrong = 0
    for line, pixel in np.ndindex(5, 40):
        own = matches[line + 1, pixel + 1]
        around = np.vstack(
            [matches[line, pixel : pixel + 3], matches[line + 1, [pixel, pixel + 2]]]
        )
        best = (np.inf, np.zeros(4))
        for limit in (*own, *around.max(axis=0)):
            kept = own * ((own >= limit) & (around.max(axis=0) >= limit))
            if kept.any():
                shares = kept / kept.sum()
                error = shares @ grader.gram @ shares - 2 * shares @ rows[line, pixel, 32:]
                best = min(best, (error, shares), key=lambda entry: entry[0])
        wrong += not np.allclose(ours[line, :, pixel], best[1], atol=1e-3)
    assert wrong == 0
    assert (np.count_nonzero(ours, axis=1) > 1).mean() > 0.1
