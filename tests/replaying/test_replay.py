import json
import tracemalloc

import numpy as np
import pytest
from PIL import Image
from spectral.io import envi

import sorter
from tests.support import WAVELENGTHS, counts_for, read_image, write_envi


def objects_in(folder):
    return [json.loads(line) for line in (folder / "objects.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("interleave", ["bil", "bip", "bsq"])
def test_the_files_hold_what_the_pipeline_gives(belt, tmp_path, interleave):
    scan = write_envi(
        tmp_path / "a.hdr", counts_for(belt.labels), interleave, wavelength=WAVELENGTHS
    )
    references = {
        "dark": belt.scan.with_name("DARKREF_scan.hdr"),
        "white": belt.scan.with_name("WHITEREF_scan.hdr"),
    }
    recording, out = sorter.open_recording(scan, **references), tmp_path / "out"
    [summary] = sorter.replay(recording, belt.model, out=out)

    pipeline = sorter.Pipeline(sorter.load_model(belt.model), recording.calibration)
    results = [pipeline.feed(recording.read()), pipeline.finish()]
    for image in ("pixels", "window", "voted"):
        expected = np.concatenate([getattr(result, image) for result in results])
        assert (read_image(out / f"{image}.hdr") == expected).all()
        names = envi.read_envi_header(str(out / f"{image}.hdr"))["class names"]
        assert names == ["background", "apple", "pear"]
    assert (read_image(out / "pixels.hdr") == belt.labels).all()
    assert [item["label"] for item in objects_in(out)] == belt.objects
    assert json.loads((out / "summary.json").read_text()) == summary
    assert (summary["lines_sorted"], summary["lines_lost"], summary["objects"]) == (120, 0, 5)
    with Image.open(out / "preview.png") as preview:
        assert min(preview.size) > 300


def test_passes_are_one_stream_and_recordings_get_folders(belt, tmp_path):
    summaries = sorter.replay([belt.scan, belt.scan], belt.model, out=tmp_path, loop=3)
    assert sorted(folder.name for folder in tmp_path.iterdir()) == ["scan", "scan-2"]
    assert [summary["lines"] for summary in summaries] == [360, 360]
    objects = objects_in(tmp_path / "scan-2")
    assert [item["id"] for item in objects] == list(range(15))
    assert objects[5]["bbox"] == [120, 5, 131, 19]


@pytest.mark.slow
def test_memory_does_not_grow_with_the_stream(belt, tmp_path):
    held = []

    def watch(task, done, total):
        if task.startswith("Sorting"):
            held.append(tracemalloc.get_traced_memory()[0] if done else tracemalloc.start())
        elif held:
            tracemalloc.stop()

    sorter.replay(belt.scan, belt.model, out=tmp_path, loop=1000, progress=watch)
    assert held[-1] < 120_000 * 70 / 20  # a twentieth of one label image


def test_a_file_that_shrinks_leaves_no_output(belt, tmp_path):
    scan = write_envi(tmp_path / "a.hdr", counts_for(belt.labels))
    recording = sorter.open_recording(scan)
    scan.with_suffix(".raw").write_bytes(bytes(50_000))
    with pytest.raises(sorter.SorterError, match=r"a\.raw became shorter"):
        sorter.replay(recording, belt.model, out=tmp_path / "out")
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.hdr", "a.raw"]
