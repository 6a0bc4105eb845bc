import numpy as np
import pytest
from openpyxl import Workbook
from spectral.io import envi

from sorter.recordings.libraries import open_libraries
from sorter_drivers.errors import DriverError
from sorter_drivers.tables.library import read_library

PLAIN = "class,specimen,400,500,600\nore,7,0.1,0.2,0.3\nore,8,0.2,0.3,0.4\nwaste,9,0.5,0.5,0.5\n"


COLUMNS = "nm,ore,ore,waste\n400,0.1,0.2,0.5\n500,0.2,0.3,0.5\n600,0.3,0.4,0.5\n"


def prefixed(text, *cells):
    return "".join(f"{cell},{row}\n" for cell, row in zip(cells, text.splitlines(), strict=True))


def check(path):
    library = read_library(path)
    assert library.wavelengths_nm == pytest.approx([400, 500, 600])
    assert {name: spectra.tolist() for name, spectra in library.spectra.items()} == {
        "ore": [[0.1, 0.2, 0.3], [0.2, 0.3, 0.4]],
        "waste": [[0.5, 0.5, 0.5]],
    }


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN + "Total,,0.8,1.0,1.2\n",
        PLAIN.replace(",", ";").replace(".", ","),
        "My spectra\n\n" + PLAIN.replace(",", "\t").replace("ore\t8", " ORE \t8") + "\n\t\t\n",
        PLAIN.replace("400,500,600", "0.4 µm,0.5 µm,0.6 µm"),
        "Wavelength (nm),ore,ore,waste\n400,0.1,0.2,0.5\n500,0.2,0.3,0.5\n600,0.3,0.4,50%\n",
        "nm,ore (%),Ore [%],waste (%)\n400,10,20,50\n500,20,30,50\n600,30,40,50\n",
        "Wavenumber,ore,ore,waste\n25000,.1,.2,.5\n20000,.2,.3,.5\n16666.6666666667,.3,.4,.5\n",
        "ore,Wavelength,ore,waste\n0.1,400,0.2,0.5\n0.2,500,0.3,0.5\n0.3,600,0.4,0.5\n",
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN + "Mean,,1,1,1\nSD,,0,0,0\n",
        PLAIN.replace("400,500,600", "X400,X500,X600"),
        PLAIN.replace("400,500,600", "25000 cm⁻¹,20000 cm⁻¹,16666.6666666667 cm⁻¹"),
        prefixed(PLAIN.replace("class", "label"), "", 0, 1, 2),
        prefixed(COLUMNS.replace("ore,ore", "ore,ore.1"), "", 0, 1, 2),
        prefixed(COLUMNS.replace("nm", "Unnamed: 0"), "", 0, 1, 2),
        "x,Unnamed: 0,ore,ore,waste\n400,0,.1,.2,.5\n500,1,.2,.3,.5\n600,2,.3,.4,.5\n",
        ",0,1,2\n" + COLUMNS.replace("nm", "class"),
        prefixed(COLUMNS, "band", 1, 2, 3),
        COLUMNS.replace("nm", "band"),
        prefixed(PLAIN, "Moisture (%)", 12, 14, 9),
        prefixed(PLAIN, "notes", "dry; sieved", "wet; whole", "a; b"),
        prefixed(PLAIN + ",,1,1,1", "id", 1, 2, 3, "Mean"),
        prefixed(COLUMNS, "note", "checked", "", "noisy"),
        PLAIN.replace("ore,8", "\uff4f\uff52\uff45,8"),
        prefixed(COLUMNS, "FWHM (nm)", 5, 5, 5),
        prefixed(COLUMNS, "nm", 400, 500, 600),
        "Title\n" + prefixed(COLUMNS, "", "", "", ""),
        "Operator,A,2024-01-01,lab\n,Reflectance,Reflectance,Reflectance\n" + COLUMNS,
        ",ore,ore,waste\nnm,%,%,%\n400,10,20,50\n500,20,30,50\n600,30,40,50\n",
        "Reflectance (%),400,500,600\nore,10,20,30\nore,20,30,40\nwaste,50,50,50\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "l.csv").write_text(text, encoding="utf-8-sig")
    check(tmp_path / "l.csv")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-16-le"])
