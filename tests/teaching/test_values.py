"""Teaching and scoring values, from tables and from recordings."""

import json
import shutil

import numpy as np
import pytest

import sorter
from tests.rig import orchard
from tests.rig.orchard import GRID, QUICK, spectra_for, write_rows, write_table
from tests.support import call_sorter, write_mask

METHOD = ("--value-method", ",".join(QUICK))


def measured(model, name="sugar", **inputs):
    return [row["measured"] for row in sorter.evaluate(model, **inputs)["values"][name]["samples"]]


def test_from_a_table_to_a_report_and_to_pieces_on_a_belt(tmp_path):
    lesson = orchard.library(tmp_path / "a.csv", noise=1e-3)
    test = orchard.library(tmp_path / "b.csv", 20, seed=1, noise=1e-3)
    model, report = tmp_path / "m.model", tmp_path / "r.html"
    call_sorter("train", "--library", lesson.path, "--value", "Sugar", *METHOD, "--out", model)
    done = call_sorter(
        "evaluate", "--model", model, "--library", test.path, "--json", "--report", report
    )
    scores = json.loads(done.stdout)["values"]["Sugar"]
    errors = [row["predicted"] for row in scores["samples"]] - test.sugars
    rmse = np.sqrt(np.mean(errors**2))
    assert rmse < 0.3
    assert [scores[key] for key in ("rmse", "bias", "r2", "rpd")] == pytest.approx(
        [rmse, errors.mean(), 1 - rmse**2 / test.sugars.var(), test.sugars.std(ddof=1) / rmse]
    )
    assert "Predicted against measured Sugar" in report.read_text()
    assert "RMSE" in call_sorter("evaluate", "--model", model, "--library", test.path).stdout

    finer = np.linspace(690, 1010, 129)
    image, _ = orchard.laid_out(spectra_for([7, 11, 15], grid=finer))
    sorter.replay(orchard.write_counts(tmp_path / "s.hdr", image, grid=finer), model, out=tmp_path)
    objects = map(json.loads, (tmp_path / "objects.jsonl").read_text().splitlines())
    assert [item["values"]["Sugar"] for item in objects] == pytest.approx([7, 11, 15], abs=0.3)


def test_one_model_holds_classes_and_several_values(tmp_path, caplog):
    sugars = np.random.default_rng(0).uniform(6, 16, 40).round(1)
    spectra, name = spectra_for(sugars), "<b>=1+1</b>"
    spectra[::2] *= np.linspace(1, 0.5, len(GRID))
    columns = {"class": ["apple", "pear"] * 20, "sugar": ["", *sugars[1:]], name: -sugars}
    table = write_table(tmp_path / "t.csv", spectra, **columns)
    options = {"value": ["sugar", name], "value_method": QUICK, "classifier": "lda"}
    model = sorter.train(libraries=[table], **options)
    assert "no result for sugar, so left out: apple spectrum 0" in caplog.text
    scores = sorter.evaluate(model, libraries=[table], report=tmp_path / "r.html")
    assert (model.classes, scores["accuracy"]) == (("apple", "pear"), 1)
    assert [(own["count"], own["rmse"] < 0.01) for own in scores["values"].values()] == [
        (39, True),
        (40, True),
    ]
    assert name not in (tmp_path / "r.html").read_text()


def test_classes_from_a_scan_and_values_from_a_narrower_table(fruit, tmp_path):
    goods = sorter.open_recording(fruit.path).reflectance().mean(axis=1) > 0.1
    mask = write_mask(tmp_path / "m.hdr", goods + 1, ["background", "plum"])
    table = orchard.library(tmp_path / "t.csv", noise=1e-3, grid=GRID[10:]).path
    options = {"value": "sugar", "value_method": QUICK, "classifier": "gml"}
    model = sorter.train(scans=[(fruit.path, mask)], libraries=[table], **options)
    scores = sorter.evaluate(model, scans=[(fruit.path, mask)], values=fruit.table)
    assert (model.classes, scores["objects"]["accuracy"]) == (("plum",), 1)
    assert scores["values"]["sugar"]["rmse"] < 0.2


