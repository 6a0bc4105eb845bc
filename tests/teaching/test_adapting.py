"""Moving models to another simulated instrument."""

import json
import re

import numpy as np
import pytest

import sorter
from tests.rig import orchard
from tests.rig.orchard import GRID, spectra_for, write_table
from tests.support import call_sorter, write_mask

OTHER = np.linspace(1006, 694, 53)  # as its header says; it truly sees 3 nm further
SUGARS = [6.5, 15, 9, 12, 7.5, 14, 10, 11]


def seen_there(spectra):
    """Of spectra on the other camera's true wavelengths."""
    return spectra * (0.75 + 0.1 * np.sin(OTHER / 40)) + 0.02


def there(sugars, seed):
    return seen_there(spectra_for(sugars, seed, OTHER + 3))


def standards(folder, order=slice(None), names="abcdefgh"):
    home = write_table(folder / "home.csv", spectra_for(SUGARS, 3), specimen=[*"abcdefgh"])
    return home, write_table(folder / "here.csv", there(SUGARS, 3)[order], OTHER, specimen=[*names])


def scan_there(header, spectra):
    image, centres = orchard.laid_out(spectra)
    image = np.where(image == orchard.BELT, seen_there(orchard.BELT)[:, None], image)
    return orchard.write_counts(header, image, grid=OTHER), centres


def objects_in(scan, model):
    recording = sorter.open_recording(scan)
    return sorter.Pipeline(model, recording.calibration).feed(recording.read()).objects


def test_values_move_by_tables_in_any_order(fruit, tmp_path):
    pair, moved = standards(tmp_path, slice(None, None, -1), "hgfedcba"), tmp_path / "moved.model"
    arguments = ("adapt", "--model", fruit.model_file, "--standards", *pair, "--out", moved)
    report = json.loads(call_sorter(*arguments, "--json").stdout)["values"]["sugar"]
    assert report["after"] < 0.1 < 1 < report["before"]
    assert "RMSE before" in call_sorter(*arguments).stdout
    fresh = there([7, 11, 15], 8)
    scan, _ = scan_there(tmp_path / "s.hdr", np.vstack([fresh, fresh[0, ::-1]]))
    *known, stranger = objects_in(scan, moved)
    assert [item.values["sugar"] for item in known] == pytest.approx([7, 11, 15], abs=0.2)
    assert [item.outside for item in (*known, stranger)] == [(), (), (), ("sugar",)]

    back = sorter.adapt(moved, standards=pair[::-1])
    scores = sorter.evaluate(back, scans=[fruit.path], values=fruit.table)["values"]["sugar"]
    assert (scores["rmse"] < 0.3, len(back.training["adapted"])) == (True, 2)


def sour_and_sweet(tmp_path, **method):
    sugars = np.tile([5, 25], 15)
    image, _ = orchard.laid_out(spectra := spectra_for(sugars))
    labels = np.ones(image[:, 0].shape)
    for spectrum, sugar in zip(spectra, sugars, strict=True):
        labels[image[:, 0] == spectrum[0]] = 2 + (sugar > 10)
    mask = write_mask(tmp_path / "m.hdr", labels, ["background", "sour", "sweet"])
    model = sorter.train(scans=[(orchard.write_counts(tmp_path / "a.hdr", image), mask)], **method)
    home = orchard.write_counts(tmp_path / "h.hdr", orchard.laid_out(spectra_for(sugars[:8], 3))[0])
    here, _ = scan_there(tmp_path / "t.hdr", there(sugars[:8], 3)[[2, 0, 1, 3, 7, 5, 6, 4]])
    return model, home, here


