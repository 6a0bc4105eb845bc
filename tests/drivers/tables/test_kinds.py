"""Kinds of table that are easily read as something else."""

import json

import numpy as np
import pytest

import sorter
from sorter_drivers.errors import DriverError
from sorter_drivers.tables.library import read_library
from tests.support import call_sorter

RIGHT = {"ore": [[0.1, 0.2, 0.4], [0.2, 0.4, 0.5]], "slag": [[0.5, 0.5, 0.8]]}
ROWS = "ore,0.1,0.2,0.4\nore,0.2,0.4,0.5\nslag,0.5,0.5,0.8\n"
COLUMNS = "400 0.1 0.2 0.5\n500 0.2 0.4 0.5\n600 0.4 0.5 0.8\n"
LONG = [
    (name, n, nm, v)
    for name, rows in RIGHT.items()
    for n, row in enumerate(rows)
    for nm, v in zip((400, 500, 600), row, strict=True)
]
ABSORBANCE = "".join(
    f"{name},{','.join(map(str, -np.log10(row)))}\n" for name, rows in RIGHT.items() for row in rows
)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "l.csv").write_text(text, encoding="utf-8")
        return read_library(sorter.Table(tmp_path / "l.csv", **options)).as_reflectance()

    return read


def check(library, right=RIGHT, grid=(400, 500, 600)):
    assert [*library.spectra] == [*right]
    for name, rows in right.items():
        assert library.spectra[name] == pytest.approx(np.array(rows))
    assert (library.wavelengths_nm is None) if grid is None else (*library.wavelengths_nm,) == grid


@pytest.mark.parametrize(
    "text",
    [
        "class,WL400,WL500,WL600\n" + ROWS,
        "class,nm.400.0,nm.500.0,nm.600.0\n" + ROWS,
        "class,Reflectance at 400 nm,Reflectance at 500 nm,Reflectance at 600 nm\n" + ROWS,
        "class,Band 1 (400 nm),Band 2 (500 nm),Band 3 (600 nm)\n" + ROWS,
        "band,1,2,3\nnm,400,500,600\n" + ROWS,
        "class,400,500,600\n,[R],[R],[R]\n" + ROWS,
        "nm ore ore slag\n" + COLUMNS,
        "# Saved from a script\n# Wavelength (nm) ore ore slag\n" + COLUMNS.replace(" ", "   "),
        "nm ore ore slag\n" + COLUMNS.replace(".", ","),
        '"ore" "ore.1" "slag"\n' + COLUMNS,
        '"class" "X400" "X500" "X600"\n"1" "ore" .1 .2 .4\n"2" "ore" .2 .4 .5\n"3" "slag" .5 .5 .8',
        "ENVI ASCII Plot File\nColumn 1: X Axis\nColumn 2: ore~~2\nColumn 3: ore~~3\n"
        f"Column 4: slag\n{COLUMNS}",
        "Wave;ore;ore;slag\n[nm];[a.u.];[a.u.];[a.u.]\n" + COLUMNS.replace(" ", ";"),
        "x;ore;ore;slag\nnm;counts;counts;counts\n" + COLUMNS.replace(" ", ";"),
        "Species;ore;ore;slag\nnm;a1;a2;a3\n" + COLUMNS.replace(" ", ";"),
        "Lab no.,Ash,Mineral,400,500,600\n"
        + "".join(f"{70 + n},{n}.5,{row}\n" for n, row in enumerate(ROWS.split())),
        "class,specimen,wavelength,reflectance\n"
        + "\n".join(",".join(map(str, row)) for row in LONG),
        "nm;R;label\n" + "\n".join(f"{nm};{v};{name}" for name, _, nm, v in LONG),
        "class,band,wavelength,R (%)\n"
        + "\n".join(f"{c},{nm // 100},{nm},{100 * v}" for c, _, nm, v in LONG),
        "class,nm,R\n"
        + "".join(f"{c.upper() if nm > 500 else c},{nm},{v}\n" for c, _, nm, v in LONG)
        + "Total,4500,3.6",
        "class,4.000E+02,5.000E+02,6.000E+02\n" + ROWS,
        "Data: Log(1/R)\nclass,400,500,600\n" + ABSORBANCE,
        "class,Abs400,Abs500,Abs600\n" + ABSORBANCE,
        "class,400,500,600\n"
        + ABSORBANCE.replace("ore", "ore (Abs)").replace("slag", "slag [absorbance]"),
        "400,500,600,class\n"
        + "".join(f"{row.partition(',')[2]},{row.split(',')[0]}\n" for row in ROWS.split()),
        "Ore - logged 2024-03-01\nCorrect for absorbance: false\nHumidity,45,%"
        + "\nclass,origin,state,400,500,600\n"
        + "".join(
            row.replace(",", f",AU,{state},", 1) + "\n"
            for row, state in zip(ROWS.split(), ("WA", "WA", "SD"), strict=True)
        ),
        "Sample (log 1/R),400,500,600\n" + ABSORBANCE,
        "Mode: ABS\nclass,400,500,600\n" + ABSORBANCE,
        "class,b1,b2,b3\nwavelength,400,500,600\nFWHM,8,8,8\n" + ROWS + "Mean,1,1,1\nStd Dev,0,0,0",
        ",Wellenlänge (nm),ore,ore,slag\n0,400,10,20,50\n1,500,20,40,50\n2,600,40,50,80",
        "ABS and other plastics\nclass,400,500,600\n" + ROWS,
        "class,400,500,600\ndark,700,702,699\nWhite reference,30000,41000,39000\n" + ROWS,
        "class,400,500,600\nDark,0,0,0.001\nReference,1,1,0.999\n" + ROWS,
    ],
)
def test_what_has_one_good_reading(read, text):
    check(read(text))