@pytest.mark.parametrize("form", ["columns", "long", "german", "percent"])
def test_results_are_read_in_any_layout(fruit, tmp_path, form):
    sugars, names = [7.125, 11.5, 15.25], ["a", "b", "c"]
    spectra, path = spectra_for(sugars).round(5), tmp_path / "t.csv"
    rows = [["sample", "Sugar (%)", *GRID], *zip(names, sugars, *spectra.T, strict=True)]
    if form == "columns":
        write_rows(path, ["wavelength", *names], *[*zip(*rows, strict=True)][1:])
    elif form == "long":
        cells = [(*row[:2], *pair) for row in rows[1:] for pair in zip(GRID, row[2:], strict=True)]
        write_rows(path, ("specimen", "sugar", "wavelength", "reflectance"), *cells)
    elif form == "german":
        write_rows(path, *([str(c).replace(".", ",") for c in row] for row in rows), delimiter=";")
    else:
        write_rows(path, rows[0], *([row[0], f"{row[1]}%", *row[2:]] for row in rows[1:]))
    samples = sorter.evaluate(fruit.model, libraries=[path])["values"]["sugar"]["samples"]
    assert [(row["specimen"], row["measured"]) for row in samples] == [
        *zip(names, sugars, strict=True)
    ]
    assert [row["predicted"] for row in samples] == pytest.approx(sugars, abs=0.1)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"suger": [1, 2, 3]}, "no column is headed 'sugar'; did you mean 'suger'"),
        ({"sugar": [1, "<0.5", 3]}, "row 3, sugar: '<0.5' is not a number"),
        ({"sugar": [1, -999, 3]}, "row 3: -999 is no result"),
        ({"sugar": ["", "", ""]}, "no result for 'sugar'"),
        ({"sugar (%)": [1, 2, 3], "sugar (g)": [1, 2, 3]}, "could be 'sugar'; rename one"),
    ],
)
def test_a_doubtful_column_is_refused(fruit, tmp_path, columns, message):
    table = write_table(tmp_path / "t.csv", spectra_for([7, 8, 9]), specimen="abc", **columns)
    with pytest.raises(sorter.SorterError, match=message):
        sorter.train(libraries=[table], value="sugar")
    with pytest.raises(sorter.SorterError, match=message):
        sorter.evaluate(fruit.model, libraries=[table])


def test_pieces_by_the_numbers_in_the_picture(fruit, tmp_path):
    shutil.copytree(fruit.path.parent, folder := tmp_path / "scans")
    scan = folder / "lesson.hdr"
    table = write_rows(
        tmp_path / "lab.csv", ("Object", "sugar"), *[*enumerate(fruit.sugars, 1)][::-1]
    )
    with pytest.raises(sorter.SorterError, match="`sorter number"):
        sorter.evaluate(fruit.model, scans=[scan], values=table)
    assert "Numbered 45 pieces" in call_sorter("number", scan).stdout
    assert (folder / "lesson-numbers.png").read_bytes().startswith(b"\x89PNG")
    scores = sorter.evaluate(fruit.model, scans=[scan], values=table)["values"]["sugar"]
    assert (scores["count"], scores["rmse"] < 0.05) == (45, True)

    form = folder / "lesson-numbers.csv"
    rows = zip(form.read_text().splitlines(), ["sugar", *fruit.sugars], strict=True)
    form.write_text(filled := "".join(f"{row},{sugar}\n" for row, sugar in rows))
    call_sorter("train", "--values", form, *METHOD, "--out", tmp_path / "m.model")
    assert sorter.load_model(tmp_path / "m.model").training["values"]["sugar"]["rmse"] < 0.05
    assert "has results" in call_sorter("number", scan, fails=True).stderr
    assert form.read_text() == filled