@pytest.mark.parametrize(
    "method",
    [
        {"classifier": "gml", "grade": "nnls"},
        {"classifier": "lda", "preprocess": ["snv"], "foreground": "mean"},
        {"classifier": "gml", "object_classifier": "lda", "object_features": "mean"},
    ],
    ids=str,
)
def test_classes_move_by_recordings_of_pieces_laid_in_another_order(tmp_path, caplog, method):
    model, home, here = sour_and_sweet(tmp_path, **method)
    with caplog.at_level("INFO"):
        sorter.save_model(sorter.adapt(model, standards=[home, here]), tmp_path / "moved.model")
    assert "in another order" in caplog.text
    assert "another label" not in caplog.text
    moved = sorter.load_model(tmp_path / "moved.model")
    assert len(moved.stages) == len(model.stages) + ("preprocess" in method)  # one pass, as before

    fresh = there([5, 25] * 3, 8)
    objects = objects_in(
        scan_there(tmp_path / "s.hdr", np.vstack([fresh, fresh[0, ::-1]]))[0], moved
    )
    assert [item.label for item in objects] == ["sour", "sweet"] * 3 + ["unknown"]
    assert all(item.counts[item.label] == item.area == 400 for item in objects)
    assert not model.grader or objects[0].grade["sour"] > 0.8


def test_a_model_that_does_not_move_says_so(tmp_path, caplog):
    """These pieces' texture is the camera's noise, which the other camera does not repeat."""
    model, home, here = sour_and_sweet(tmp_path, classifier="gml", object_classifier="lda")
    sorter.adapt(model, standards=[home, here])
    assert "another label than at home" in caplog.text
    sorter.adapt(model, standards=standards(tmp_path))
    assert "texture" in caplog.text
    assert "no standard is like the belt" in caplog.text


def test_a_serviced_camera_is_corrected_by_a_few_results(fruit, tmp_path):
    def serviced(name, count, seed):
        return orchard.library(tmp_path / name, count, seed, through=lambda r: 0.8 * r**0.7).path

    few, test = serviced("few.csv", 8, 1), serviced("test.csv", 30, 2)
    before = sorter.evaluate(fruit.model, libraries=[test])["values"]["sugar"]
    moved = tmp_path / "moved.model"
    done = call_sorter("adapt", "--model", fruit.model_file, "--library", few, "--out", moved)
    after = sorter.evaluate(moved, libraries=[test])["values"]["sugar"]
    assert "slope and bias" in done.stdout
    assert after["rmse"] < 0.05 < 2 < before["rmse"]
    assert after["outside"] <= 1


def today(folder, sugars, results):
    names = [f"s{number}" for number in range(len(sugars))]
    return write_table(folder / "today.csv", spectra_for(sugars, 3), specimen=names, sugar=results)


def test_a_narrow_lot_corrects_the_bias_alone_and_says_what_it_covers(fruit, tmp_path):
    sugars = np.linspace(10, 11, 12)
    table, moved = today(tmp_path, sugars, 6.25 + sugars / 2), tmp_path / "moved.model"
    arguments = ("adapt", "--model", fruit.model_file, "--library", table, "--out", moved)
    done = call_sorter(*arguments)
    assert re.search(r"sugar +1\.0000 +(0\.9|1\.0)\d+ +12 +11.25 to 11.75 +6", done.stdout)
    assert "span only 11.25 to 11.75" in done.stderr

    done = call_sorter(*arguments, "--correction", "slope", "--json")
    assert json.loads(done.stdout)["results"]["sugar"]["slope"] == pytest.approx(0.5, abs=0.05)
    assert "do not support the slope" in done.stderr

    today(tmp_path, sugars, sugars + 0.2 * (-1) ** np.arange(12))
    assert "sugar is left as it is" in call_sorter(*arguments).stdout


@pytest.mark.parametrize(
    ("correction", "expected"),
    [("none", [7, 15]), ("bias", [10.1, 18.1]), ("slope", [9.4, 19]), ("auto", [9.4, 19])],
)
def test_the_correction_can_be_named(fruit, tmp_path, caplog, correction, expected):
    table = today(tmp_path, SUGARS, 1.2 * np.array(SUGARS) + 1)
    moved = sorter.adapt(fruit.model, libraries=[table], correction=correction)
    assert "span only" not in caplog.text
    scores = sorter.evaluate(moved, libraries=[today(tmp_path, [7, 15], expected)])
    assert scores["values"]["sugar"]["rmse"] < 0.1


