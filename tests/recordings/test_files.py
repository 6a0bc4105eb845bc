"""One scan, stored in the ways that people have it, sorts as the clean one does."""

import gzip
import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from spectral.io import envi

import sorter
from tests.support import (
    SPECTRA,
    WAVELENGTHS,
    call_sorter,
    counts_for,
    write_envi,
    write_mask,
    write_scan,
)

SHUFFLED = np.random.default_rng(0).permutation(12)


@pytest.fixture
def check(belt):
    def check(path, **references):
        recording = sorter.open_recording(path, **references)
        pipeline = sorter.Pipeline(sorter.load_model(belt.model), recording.calibration)
        assert (pipeline.feed(recording.read()).pixels == belt.labels).all()
        return recording

    return check


@pytest.fixture
def clean(belt):
    """Reflectance, as (lines, bands, pixels)."""
    return sorter.open_recording(belt.scan).reflectance()


def flat(header, level, lines=2, pixels=70, **fields):
    return write_envi(header, np.full((lines, 12, pixels), level, np.uint16), **fields)


@pytest.mark.parametrize("order", [slice(None, None, -1), SHUFFLED])
def test_bands_in_another_order(belt, check, clean, tmp_path, order):
    fields = {"wavelength": WAVELENGTHS[order] / 1000, "wavelength_units": "Micrometers"}
    check(scan := write_envi(tmp_path / "a.hdr", clean[:, order], **fields))
    model = sorter.train(scans=[(scan, belt.mask)], classifier="lda", preprocess=["derivative"])
    assert sorter.evaluate(model, scans=[(belt.scan, belt.mask)])["accuracy"] > 0.999


def test_one_training_takes_recordings_with_bands_in_any_order(belt, clean, tmp_path):
    other = write_envi(tmp_path / "a.hdr", clean[:, SHUFFLED], wavelength=WAVELENGTHS[SHUFFLED])
    scans = [(belt.scan, belt.mask), (other, belt.mask)]
    model = sorter.train(scans=scans, classifier="gml")
    assert model.class_spectra[:, 0] == pytest.approx(SPECTRA[1:], abs=0.001)
    assert sorter.evaluate(belt.model, scans=scans, report=tmp_path / "r.html")["accuracy"] == 1


def test_missing_pixels_are_not_learnt(belt, clean, tmp_path):
    clean[20:35, :, 30:40] = np.nan
    model = sorter.train(
        scans=[(write_envi(tmp_path / "a.hdr", clean), belt.mask)], classifier="gml"
    )
    assert model.class_spectra[:, 0] == pytest.approx(SPECTRA[1:], abs=0.001)


@pytest.mark.parametrize("kind", ["data", "data_reflectance"])
def test_gains_and_offsets(check, clean, tmp_path, kind):
    gains, offsets = np.linspace(1e-4, 3e-4, 12), np.linspace(-0.1, 0.1, 12)
    stored = ((clean - offsets[:, None]) / gains[:, None]).round().astype(np.int16)
    gains[5] = 0  # as for a band that was never calibrated
    fields = {f"{kind}_gain_values": gains, f"{kind}_offset_values": offsets}
    recording = check(write_envi(tmp_path / "a.hdr", stored, **fields))
    assert np.abs(recording.reflectance() - clean).max() < 0.02
    with pytest.raises(sorter.SorterError, match="gain values' must be 12 numbers"):
        sorter.open_recording(write_envi(tmp_path / "b.hdr", stored, data_gain_values=[1, 2]))


@pytest.mark.parametrize("order", [np.arange(12), SHUFFLED])
@pytest.mark.parametrize(("mark", "stated"), [(-9999, -9999), (-3.4028234e38, "-3.40282e+38")])
def test_bad_bands_and_gaps(check, clean, tmp_path, order, mark, stated):
    stored = clean.copy()
    stored[:, 4:6] = np.random.default_rng(0).normal(0, 1e6, clean[:, 4:6].shape)
    stored[::3, 8, ::5], stored[1::3, 1, ::4] = np.nan, mark
    fields = {"wavelength": WAVELENGTHS[order], "bbl": [int(band not in (4, 5)) for band in order]}
    header = write_envi(tmp_path / "a.hdr", stored[:, order], data_ignore_value=stated, **fields)
    assert "2 bad bands" in (recording := check(header)).calibration_note
    assert np.abs(recording.reflectance() - clean[:, order]).max() < 0.02


