"""One scan, stored in the ways that people have it, sorts as the clean one does."""

import gzip
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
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


def test_bad_bands_and_gaps(check, clean, tmp_path):
    random = np.random.default_rng(0)
    clean[:, 4:6] = random.normal(0, 1e6, clean[:, 4:6].shape)
    clean[::3, 8, ::5], clean[1::3, 1, ::4] = np.nan, -9999
    marks = [int(band not in (4, 5)) for band in range(12)]
    header = write_envi(tmp_path / "a.hdr", clean, bbl=marks, data_ignore_value=-9999)
    assert "2 bad bands" in check(header).calibration_note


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
    call_sorter("convert", scan, "--salvage", "--out", tmp_path / "whole/belt.hdr")
    check(tmp_path / "whole")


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


def test_references_of_other_lengths_and_exposures(belt, check, tmp_path, caplog):
    scan = write_envi(tmp_path / "a.hdr", counts_for(belt.labels), tint=10)
    dark = flat(tmp_path / "d.hdr", 100, lines=1, tint=10)
    white = np.full((500, 12, 70), 1600, np.uint16)
    white[:, 5, ::7] = white[:, 9] = 100  # equal to dark
    recording = check(scan, dark=dark, white=write_envi(tmp_path / "w.hdr", white, tint=5))
    assert recording.calibration.dead_cells == 80
    assert "exposed for 10000 µs and its white reference for 5000" in caplog.text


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
