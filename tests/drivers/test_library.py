import pytest
from openpyxl import Workbook

from sorter_drivers.errors import DriverError
from sorter_drivers.library import read_library

PLAIN = "class,specimen,400,500,600\nore,7,0.1,0.2,0.3\nore,8,0.2,0.3,0.4\nwaste,9,0.5,0.5,0.5\n"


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
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "l.csv").write_text(text, encoding="utf-8-sig")
    check(tmp_path / "l.csv")


def test_a_column_that_is_left_out_is_named(tmp_path, caplog):
    (tmp_path / "l.csv").write_text(PLAIN.replace("specimen", "about 300"))
    check(tmp_path / "l.csv")
    assert "leaving out 'about 300'" in caplog.text


def test_a_workbook(tmp_path):
    book = Workbook()
    for row in PLAIN.splitlines():
        book.active.append([cell if cell.isalpha() else float(cell) for cell in row.split(",")])
    book.save(tmp_path / "l.xlsx")
    check(tmp_path / "l.xlsx")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PLAIN.replace("0.4", "high"), "row 3: 'high' is not a number"),
        (PLAIN.replace("waste", ""), "row 4: it needs a class name"),
        ("a,b\nc,d\n", "no wavelengths"),
        ("", "no wavelengths"),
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
    assert read_library(data / "spectra/plastics-in-columns.csv").spectra["HDPE"].shape[1] == 128
    assert read_library(data / "spectra/coffee-in-rows.csv").spectra["Tauro"].shape == (10, 601)


def test_percent_becomes_fractions(tmp_path):
    (tmp_path / "l.csv").write_text("class,400,500,600,700\nore,10,,30,40\n")
    assert read_library(tmp_path / "l.csv").as_reflectance().spectra["ore"].tolist() == [
        [0.1, 0.2, 0.3, 0.4]
    ]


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