def test_a_calibrated_copy_beside_the_references_is_not_calibrated_again(check, clean, tmp_path):
    flat(tmp_path / "darkReference.hdr", 100)
    flat(tmp_path / "whiteReference.hdr", 3100)
    check(write_envi(tmp_path / "data.hdr", clean))
    scaled = (10_000 * clean).round().astype(np.uint16)
    recording = check(write_envi(tmp_path / "a.hdr", scaled, reflectance_scale_factor=10_000))
    assert np.abs(recording.reflectance() - clean).max() < 1e-4
    counts = 100 + 3000 * clean
    counts[60] = np.nan
    assert sorter.open_recording(write_envi(tmp_path / "counts.hdr", counts)).references


def test_an_ignore_value_of_zero_keeps_absorption_bands(clean, tmp_path):
    clean[:, 5] = 0
    recording = sorter.open_recording(write_envi(tmp_path / "a.hdr", clean, data_ignore_value=0))
    assert (recording.reflectance() == clean).all()
    assert "0 in every band" in recording.calibration_note


@pytest.mark.parametrize(
    ("dark", "white", "factor", "warned"),
    [(100, 3100, 100, True), (0, 3000, 1, True), (0, 80, 3, False)],
)
def test_floats_that_may_be_calibrated_already(
    clean, tmp_path, caplog, dark, white, factor, warned
):
    for name, level in (("dark", dark), ("white", white)):
        write_envi(tmp_path / f"{name}Reference.hdr", np.full((2, 12, 70), level, np.float32))
    assert sorter.open_recording(write_envi(tmp_path / "a.hdr", factor * clean)).references
    assert ("a.hdr is as dark as its dark reference" in caplog.text) == warned