def test_one_spectrum_from_a_spreadsheet(tmp_path, encoding):
    (tmp_path / "l.csv").write_text("nm;Möhre\n400;0,1\n500;0,2\n600;0,3\n", encoding=encoding)
    assert read_library(tmp_path / "l.csv").spectra["Möhre"].tolist() == [[0.1, 0.2, 0.3]]


@pytest.mark.parametrize(
    "names",
    [
        "1,1,2",
        "6061,7075,steel",
        "0%,5%,10%",
        "WL,NM-1,cotton %",
        "ore,STD,STD",
        "Reflectance,%R,%R",
    ],
)
def test_classes_whose_names_look_like_something_else(tmp_path, names):
    (tmp_path / "l.csv").write_text(COLUMNS.replace("ore,ore,waste", names))
    library = read_library(tmp_path / "l.csv")
    assert library.wavelengths_nm.tolist() == [400, 500, 600]
    assert [*library.spectra] == [*dict.fromkeys(names.split(","))]
    assert np.vstack([*library.spectra.values()])[:, 0].tolist() == [0.1, 0.2, 0.5]


@pytest.mark.parametrize(
    ("row", "values", "warning"),
    [
        ("0.1,-1.23e34,0.3,0.4", [0.1, 0.2, 0.3, 0.4], "taken as gaps"),
        ("0.1,0.2,0.3", [0.1, 0.2, 0.3, 0.3], "cut short"),
        ("10,,30,40", [0.1, 0.2, 0.3, 0.4], "taken as percent"),
        ('950,"1,200",990,980\nslag,1', [950, 1200, 990, 980], "leaving out 'slag'"),
    ],
)
def test_what_is_guessed_is_said(tmp_path, caplog, row, values, warning):
    (tmp_path / "l.csv").write_text(f"class,400,500,600,700\nore,{row}\n")
    [spectrum] = read_library(tmp_path / "l.csv").as_reflectance().spectra["ore"]
    assert spectrum == pytest.approx(values)
    assert warning in caplog.text


@pytest.mark.parametrize(("heading", "doubted"), [("x", True), ("nm", False), ("cm-1", False)])
def test_what_may_be_wavenumbers_is_pointed_out(tmp_path, caplog, heading, doubted):
    (tmp_path / "l.csv").write_text(f"{heading},ore\n4000,0.1\n2000,0.2\n500,0.3\n")
    read_library(tmp_path / "l.csv")
    assert ("if they are wavenumbers" in caplog.text) == doubted


def test_a_title_with_a_gap_is_no_row_of_merged_classes(tmp_path):
    rows = ["Material,Rock,,Date,2026-01-05", "nm" + ",ore" * 12]
    (tmp_path / "l.csv").write_text(
        "\n".join(rows + [f"{nm}" + ",1" * 12 for nm in (400, 500, 600)])
    )
    assert read_library(tmp_path / "l.csv").spectra["ore"].shape == (12, 3)


def test_a_first_band_without_values(tmp_path):
    (tmp_path / "l.csv").write_text(COLUMNS.replace("nm,ore,ore,waste", "x,a,b,c\n300,NaN,NaN,NaN"))
    assert read_library(tmp_path / "l.csv").wavelengths_nm.tolist() == [300, 400, 500, 600]


def test_percent_is_told_from_the_whole_library(tmp_path):
    (path := tmp_path / "l.csv").write_text("class,400,500,600\ncoal,2,2,1\nchalk,80,85,90\n")
    assert open_libraries(path, "coal")[path].spectra["coal"].tolist() == [[0.02, 0.02, 0.01]]


@pytest.mark.parametrize("heading", ["about 300", ""])
def test_a_column_that_is_left_out_is_named(tmp_path, caplog, heading):
    (tmp_path / "l.csv").write_text(PLAIN.replace("specimen", heading).replace(",8,", ",3,"))
    check(tmp_path / "l.csv")
    assert f"leaving out {heading!r}" in caplog.text


