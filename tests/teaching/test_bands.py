"""Models of a few bands, and cameras that send only those."""

import json
from dataclasses import replace

import numpy as np
import pytest

import sorter
from sorter_models.arrays import aligned_zeros
from sorter_models.kernels.vectors import padded
from sorter_models.labelling.projection import Projection
from sorter_models.sensor.calibration import Calibration
from sorter_models.sensor.repair import Repairs
from tests.rig import orchard
from tests.rig.line import further, stop
from tests.support import WAVELENGTHS, call_sorter, write_envi, write_mask


def objects_of(model, calibration, lines):
    return sorter.Pipeline(model, calibration).feed(lines).objects


@pytest.mark.parametrize("pixels", [5, 70, 2101])
def test_the_pass_over_a_few_bands_equals_the_formula_and_reads_no_other(pixels):
    random, bands = np.random.default_rng(pixels), 60
    used = np.isin(np.arange(bands), [0, *range(7, 25), 40, 59])
    gain = random.uniform(1e-3, 2e-3, (bands, pixels)).astype("f4")
    gain[7, 1] = gain[30, 2] = gain[40] = 0  # their neighbours stand in
    dark = random.uniform(0, 50, gain.shape).astype("f4") * (gain > 0)
    calibration = Calibration(dark, gain, Repairs.plan(gain == 0, None), None)
    matrix = np.vstack([random.normal(size=(7, bands)) * used, np.zeros(bands)])
    projection = Projection(calibration, matrix, np.zeros(8), used)
    raw = random.uniform(100, 900, (2, bands, pixels)).astype("f4")
    spoilt = raw.copy()
    spoilt[:, [*range(1, 6), *range(25, 39), *range(42, 59)]] = np.nan
    for own in (calibration, replace(calibration, gain=gain * np.float32(1.2))):
        projection.rescale(own)
        projection.apply(spoilt, out := aligned_zeros(2, 8, padded(pixels)))
        expected = matrix @ (reflectance := own.reflectance(raw))
        expected[:, -1] = np.square(reflectance[:, used & gain.any(axis=1)]).sum(axis=1)
        assert out[..., :pixels] == pytest.approx(expected, abs=1e-3)


def test_it_finds_where_classes_differ_and_shows_it(tmp_path):
    random, labels = np.random.default_rng(0), np.arange(60 * 30).reshape(60, 30) // 150 % 3
    spectra = np.full((3, 41), 0.5)
    spectra[1, 8:10], spectra[2, 30:32] = 0.4, 0.6
    image = spectra[labels] * random.uniform(0.8, 1.2, (60, 30, 1))
    image = (image + random.normal(0, 0.01, image.shape)).transpose(0, 2, 1).astype("f4")
    scan = write_envi(tmp_path / "s.hdr", image, wavelength=orchard.GRID)
    mask, model = write_mask(tmp_path / "m.hdr", labels + 1, "abc"), tmp_path / "few.model"
    done = call_sorter(
        "train",
        "--scan",
        scan,
        "--mask",
        mask,
        "--max-bands",
        6,
        "--classifier",
        "lda",
        "--out",
        model,
    )
    facts = json.loads(call_sorter("info", model, "--json").stdout)
    assert len(used := set(facts["bands_used"])) == 6
    assert used & {8, 9}
    assert used & {30, 31}
    assert len(facts["regions"]) <= 3
    assert f"regions = {facts['regions']}" in done.stdout
    curve = {row["bands"]: row["accuracy"] for row in facts["training"]["by_bands"]}
    assert curve[1] < 0.9 < 0.99 < curve[6] == pytest.approx(curve[41], abs=0.01)
    assert (tmp_path / "few-bands.png").read_bytes().startswith(b"\x89PNG")


