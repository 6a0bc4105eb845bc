import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

import sorter
from sorter_models.classifiers import CLASSIFIERS
from sorter_models.errors import ModelError
from sorter_models.model_file import encode
from sorter_models.stages import Linear
from tests.support import counts_for


@pytest.mark.parametrize(
    "method",
    [
        *({"classifier": name} for name in CLASSIFIERS if name != "wavelet"),
        {"classifier": "wavelet", "preprocess": ["norm", "wavelet=haar"], "foreground": "mean"},
        {"classifier": "gml", "reduce": "fuzzy", "components": 4, "foreground": "mean"},
        {"classifier": "gml", "preprocess": ["drop=0-550", "denoise=haar", "snv"], "grade": "nnls"},
        {"classifier": "lda", "preprocess": ["denoise=haar"], "grade": "wavelet"},
        {"classifier": "svm", "kernel": "linear", "components": 0.99, "foreground": "none"},
    ],
    ids=lambda method: " ".join(map(str, method.values())),
)
def test_a_saved_model_sorts_as_before(belt, tmp_path, method):
    model = sorter.train(scans=[(belt.scan, belt.mask)], **method)
    sorter.save_model(model, tmp_path / "m")
    loaded = sorter.load_model(tmp_path / "m")
    assert (loaded.classes, loaded.training) == (("apple", "pear"), model.training)
    assert encode(loaded) == encode(model)
    calibration = sorter.open_recording(belt.scan).calibration
    noise = np.random.default_rng(0).integers(0, 3000, (20, 12, 70), np.uint16)
    lines = np.vstack([counts_for(belt.labels, seed=1), noise])
    before, after = (sorter.Pipeline(m, calibration).feed(lines) for m in (model, loaded))
    assert (before.pixels == after.pixels).all()
    assert before.objects == after.objects
    assert (after.pixels[:120] == belt.labels)[belt.labels > 0].mean() > 0.99


def altered(model, target, changes):
    with zipfile.ZipFile(model) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, changes.get(name, lambda data: data)(old.read(name)))
    return target


def replaced_by(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return lambda _: buffer.getvalue()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"model.json": lambda data: json.dumps(json.loads(data) | {"version": 99})}, "upgrade"),
        ({"model.json": lambda data: data[:50]}, "not a complete model"),
        ({"arrays/classifier/shift.npy": replaced_by(np.zeros((3, 9)))}, "do not fit"),
        ({"arrays/stages/0/offset.npy": replaced_by(np.full(8, np.nan))}, "finite"),
        ({"arrays/stages/0/offset.npy": replaced_by(np.array([print]))}, "not a complete model"),
    ],
)
def test_a_damaged_or_newer_model_is_refused(belt, tmp_path, changes, cause):
    with pytest.raises(sorter.SorterError, match=f"bad.model: .*{cause}"):
        sorter.load_model(altered(belt.model, tmp_path / "bad.model", changes))


def test_a_truncated_model_is_refused(belt, tmp_path):
    (tmp_path / "cut.model").write_bytes(belt.model.read_bytes()[:-100])
    with pytest.raises(sorter.SorterError, match="damaged"):
        sorter.load_model(tmp_path / "cut.model")


def test_a_model_has_limits(belt):
    model = sorter.load_model(belt.model)
    with pytest.raises(ModelError, match="1 to 254 classes"):
        replace(model, classes=tuple(map(str, range(255))))
    with pytest.raises(ModelError, match="more than 64 steps"):
        replace(model, stages=(*[Linear.of(np.eye(12))] * 64, *model.stages))
    with pytest.raises(ModelError, match="over 10000 features"):
        Linear.of(np.ones((10_001, 12)))