@pytest.mark.parametrize("text", [PLAIN, COLUMNS])
def test_a_workbook(tmp_path, caplog, text):
    book = Workbook()
    book.active["C2"] = "A title"
    for row in text.splitlines():
        book.active.append([None, *(c if c.isalpha() else float(c) for c in row.split(","))])
    book.create_sheet("notes").append(["class", 1, 2, 3])
    book.save(tmp_path / "l.xlsx")
    check(tmp_path / "l.xlsx")
    assert "only its first sheet" in caplog.text
    with pytest.raises(DriverError, match=r"save it as \.xlsx"):
        read_library((tmp_path / "l.xlsx").rename(tmp_path / "l.xls"))


@pytest.mark.parametrize(("form", "factor"), [("0.0%", 1), ('0"%"', 100), ("0\\%", 100)])
def test_cells_that_are_shown_as_percent(tmp_path, form, factor):
    book = Workbook()
    book.active.append(["nm", "ore (%)", "ore (%)", "waste"])
    for row in COLUMNS.splitlines()[1:]:
        nm, *values = map(float, row.split(","))
        book.active.append([nm, *(round(factor * value, 6) for value in values)])
        for cell in book.active[book.active.max_row][1:]:
            cell.number_format = form
    book.save(tmp_path / "l.xlsx")
    check(tmp_path / "l.xlsx")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("0.4", "high"), "row 3: 'high' is not a number"),
        (PLAIN.replace("waste", ""), "row 4: it needs a class name"),
        ("class,a,,,,,b\nspecimen" + ",x" * 6 + ("\n400" + ",1" * 6) * 3, "some columns lack"),
        ("a,b\nc,d\n", "no wavelengths"),
        ("", "no wavelengths"),
        (PLAIN.partition("\n")[2], "starts with a spectrum"),
        (COLUMNS.partition("\n")[2], "no wavelengths"),
        (prefixed(COLUMNS, "nm", 410, 510, 610), "column 1 and column 2 list other wavelengths"),
    ],
)
def test_a_bad_table_names_its_fault(tmp_path, text, cause):
    (tmp_path / "l.csv").write_text(text)
    with pytest.raises(DriverError, match=cause):
        read_library(tmp_path / "l.csv")


def test_real_libraries(data):
    minerals = read_library(data / "usgs/usgs_splib07_aviris95_envi.sli")
    assert list(minerals.narrow(["hematite", "Quartz"]).spectra) == ["Hematite", "Quartz"]
    assert "error" not in minerals.spectra
    assert round(minerals.wavelengths_nm.max()) == 2508
    with pytest.raises(DriverError, match="no class 'hemattite'; it has Hematite"):
        minerals.narrow(["hemattite"])
    theirs = envi.open(str(data / "usgs/usgs_splib07_aviris95_envi.hdr"))
    rows = theirs.spectra[[name.startswith("Hematite ") for name in theirs.names]]
    np.testing.assert_array_equal(minerals.spectra["Hematite"], np.where(rows < -1, np.nan, rows))


@pytest.mark.parametrize(("name", "turned"), [("coffee-in-rows", 0), ("plastics-in-columns", 1)])
def test_real_tables(data, name, turned):
    cells = np.loadtxt(path := data / f"spectra/{name}.csv", str, delimiter=",")
    cells = cells.T[cells[0] != ""] if turned else cells
    cells[cells == "none"] = "nan"
    spectra = read_library(path).spectra
    assert sum(map(len, spectra.values())) == len(cells) - 1
    for name, rows in spectra.items():
        np.testing.assert_array_equal(rows, cells[cells[:, 0] == name, 1:].astype(float))


@pytest.mark.parametrize(
    "headings",
    [
        "900;1,000;1,100",
        "900;1.000;1.100,0",
        "900,0;1 000;1 100",
        "0,900;1,000;1,100",
        "0.9;1.000;1.1",
    ],
)
def test_marks_between_the_thousands(tmp_path, headings):
    (tmp_path / "l.csv").write_text(f"class;{headings}\nore;1;2;3\n")
    assert read_library(tmp_path / "l.csv").wavelengths_nm.tolist() == [900, 1000, 1100]