def test_values_from_a_few_bands_and_from_a_camera_that_sends_only_those(fruit, tmp_path):
    model = sorter.train(
        scans=[fruit.path], values=fruit.table, value_method=orchard.QUICK, max_bands=8
    )
    test = orchard.scan(tmp_path / "test.hdr", [7, 9, 11, 13, 15, 8], seed=3)
    recording, kept = sorter.open_recording(test.path), model.kept
    assert kept.sum() == 8
    whole = objects_of(model, recording.calibration, recording.read())
    assert [item.values["sugar"] for item in whole] == pytest.approx(test.sugars, abs=0.3)

    def sending(bands, shift_nm=0):
        dark, gain = recording.calibration.dark[bands], recording.calibration.gain[bands]
        grid = orchard.GRID[bands] + shift_nm
        calibration = sorter.calibrate(dark, dark + 1 / gain, wavelengths_nm=grid)
        return objects_of(model, calibration, recording.read()[:, bands])

    own, spare = np.flatnonzero(kept), np.flatnonzero(~kept)
    for bands in (own, own[::-1], np.r_[own, spare[:3]]):
        for item, other in zip(sending(bands), whole, strict=True):
            assert (item.bbox, item.counts) == (other.bbox, other.counts)
            assert item.values == pytest.approx(other.values, abs=1e-3)
    with pytest.raises(sorter.SorterError, match=f"it uses {orchard.GRID[own[0]]:g} nm, which"):
        sending(np.r_[own[1:], spare[0]])
    with pytest.raises(sorter.SorterError, match="for other wavelengths"):
        sending(own, shift_nm=2)


def test_a_line_whose_camera_sends_regions(belt, line, camera):
    model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", max_bands=4)
    sorter.save_model(model, line.folder / "fruit.model")
    regions = json.loads(call_sorter("info", line.folder / "fruit.model", "--json").stdout)[
        "regions"
    ]
    (line.folder / "nm.txt").write_text("\n".join(map(str, WAVELENGTHS)))
    camera.load(line.played[:, model.kept], rate=400)
    line.write(source=[f"regions = {regions}", 'wavelength_file = "nm.txt"'])
    assert "`regions` has 4 rows" in call_sorter("run", line.file, fails=True).stderr
    for name, level in (("dark", 100), ("white", 3100)):
        flat = np.full((3, 4, 70), level, np.uint16)
        write_envi(line.folder / "references" / f"{name}.hdr", flat, exposure_us=1000)
    with line.running() as (process, watcher):
        further(watcher, 200)
        stop(process, watcher)
    assert [item["label"] for item in watcher.messages["object"][:5]] == belt.objects


@pytest.mark.slow
@pytest.mark.parametrize("scan", ["sweets/sweets.hdr", "jasper/jasperRidge2_R198.hdr"])
def test_twelve_real_bands_lose_half_a_point_at_most(data, scan):
    lesson, test = (
        [(data / scan, (data / scan).with_name(f"{n}-mask.hdr"))] for n in ("train", "test")
    )
    few = sorter.train(scans=lesson, max_bands=12)
    print(few.method, accuracy := sorter.evaluate(few, scans=test)["accuracy"])
    assert few.kept.sum() == 12
    assert accuracy >= 0.995  # whatever all bands give


@pytest.mark.slow
@pytest.mark.parametrize("classifier", ["sam", "gp-oad", "svm-oad"])
def test_angles_in_a_basis_lose_next_to_nothing(data, classifier):
    scan, usgs = data / "jasper/jasperRidge2_R198.hdr", data / "usgs"
    tasks = {
        0.005: [{"scans": [(scan, scan.with_name(f"{n}-mask.hdr"))]} for n in ("train", "test")],
        1.01 / 59: [{"libraries": [usgs / f"minerals-{n}.csv"]} for n in ("train", "test")],
    }
    for most, (lesson, test) in tasks.items():
        full, small = (
            sorter.evaluate(
                sorter.train(**lesson, classifier=classifier, reduce=reduce, unknown="off"), **test
            )
            for reduce in ("none", None)
        )
        print(full["accuracy"], small["method"], small["accuracy"])
        assert "basis" in small["method"]
        assert small["accuracy"] >= full["accuracy"] - most
