"""Small simulated fruit with a sugar content, made without the product's simulator."""

import csv
from types import SimpleNamespace

import numpy as np

from tests.support import write_envi

GRID = np.linspace(700, 1000, 41)
PIXELS, SIDE, PITCH, BELT = 96, 20, 31, 0.04
QUICK = ["absorbance", "pls"]


def spectra_for(sugars, seed=0, grid=GRID):
    """Each fruit also has its own water, pigment and brightness."""
    water, pigment, level = np.random.default_rng(seed).normal(1, 0.1, (3, len(sugars), 1))
    bands = [
        np.exp(-0.5 * ((grid - at) / width) ** 2) for at, width in ((910, 25), (970, 35), (700, 60))
    ]
    absorbed = 0.01 * np.reshape(sugars, (-1, 1)) * bands[0] + 0.4 * water * bands[1]
    return 0.6 * level * np.exp(-absorbed - 0.3 * pigment * bands[2])


def write_rows(path, *rows, **options):
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **options).writerows(rows)
    return path


def write_table(path, spectra, grid=GRID, **columns):
    rows = zip(*columns.values(), *np.transpose(spectra), strict=True)
    return write_rows(path, [*columns, *grid], *rows)


def library(path, count=40, seed=0, noise=1e-4, through=lambda spectra: spectra, grid=GRID):
    random = np.random.default_rng([seed, 1])
    sugars = random.uniform(6, 16, count).round(2)
    spectra = through(spectra_for(sugars, seed, grid)) + random.normal(0, noise, (count, len(grid)))
    write_table(path, spectra, grid, specimen=[f"f{n}" for n in range(count)], sugar=sugars)
    return SimpleNamespace(path=path, sugars=sugars, spectra=spectra)


def laid_out(spectra, side=SIDE, pitch=PITCH):
    """Reflectance (lines, bands, pixels) of squares in rows, and their centres."""
    across = (PIXELS - 3) // pitch
    image = np.full((-(-len(spectra) // across) * PITCH + 10, spectra.shape[1], PIXELS), BELT)
    centres = []
    for number, spectrum in enumerate(spectra):
        line, pixel = 5 + number // across * PITCH + number % across, 3 + number % across * pitch
        image[line : line + side, :, pixel : pixel + side] = spectrum[:, None]
        centres.append((line + side // 2, pixel + side // 2))
    return image, centres


def write_counts(header, image, seed=0, grid=GRID):
    """With its references, through a camera whose cells all differ."""
    dark, span = np.random.default_rng(0).uniform(
        [[[90]], [[2500]]], [[[110]], [[3100]]], (2, *image.shape[1:])
    )
    for prefix, level in (("DARKREF_", dark), ("WHITEREF_", dark + span)):
        write_envi(
            header.with_name(prefix + header.name), level[None].astype("f4"), wavelength=grid
        )
    counts = dark + span * image + np.random.default_rng(seed).normal(0, 3, image.shape)
    return write_envi(header, counts.round().astype(np.uint16), wavelength=grid)


def scan(header, sugars, seed=0):
    """A recording, and beside it the laboratory's table."""
    image, centres = laid_out(spectra_for(sugars, seed))
    rows = [(*centre, sugar) for centre, sugar in zip(centres, sugars, strict=True)]
    table = write_rows(header.with_suffix(".csv"), ("line", "pixel", "sugar"), *rows)
    return SimpleNamespace(
        path=write_counts(header, image, seed),
        table=table,
        sugars=np.array(sugars),
        centres=centres,
    )
