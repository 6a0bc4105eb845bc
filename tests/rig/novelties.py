"""A belt whose pieces have known novelties, and a model that measures them."""

from types import SimpleNamespace

import numpy as np
from scipy.optimize import brentq

import sorter
from tests.support import SPECTRA, WAVELENGTHS, write_envi, write_mask, write_scan

NAMES = ["background", "apple", "pear", "foreign"]
ODD, NEAR, FAR = 0.65, 3.5, 8  # the novelties of a good apple, and of two foreign pieces
BOXES = [np.s_[10 + 30 * row : 30 + 30 * row, 16:48] for row in range(6)]


def write_novel_belt(folder, lesson):
    """An apple, a pear, the odd apple, two foreign pieces, and one that looks like the belt."""
    model = sorter.train(scans=[(lesson.scan, lesson.mask)], classifier="gml")
    sorter.save_model(model, folder / "novel.model")

    def apple_with(novelty):
        def rippled(depth):
            return SPECTRA[1] * (1 - depth * np.cos(2.0 * np.arange(12)))

        return rippled(
            brentq(lambda d: model.novelty_test.measure(rippled(d)[None])[0] - novelty, 0, 1)
        )

    spectra = [SPECTRA[1], SPECTRA[2], *map(apple_with, (ODD, NEAR, FAR)), SPECTRA[0]]
    reflectance, truth = np.tile(SPECTRA[0], (190, 70, 1)), np.zeros((190, 70), np.uint8)
    for box, spectrum, value in zip(BOXES, spectra, (1, 2, 1, 3, 3, 3), strict=True):
        reflectance[box], truth[box] = spectrum, value
    counts = 100 + 3000 * reflectance + np.random.default_rng(1).normal(0, 8, reflectance.shape)
    scan = write_scan(folder / "novel.hdr", 0 * truth)  # for its references
    write_envi(scan, counts.transpose(0, 2, 1).astype(np.uint16), wavelength=WAVELENGTHS)
    mask = write_mask(folder / "truth.hdr", truth + 1, NAMES)
    return SimpleNamespace(scan=scan, mask=mask, truth=truth, model=folder / "novel.model")