def test_inputs_on_two_scales_are_pointed_out(belt, clean, tmp_path):
    percent = write_envi(tmp_path / "a.hdr", 100 * clean, wavelength=WAVELENGTHS)
    rows = [["class", *WAVELENGTHS], *(["plum", *(9000 + n) * SPECTRA[1]] for n in range(20))]
    (table := tmp_path / "l.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    scan, model = ["--scan", belt.scan, "--mask", belt.mask], ["--model", belt.model]
    training = ["train", *scan, "--classifier", "lda", "--out", tmp_path / "m.model"]
    for command, origin in (
        (["replay", percent, *model], percent),
        (["evaluate", "--scan", percent, "--mask", belt.mask, *model], percent),
        ([*training, "--library", table], table),
    ):
        assert f"the values of {origin} reach" in call_sorter(*command).stderr
    sorter.save_model(sorter.train(scans=[(percent, belt.mask)], classifier="lda"), training[-1])
    assert "one scale" not in call_sorter("replay", percent, "--model", training[-1]).stderr
    assert "not on one scale" in call_sorter("replay", belt.scan, "--model", training[-1]).stderr


@pytest.mark.parametrize(
    ("form", "factor"), [("{:.0f}nm", 1), ("{:.4f} um", 1e-3), ("{:.0f} nm (FWHM 8nm)", 1)]
)
def test_wavelengths_in_the_names_of_bands(check, clean, tmp_path, form, factor):
    names = [form.format(nm * factor) for nm in WAVELENGTHS[::-1]]
    check(write_envi(tmp_path / "a.hdr", clean[:, ::-1], band_names=names))


def test_bands_that_are_matched_by_number_are_pointed_out(belt, check, clean, tmp_path):
    cube = clean.transpose(0, 2, 1)[..., ::-1]
    savemat(tmp_path / "a.mat", {"cube": cube, "wavelength_nm": WAVELENGTHS[::-1]})
    check(tmp_path / "a.mat")
    np.save(tmp_path / "a.npy", cube)
    said = call_sorter("replay", tmp_path / "a.npy", "--model", belt.model).stderr
    assert "a.npy has no wavelengths, so its bands are matched by their number" in said


def test_raw_files_that_all_state_a_scale_factor(belt, check, tmp_path):
    for name, level in (("dark", 100), ("white", 3100)):
        flat(tmp_path / f"{name}Reference.hdr", level, reflectance_scale_factor=4095)
    scan = write_envi(tmp_path / "a.hdr", counts_for(belt.labels), reflectance_scale_factor=4095)
    call_sorter("convert", scan, "--out", tmp_path / "copy/a.hdr")
    assert (check(tmp_path / "copy").reflectance() == check(scan).reflectance()).all()


@pytest.mark.parametrize("name", ["a.raw", "a.raw.gz"])
def test_gzip(belt, check, clean, tmp_path, name):
    header = write_envi(tmp_path / "a.hdr", clean, "bsq", 9, file_compression=int(name == "a.raw"))
    packed = gzip.compress((tmp_path / "a.raw").read_bytes())
    (tmp_path / "a.raw").unlink()
    (tmp_path / name).write_bytes(packed)
    check(header)
    assert sorter.replay(tmp_path / name, belt.model)[0]["objects"] == 5
    (tmp_path / name).write_bytes(packed[:-1000])
    with pytest.raises(sorter.SorterError, match="truncated"):
        sorter.open_recording(header)


def test_capture_folders(belt, check, tmp_path):
    for folder, names, suffix in (
        (tmp_path / "spécim 1/Capture", ("SCAN", "DARKREF_SCAN", "WHITEREF_SCAN"), ".RAW"),
        (tmp_path / "headwall", ("raw_0", "darkReference", "whiteReference"), ""),
    ):
        folder.mkdir(parents=True)
        (folder / "settings.txt").write_text("Exposure (ms) = 10")
        for name, ours in zip(names, ("scan", "DARKREF_scan", "WHITEREF_scan"), strict=True):
            source = belt.scan.with_name(f"{ours}.hdr")
            (folder / f"{name}{'.HDR' if suffix else '.hdr'}").write_bytes(source.read_bytes())
            (folder / f"{name}{suffix}").write_bytes(source.with_suffix(".raw").read_bytes())
        check(folder.parent if suffix else folder)
        check(folder / f"{names[0]}{suffix}")


def save_hdf5(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: array.T for name, array in arrays.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("save", [savemat, save_hdf5])
def test_matlab_files(belt, check, clean, tmp_path, save):
    cube = clean.transpose(0, 2, 1).astype(float)
    save(tmp_path / "a.mat", {"scene": cube, "wavelengths": WAVELENGTHS[None]})
    save(tmp_path / "gt.mat", {"gt": belt.labels + 1})
    assert check(tmp_path / "a.mat").wavelengths_nm == pytest.approx(WAVELENGTHS)
    scans, names = [(tmp_path / "a.mat", tmp_path / "gt.mat")], ["background", "apple", "pear"]
    assert sorter.evaluate(belt.model, scans=scans, mask_names=names)["accuracy"] == 1
    size = {"nRow": np.array([[120]]), "nCol": np.array([[70]])}
    save(tmp_path / "y.mat", {"Y": cube.reshape(-1, 12, order="F").T, **size})
    check(tmp_path / "y.mat")
    save(tmp_path / "first.mat", {"scene": cube.T, "wl": WAVELENGTHS[None]})
    with pytest.raises(sorter.SorterError, match=r"12 wavelengths.*--axes"):
        sorter.open_recording(tmp_path / "first.mat")
    save(tmp_path / "two.mat", {"a": cube, "b": cube})
    with pytest.raises(sorter.SorterError, match=r"several .*a \(120, 70, 12\).*--variable"):
        sorter.open_recording(tmp_path / "two.mat")


def test_numpy_files(belt, check, clean, tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(clean.transpose(0, 2, 1), ">f8"))
    check(tmp_path / "a.npy")
    assert sorter.replay(tmp_path / "a.npy", belt.model)[0]["objects"] == 5
    for array, cause in (
        (np.zeros((12, 30, 30)), "first or last"),
        (np.zeros(5), "holds no cube"),
        (np.zeros((2, 3, 4), complex), "complex128"),
        (np.array([print]), "no plain array"),
    ):
        np.save(path := tmp_path / f"{cause}.npy", array)
        with pytest.raises(sorter.SorterError, match=f"npy .*{cause}"):
            sorter.open_recording(path)


def test_convert(belt, check, clean, tmp_path):
    savemat(tmp_path / "a.mat", {"other": clean[:2], "ours": clean.transpose(1, 0, 2)})
    np.savetxt(tmp_path / "nm.txt", WAVELENGTHS)
    options = ["--variable", "ours", "--axes", "bands,lines,pixels", "--wavelengths", "nm.txt"]
    call_sorter("convert", "a.mat", "--out", "a.hdr", *options, cwd=tmp_path)
    assert check(tmp_path / "a.hdr").wavelengths_nm == pytest.approx(WAVELENGTHS)

    scan = write_scan(tmp_path / "cut.hdr", np.pad(belt.labels, ((0, 9), (0, 0))))
    os.truncate(scan.with_suffix(".raw"), 120 * 12 * 70 * 2 + 5)
    assert "exists" in call_sorter("convert", scan, "--salvage", "--out", scan, fails=True).stderr
    os.truncate(tmp_path / "WHITEREF_cut.raw", 2 * 12 * 70 * 2 + 5)
    np.savetxt(tmp_path / "nm.txt", WAVELENGTHS - 1)
    options = ["--salvage", "--wavelengths", "nm.txt", "--out", "whole/belt.hdr"]
    call_sorter("convert", scan, *options, cwd=tmp_path)
    assert check(tmp_path / "whole").name == "whole"


def test_a_copy_keeps_band_widths_and_sidecars(clean, tmp_path):
    scan = write_envi(tmp_path / "a.hdr", clean, wavelength=WAVELENGTHS / 1000, fwhm=[0.005] * 12)
    call_sorter("convert", scan, "--out", tmp_path / "b.hdr")
    assert envi.read_envi_header(str(tmp_path / "b.hdr"))["fwhm"] == ["5.0"] * 12
    stored = Path(__file__).parents[1] / "formats/v1/recording"
    call_sorter("convert", stored, "--out", tmp_path / "copy/new.hdr")
    for name in ("timing.csv", "events.jsonl", "setups/0/line.model"):
        assert (tmp_path / f"copy/new.{name}").read_bytes() == (
            stored / f"belt.{name}"
        ).read_bytes()


@pytest.mark.parametrize(
    "form",
    [
        {"tint": "{} ; ms"},
        {"exposure_us": "{}000"},
        {"tint1": "{}", "tint2": "0.0{:02}"},
        {"Exposure (ms)": "{}"},
        {"ExposureTime": "{}"},
        {"description": "{{\nIntegration time = {}\n}}"},
    ],
)
def test_references_of_other_lengths_and_exposures(belt, check, tmp_path, caplog, form):
    long, short = ({key: text.format(n) for key, text in form.items()} for n in (10, 5))
    scan = write_envi(tmp_path / "a.hdr", counts_for(belt.labels), **long)
    dark = flat(tmp_path / "d.hdr", 100, lines=1, **short)
    white = np.full((500, 12, 70), 1600, np.float32)
    white[:, 5, ::7] = white[:, 9] = 100  # equal to dark
    white[:, 2], white[::2, :, 20:40] = 900, np.nan
    white = write_envi(tmp_path / "w.hdr", white, bbl=[int(n != 2) for n in range(12)], **short)
    recording = check(scan, dark=dark, white=white)
    assert recording.calibration.dead_cells == 150
    assert recording.reflectance(25, 26)[0, :, 35] == pytest.approx(SPECTRA[1], abs=0.01)
    for words in ("2 times as long as its white", "2 times as long as its dark", "in 18% of"):
        assert words in caplog.text


@pytest.mark.parametrize(("edge", "gain", "warned"), [(1300, "6.0", False), (250, "0", True)])
def test_a_narrow_panel_and_another_gain(belt, tmp_path, caplog, edge, gain, warned):
    white = np.full((2, 12, 70), 3100, np.uint16)
    white[..., :7] = edge
    sorter.open_recording(
        write_envi(tmp_path / "a.hdr", counts_for(belt.labels), gain=6),
        dark=flat(tmp_path / "d.hdr", 100),
        white=write_envi(tmp_path / "w.hdr", white, gain=gain),
    )
    assert ("is dim over 10% of the width" in caplog.text) == warned
    assert ("has the gain 6" in caplog.text) == warned


def test_references_that_do_not_belong_to_the_scan(tmp_path):
    noise = np.random.default_rng(0).normal(100, 4, (2, 1, 12, 70)).astype(np.uint16)
    dark = write_envi(tmp_path / "d.hdr", noise[0])
    scan = write_envi(tmp_path / "a.hdr", noise[0], tint1=8, tint2=8, wavelength=WAVELENGTHS)
    for white, cause in (
        (write_envi(tmp_path / "1.hdr", noise[1] + 1), "barely above dark"),
        (flat(tmp_path / "2.hdr", 3100, tint1=8, tint2=4), "not alike for each sensor"),
        (flat(tmp_path / "3.hdr", 3100, wavelength=WAVELENGTHS + 99), "differs by 99 nm"),
    ):
        with pytest.raises(sorter.SorterError, match=cause):
            sorter.open_recording(scan, dark=dark, white=white)


@pytest.mark.parametrize(
    ("dark", "white", "pixels", "cause"),
    [(3100, 100, 70, "swapped"), (100, 3100, 35, "binning"), (100, 100, 70, "barely above dark")],
)
def test_references_that_cannot_be_right(belt, tmp_path, dark, white, pixels, cause):
    files = {"dark": tmp_path / "d.hdr", "white": tmp_path / "w.hdr"}
    for file, level in zip(files.values(), (dark, white), strict=True):
        flat(file, level, pixels=pixels)
    with pytest.raises(sorter.SorterError, match=cause):
        sorter.open_recording(belt.scan, **files)


def test_masks_are_matched_by_name(belt, tmp_path):
    other = write_mask(tmp_path / "m.hdr", 3 - belt.labels, ["Pear", " APPLE", "Background"])
    scans = [(belt.scan, belt.mask), (belt.scan, other)]
    model = sorter.train(scans=scans, classifier="gml", unknown="off")
    assert model.classes == ("apple", "pear")
    assert sorter.evaluate(model, scans=scans)["accuracy"] == 1


def test_palettes_in_two_orders_are_named_by_colour(belt, tmp_path):
    colours, scans = np.uint8([[0, 0, 0], [9, 9, 99], [255, 0, 0], [0, 255, 0]]), []
    for name, order in (("a.png", [0, 1, 2, 3]), ("b.png", [0, 1, 3, 2])):
        image = Image.fromarray(np.uint8(order)[belt.labels + 1])
        image.putpalette(colours[order].tobytes())
        image.save(tmp_path / name)
        scans += ["--scan", belt.scan, "--mask", tmp_path / name]
    command = ["evaluate", "--model", belt.model, *scans, "--json", "--mask-names"]
    assert "another order" in call_sorter(*command, "background,apple,pear", fails=True).stderr
    scores = call_sorter(*command, "#090963=background, #FF0000=apple,#00ff00=pear,#0000ff=plum")
    assert json.loads(scores.stdout)["accuracy"] == 1
    assert "no mask gives the name 'plum'" in scores.stderr


def test_one_number_with_two_colours_is_not_one_class(belt, tmp_path):
    scans = []
    for label, colour in ((1, [255, 0, 0]), (2, [0, 255, 0])):
        image = Image.fromarray(np.uint8(belt.labels == label))
        image.putpalette(bytes([0, 0, 0, *colour]))
        image.save(tmp_path / f"{label}.png")
        scans.append((belt.scan, tmp_path / f"{label}.png"))
    with pytest.raises(sorter.SorterError, match="--mask-names '#00ff00=NAME"):
        sorter.evaluate(belt.model, scans=scans, mask_names="apple")
    scores = sorter.evaluate(belt.model, scans=scans, mask_names="#ff0000=apple,#00ff00=pear")
    assert scores["accuracy"] == 1


def test_names_without_a_value_take_the_free_ones(belt, tmp_path):
    Image.fromarray(belt.labels).save(mask := tmp_path / "m.png")
    for names in ("0=background,apple,pear", "pear,1=apple,0=background"):
        scores = sorter.evaluate(belt.model, scans=[(belt.scan, mask)], mask_names=names)
        assert scores["accuracy"] == 1


def test_other_kinds_of_file_are_not_taken_for_recordings(tmp_path):
    library = write_envi(
        tmp_path / "l.hdr", np.ones((2, 1, 5), "f4"), file_type="ENVI Spectral Library"
    )
    (tmp_path / "l.png").write_bytes(bytes(100))
    for path, cause in ((library, "spectral library"), (tmp_path / "l.png", "is a picture")):
        with pytest.raises(sorter.SorterError, match=cause):
            sorter.open_recording(path)
