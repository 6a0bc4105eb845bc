"""One library, saved in many ways, gives the same spectra and classes or is refused."""

import csv
from collections import Counter
from random import Random

import numpy as np
import pytest

from sorter_drivers.errors import DriverError
from sorter_drivers.tables.library import read_library
from sorter_drivers.tables.table import Table
from tests.fuzzing.mutations import tries

NAMES = [
    ("flint", "red chalk", "Möhre"),
    ("1", "2", "3"),
    ("6061", "7075", "2024"),
    ("PE", "ABS", "PA6"),
]
TITLES = ["Scans of 2026-03-01", "Instrument: NIR 512, slit 50 µm", "", "12 scans averaged"]
EXTRAS = {
    "": lambda n: n,
    "Sample ID": lambda n: f"S{100 + n}",
    "Lot": lambda n: 4100 + 3 * n,
    "Water (%)": lambda n: 7.5 + n % 4,
    "Date": lambda n: f"2026-03-{1 + n // 4:02}",
    "Site": lambda n: ("north", "south")[n % 2],
}


def written(value, places, decimal, groups):
    return f"{value:,.{places}f}".translate({44: groups, 46: decimal})


def save(path, random):
    """Gives the classes, wavelengths and values that it holds, and the options that say how."""
    grid = random.choice([400, 950, 1100]) + random.choice([2, 10, 25]) * np.arange(
        random.choice([4, 9, 40])
    )
    names = [*random.choice(NAMES)] * random.choice([1, 2, 5])
    names = sorted(names) if random.random() < 0.5 else names
    noise = np.random.default_rng(random.randrange(1000)).uniform(-1, 1, (len(names), len(grid)))
    quantity = random.choice(["reflectance", "percent", "absorbance", "counts"])
    top, places = {
        "percent": (80, random.choice([1, 3])),
        "counts": (random.choice([2000, 30000]), 0),
    }.get(quantity, (0.9, random.choice([3, 5])))
    values = np.round(top * (0.6 + 0.3 * noise), places)

    decimal, separator = random.choice(".,"), random.choice(",;\t| ")
    groups = random.choice(["", "", " ", "'", ",."[decimal == ","]])
    if groups == "." and separator in ", ":  # what parts cells so writes a decimal point
        separator = ";"
    cells = [[written(value, places, decimal, groups) for value in row] for row in values]
    layout, heading = (
        random.choice(["rows", "columns", "long"]),
        random.choice(["class", "Variety", "what"]),
    )
    extras = random.sample(sorted(EXTRAS), random.choice([0, 0, 1, 2]))
    fields = {heading: names, **{key: [*map(EXTRAS[key], range(len(names)))] for key in extras}}
    order = random.sample(sorted(fields), len(fields))
    about = [[fields[key][n] for key in order] for n in range(len(names))]
    form = random.choice(["{}", "{}", "{} nm", "X{}", "wl_{}"] if layout == "rows" else ["{}"])
    bands, axis = [*map(form.format, grid)], random.choice(["nm", "Wavelength", "Wave"])
    rows = [[*order, *bands], *(own + row for own, row in zip(about, cells, strict=True))]
    if layout == "columns":
        rows = [*zip(*rows, strict=True)]
        if not extras and random.random() < 0.7:
            heading = random.choice([axis, axis, ""])
            rows[0] = [heading, *names]
    elif layout == "long":
        rows = [[*order, axis, "value"]]
        pairs = [(n, band) for n in range(len(names)) for band in range(len(grid))]
        pairs = sorted(pairs, key=lambda pair: pair[::-1]) if random.random() < 0.5 else pairs
        rows += [[*about[n], bands[band], cells[n][band]] for n, band in pairs]
    titles = random.sample(TITLES, random.choice([0, 0, 1, 3]))
    titles += ["Mode: Absorbance"] * (quantity == "absorbance")
    with path.open(
        "w", encoding=random.choice(["utf-8", "utf-8-sig", "utf-16"]), newline=""
    ) as file:
        file.writelines(title + "\r\n" for title in titles)
        quoting = (
            csv.QUOTE_ALL if separator == " " and "" in (*order, heading) else csv.QUOTE_MINIMAL
        )
        csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
    values = {"percent": values / 100, "absorbance": 10.0 ** -values.clip(max=9)}.get(
        quantity, values
    )
    mark = "point" if decimal == "." else "comma"
    table = Table(
        path, layout=layout, class_column=heading or None, decimal=mark, quantity=quantity
    )
    return np.array(names), grid, values, table


def check(library, names, grid, values):
    assert [*library.spectra] == [*dict.fromkeys(names.tolist())]
    assert library.wavelengths_nm.tolist() == grid.tolist()
    for name, spectra in library.as_reflectance().spectra.items():
        assert spectra == pytest.approx(values[names == name])


def test_it_is_never_read_as_another_and_options_settle_each_refusal(tmp_path):
    outcomes, path = Counter(), tmp_path / "library.csv"
    for seed in tries(400):
        *expected, table = save(path, Random(seed))
        try:
            try:
                check(read_library(path), *expected)
                outcomes["read"] += 1
            except DriverError:
                outcomes["refused"] += 1
            check(read_library(table), *expected)
        except (AssertionError, DriverError) as error:
            error.add_note(f"seed {seed}: {vars(table)}")
            raise
    assert outcomes["read"] > 3 * outcomes["refused"] > 0
