from collections import Counter
from random import Random

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.tables.library import read_library
from sorter_drivers.wavelength_files import read_wavelengths
from tests.fuzzing.mutations import tries

ROWS = [["class", "400", "500", "600"], ["ore", "0.1", "0.2", "0.3"], ["waste", "5", "6", "7"]]
ODD = [
    "",
    "nm",
    "class",
    "specimen",
    "%",
    "Mean",
    "band",
    "1",
    "2",
    "1e999",
    "-",
    "1,2,3",
    "²",
    "٣",
]


def damaged_table(random):
    rows = [list(row) for row in (ROWS if random.random() < 0.5 else zip(*ROWS, strict=True))]
    for _ in range(random.randrange(5)):
        row = random.choice(rows)
        at = random.randrange(len(row) + 1)
        row[at : at + random.randrange(3)] = random.choices(ODD, k=random.randrange(3))
        if random.random() < 0.3:
            rows.insert(random.randrange(len(rows) + 1), random.choices(ODD, k=random.randrange(6)))
    return "\n".join(map(random.choice(",;\t").join, rows))


def test_a_damaged_table_is_read_or_refused(tmp_path):
    path, outcomes = tmp_path / "t.csv", Counter()
    for seed in tries(1000):
        path.write_text(damaged_table(Random(seed)), encoding="utf-8")
        for read in (
            lambda: np.vstack([*read_library(path).as_reflectance().spectra.values()]),
            lambda: read_wavelengths(path, 3),
        ):
            try:
                assert np.isfinite(read()).all(), seed
                outcomes["read"] += 1
            except DriverError:
                outcomes["refused"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > 100