@pytest.mark.parametrize(
    "headings", ["ch01,ch02,ch03", "b2,b3,b8", "V1,V2,V3", "pixel 301,pixel 302,pixel 303"]
)
@pytest.mark.parametrize("names", [("ore", "slag"), ("1", "2")])
def test_numbered_bands_are_not_read_sideways(read, headings, names):
    text = f"grade,{headings}\n" + ROWS.replace("ore", names[0]).replace("slag", names[1])
    check(read(text), dict(zip(names, RIGHT.values(), strict=True)), None)


def test_numbered_classes_over_numbered_bands_and_over_wavelengths(read):
    rows = [["grade", *(f"ch{n}" for n in range(1, 13))], *([n, *[0.5] * 12] for n in (1, 2, 3))]
    assert read("\n".join(",".join(map(str, row)) for row in rows)).bands == 12
    assert (
        read("class,1,2,3\n" + "".join(f"{nm},.1,.2,.3\n" for nm in range(400, 520, 10))).bands
        == 12
    )


@pytest.mark.parametrize(("mark", "separator"), [(",", ","), (".", ";"), (" ", ";"), ("'", "\t")])
def test_thousands_in_one_spectrum_show_in_another(read, mark, separator):
    rows = [
        ["class", 400, 500, 600],
        ["ore", '"8|840"', '"12|000"', '"9|100"'],
        ["slag", 950, '"1|200"', 990],
    ]
    text = "\n".join(separator.join(map(str, row)) for row in rows).replace("|", mark)
    check(read(text), {"ore": [[8840, 12000, 9100]], "slag": [[950, 1200, 990]]})


COUNTS = "class,400,500,600\nDark,100,100,100\nReference,10100,10100,10100\n"