def test_dark_pieces_among_bright_ones_are_numbered(tmp_path):
    image, _ = orchard.laid_out(spectra_for([9] * 6) * np.array([[1.5], [0.3], [1.5]] * 2))
    scan = orchard.write_counts(tmp_path / "s.hdr", image)
    assert "Numbered 6 pieces" in call_sorter("number", scan).stdout


def test_assayed_lots_teach_the_values_of_single_pieces(fruit, tmp_path):
    random = np.random.default_rng(0)
    lots = [
        orchard.scan(tmp_path / f"lot{n}.hdr", random.normal(10 + n / 5, 2, 9), n)
        for n in range(12)
    ]
    rows = [(lot.path.stem, n, lot.sugars.mean()) for n, lot in enumerate(lots)]
    table = write_rows(tmp_path / "assays.csv", ("recording", "batch no", "sugar"), *rows)
    model = sorter.train(values=table, value_method=["absorbance"])
    assert model.value_names == ("sugar",)
    assert measured(model, values=table) == pytest.approx([row[2] for row in rows])
    scores = sorter.evaluate(model, scans=[fruit.path], values=fruit.table)["values"]["sugar"]
    assert scores["rmse"] < 0.2
    assert scores["outside"] <= 2


def test_a_point_astray_is_named_and_many_are_refused(fruit, tmp_path, caplog):
    rows = [(*centre, sugar) for centre, sugar in zip(fruit.centres, fruit.sugars, strict=True)]
    second = (rows[0][0] + 2, rows[0][1], 9)
    table = write_rows(tmp_path / "a.csv", ("line", "pixel", "sugar"), *rows, (0, 0, 9), second)
    assert measured(fruit.model, scans=[fruit.path], values=table) == [*fruit.sugars[1:]]
    assert "row 47: there is no piece at line 0, pixel 0" in caplog.text
    assert "row 48: the piece at line 17, pixel 13 of lesson has another row's point" in caplog.text
    write_rows(table, ("pixel", "line", "sugar"), *rows)
    with pytest.raises(sorter.SorterError, match="cannot be used"):
        sorter.train(scans=[fruit.path], values=table)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("id", "sugar"), (1, 9)], "does not say what its results are of"),
        ([("line", "sugar"), (15, 9)], "only half of each point"),
        ([("line", "pixel", "sugar"), (15, "", 9)], "row 2: it needs a line and a pixel"),
        ([("line", "pixel"), (15, 13)], "no column of results"),
        ([("recording", "sugar"), ("lesson", 9), ("lesson.hdr", 8)], "both about all of lesson"),
        ([("recording", "sugar"), ("other", 9)], "neither given nor beside it"),
        ([("recording", "sugar"), ("lesson", 9), ("", 8)], "row 3: it needs a recording"),
    ],
)
def test_a_doubtful_laboratory_table_is_refused(fruit, tmp_path, rows, message):
    with pytest.raises(sorter.SorterError, match=message):
        sorter.train(scans=[fruit.path], values=write_rows(tmp_path / "a.csv", *rows))


def test_stones_in_a_lot_and_two_units_are_told_of(fruit, tmp_path, caplog):
    spectra = spectra_for([10] * 9)
    spectra[:3] = spectra[:3, ::-1]
    orchard.write_counts(tmp_path / "lot.hdr", orchard.laid_out(spectra)[0])
    table = write_rows(tmp_path / "a.csv", ("recording", "sugar"), ("lot", 10))
    assert sorter.evaluate(fruit.model, values=table)["values"]["sugar"]["outside"] == 1
    assert "33% of" in caplog.text
    tables = [
        write_table(tmp_path / f"{n}.csv", spectra, **{f"Cu ({unit})": range(9)})
        for n, unit in enumerate(("%", "ppm"))
    ]
    with pytest.raises(sorter.SorterError, match=r"Cu is in % in .* and in ppm"):
        sorter.train(libraries=tables, value="Cu")