def test_a_correction_that_cannot_be_made_is_refused(fruit, tmp_path):
    def refused(message, correction, **inputs):
        with pytest.raises(sorter.SorterError, match=message):
            sorter.adapt(fruit.model, correction=correction, **inputs)

    few = [today(tmp_path, SUGARS[:4], SUGARS[:4])]
    refused("auto, none, bias or slope; not 'gain'", "gain", libraries=few)
    refused("4 specimens, and a slope needs 5", "slope", libraries=few)
    refused("hardly follow them", "slope", libraries=[today(tmp_path, SUGARS, [10] * 8)])
    refused("is for laboratory results", "bias", standards=standards(tmp_path))


def test_results_for_pieces_correct_a_bias_on_other_bands(fruit, tmp_path):
    scan, centres = scan_there(tmp_path / "s.hdr", there(SUGARS, 4))
    rows = [(*centre, sugar) for centre, sugar in zip(centres, SUGARS, strict=True)]
    table = orchard.write_rows(tmp_path / "lab.csv", ("line", "pixel", "sugar"), *rows)
    moved = sorter.adapt(fruit.model, scans=[scan], values=table)
    objects = objects_in(scan_there(tmp_path / "t.hdr", there([7, 11, 15], 8))[0], moved)
    assert [item.values["sugar"] for item in objects] == pytest.approx([7, 11, 15], abs=0.6)
    assert not any(item.outside for item in objects)


def test_doubtful_standards_are_refused(fruit, tmp_path):
    def refused(message, *pair):
        with pytest.raises(sorter.SorterError, match=message):
            sorter.adapt(fruit.model, standards=pair)

    refused("nothing to adapt by")
    refused("a, b are mixed up", *standards(tmp_path, names="bacdefgh"))
    refused("own instrument first", *standards(tmp_path)[::-1])
    refused("there are 2 standards", *standards(tmp_path, slice(2), "ab"))
    refused("has 8 standards and .* has 7", *standards(tmp_path, slice(7), "stuvwxy"))
    half = write_table(tmp_path / "half.csv", spectra_for(SUGARS)[:, :20], GRID[:20], id=range(8))
    refused("--preprocess bands=700-842.5", standards(tmp_path)[0], half)


def test_a_value_that_ignores_the_gain_still_flags_strangers(tmp_path):
    table = orchard.library(tmp_path / "t.csv").path
    model = sorter.train(
        libraries=[table], value="sugar", value_method=["absorbance", "snv", "pls"]
    )
    home = standards(tmp_path)[0]
    here = write_table(tmp_path / "dim.csv", 0.7 * spectra_for(SUGARS, 3), specimen=[*"abcdefgh"])
    spectra = 0.7 * spectra_for([9, 9], 5)
    spectra[1] *= 1 - 0.1 * np.exp(-0.5 * ((GRID - 800) / 10) ** 2)
    test = write_table(tmp_path / "test.csv", spectra, specimen="ab", sugar=[9, 9])
    scores = sorter.evaluate(sorter.adapt(model, standards=[home, here]), libraries=[test])
    assert [row["outside"] for row in scores["values"]["sugar"]["samples"]] == [False, True]


def test_a_mistyped_result_corrects_nothing_in_silence(fruit, tmp_path, caplog):
    def table(first):
        columns = {"specimen": "abcde", "sugar": [first, *SUGARS[1:5]]}
        return write_table(tmp_path / "t.csv", there(SUGARS[:5], 4), OTHER, **columns)

    with pytest.raises(sorter.SorterError, match="a has sugar 65, far from"):
        sorter.adapt(fruit.model, libraries=[table(65)])
    moved = sorter.adapt(fruit.model, libraries=[table(16.5)])
    assert "check the result of a," in caplog.text
    assert sorter.evaluate(moved, libraries=[table(6.5)])["values"]["sugar"]["outside"] == 5


def test_a_doubtful_pairing_is_shown(fruit, tmp_path, caplog):
    rows = [0, 1, 2, 3, 3]  # the last two are alike
    home = write_table(tmp_path / "a.csv", spectra_for(SUGARS, 3)[rows], specimen=[*"abcde"])
    here = write_table(tmp_path / "b.csv", there(SUGARS, 3)[rows[::-1]], OTHER, specimen=[*"vwxyz"])
    sorter.adapt(fruit.model, standards=[home, here])
    assert "Pairing a with z; b with y" in caplog.text
    assert "under 8 standards" in caplog.text
