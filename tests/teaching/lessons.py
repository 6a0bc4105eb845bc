"""A small scan of two classes, of which the second has any spectrum."""

import itertools

import numpy as np

import sorter
from tests.support import write_envi, write_mask

GRID = np.linspace(900, 1700, 24)
BASE = 0.5 + 0.1 * np.sin(GRID / 150)
DIP = np.exp(-(((GRID - 1250) / 70) ** 2))
# Brightness alone parts it from the first class without fault, and its shape nearly so.
DARKER = 0.75 * BASE * (1 - 0.014 * DIP)
LABELS = np.zeros((60, 80), np.uint8)
for number, (line, pixel) in enumerate(itertools.product(range(4, 60, 20), range(4, 80, 20))):
    LABELS[line : line + 12, pixel : pixel + 12] = 1 + number % 2


def lesson(folder, second, light=1, seed=0):
    spectra = np.array([0.05 + 0 * BASE, BASE, second])[LABELS]
    random = np.random.default_rng(seed)
    spectra = light * spectra * random.normal(1, 0.015, (*LABELS.shape, 1))
    cube = (spectra + random.normal(0, 0.003, spectra.shape)).astype(np.float32)
    scan = write_envi(folder / f"{seed}.hdr", cube.transpose(0, 2, 1), wavelength=GRID)
    return scan, write_mask(folder / f"{seed}-mask.hdr", LABELS + 1, ["background", "a", "b"])


def right_share(model, folder, second, light):
    recording = sorter.open_recording(lesson(folder, second, light, seed=1)[0])
    labels = sorter.Pipeline(model, recording.calibration).feed(recording.read()).pixels
    return np.mean((labels == LABELS)[LABELS > 0])