@pytest.mark.parametrize(
    ("text", "cause", "option"),
    [
        (
            "class,400,500,600\n"
            + ROWS.replace("ore", "6061", 1).replace("ore", "7075").replace("slag", "8011"),
            "--layout rows for 3 spectra in rows",
            None,
        ),
        (
            "kind,blue,green,red\n" + ROWS,
            "not wavelengths.* give --layout rows",
            {"layout": "rows"},
        ),
        (
            "Pit,What,400,500,600\n"
            + "".join(f"{'abb'[n]},{row}\n" for n, row in enumerate(ROWS.split())),
            "--class-column 'Pit' .* or --class-column 'What'",
            {"class_column": "what"},
        ),
        (
            "class;400;500;600\nore;10,000;20,000;40,000\nore;20,000;40,000;50,000\nslag;50,000;50,000;80,000",
            "may be 80.000 or 80000|may be 10.000 or 10000",
            {"decimal": "comma"},
        ),
        (
            "Diffuse reflectance, as log 1/R\nclass,400,500,600\n" + ABSORBANCE,
            "--quantity absorbance",
            {"quantity": "absorbance"},
        ),
        ("nm,ore,ore (Abs),slag\n" + COLUMNS.replace(" ", ","), "--quantity absorbance", None),
        (
            COUNTS + "ore,1100,2100,4100\nore,2100,4100,5100\nslag,5100,5100,8100",
            "'Dark' and 'Reference' look like references",
            {"quantity": "counts"},
        ),
        (
            "class,400,500,600\nbulb,30000,41000,39000\n" + ROWS,
            "'bulb' is about .* not on one scale",
            None,
        ),
        (
            "nm,a,b\n400,.1,.2\n500,.1,.2\n600,.1,.2\n400,.3,.4\n500,.3,.5\n600,.3,.6",
            "wavelengths repeat",
            None,
        ),
        (
            "Sample,Set,400,500,600\nore,a,.1,.2,.4\nore,b,.2,.4,.5\nslag,b,.5,.5,.8",
            "'Sample' .* 'Set'",
            {"class_column": "1"},
        ),
        ("Unit,%\nclass,400,500,600\n" + ROWS, "speaks of percent", {"quantity": "reflectance"}),
        ("nm red ore slag stone\n" + COLUMNS, "5 headings over 4 columns", None),
        ("Ash,a,b,c\n8.2,.1,.2,.3\n7.1,.1,.2,.3\n9.4,.1,.2,.3\n7.7,.1,.2,.3", "not in order", None),
    ],
)
def test_a_refusal_names_the_cause_and_the_option_that_settles_it(read, text, cause, option):
    with pytest.raises(DriverError, match=cause):
        read(text)
    if option:
        check(read(text, **option), grid=None if "layout" in option else (400, 500, 600))


def test_one_specimen_without_headings_is_named_after_its_file(read):
    text = "Data from a probe\nNumber of Pixels:\t3\n>>>Begin<<<\n400\t.1\n500\t.2\n600\t.4"
    with pytest.raises(DriverError, match="--layout columns"):
        read(text)
    check(read(text, layout="columns"), {"l": [[0.1, 0.2, 0.4]]})


def test_dark_and_white_chocolate_stay_classes(read):
    text = "class,400,500,600\ndark,.05,.06,.1\nwhite,.6,.8,.8\nmilk,.1,.2,.3\n"
    assert [*read(text).spectra] == ["dark", "white", "milk"]


@pytest.mark.parametrize(
    ("row", "warning"), [("-1,-.5,1", "negative"), (".0001,.0002,.0003", "scaled twice")]
)
def test_values_that_are_no_reflectance_are_pointed_out(read, caplog, row, warning):
    read(f"class,400,500,600\nore,{row}\n")
    assert warning in caplog.text


def test_the_commands_say_how_they_read_it_and_take_an_option_for_each(tmp_path):
    (tmp_path / "a.csv").write_text("class,400,500,600\n" + ABSORBANCE * 4)
    (tmp_path / "r.csv").write_text("class,400,500,600\n" + ROWS * 4)
    info = call_sorter("info", "a.csv", "--quantity", "absorbance", "--json", cwd=tmp_path)
    said = "12 spectra in rows, with 3 bands from 400 to 600; classes from 'class'"
    said += "; values as absorbance"
    assert json.loads(info.stdout)["read_as"] == said
    both = [
        "--library",
        "a.csv",
        "--quantity",
        "absorbance",
        "--library",
        "r.csv",
        "--quantity",
        "reflectance",
    ]
    done = call_sorter("train", *both, "--classifier", "sam", "--out", "m.model", cwd=tmp_path)
    assert f"a.csv: read as {said}" in done.stderr
    means = sorter.load_model(tmp_path / "m.model").class_spectra[:, 0]
    assert means == pytest.approx(np.array([[0.15, 0.3, 0.45], [0.5, 0.5, 0.8]]), abs=1e-5)
    failed = call_sorter("info", "a.csv", "--layout", "sideways", fails=True, cwd=tmp_path)
    assert "one of rows, columns, long" in failed.stderr
