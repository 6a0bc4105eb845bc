"""A model from a stranger is refused, or sorts. test_any_cpu.py runs this with checked indices."""

import io
import json
import zipfile
from collections import Counter
from dataclasses import replace
from random import Random

import numba
import numpy as np
import pytest

import sorter
from sorter_models.arrays import aligned_zeros
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.vectors import LANES, load, store
from sorter_models.model_file import encode
from sorter_models.stages import Linear
from tests.fuzzing.mutations import damaged_bytes, damaged_tree, tries
from tests.rig import orchard
from tests.support import WAVELENGTHS

METHODS = [
    {"classifier": "gml", "grade": "nnls", "preprocess": ["denoise=haar", "snv"]},
    {"classifier": "svm-oad"},
    {"classifier": "sam"},
    {"classifier": "gp-se"},
    {"classifier": "gentleboost"},
    {
        "classifier": "wavelet",
        "preprocess": ["norm", "wavelet=haar"],
        "foreground": "mean",
        "grade": "wavelet",
    },
]


def with_a_moved_value(model, folder):
    table = orchard.library(folder / "a.csv", grid=WAVELENGTHS).path
    values = sorter.train(
        libraries=[table], value="sugar", value_method=["snv", "pca-kernel"]
    ).values
    filter = Linear.of(np.eye(12)[:5]), Linear.of(np.eye(12)[:, :5])
    each = (replace(values.each[0], filter=filter),)
    return replace(model, values=replace(values, each=each, front=Linear.of(np.eye(12))))


def damaged_array(data, random):
    array = np.load(io.BytesIO(data))
    axis, spot = random.randrange(array.ndim), random.randrange(array.size)
    changes = [
        lambda: array.take(range(array.shape[axis] - 1), axis),
        lambda: array.take([], axis),
        lambda: array.repeat(2, axis),
        lambda: array[None],
        lambda: array.ravel()[0],
        lambda: array.T,
        lambda: array.astype(random.choice(["i8", "f4", "f8", ">f4", "u1"])),
        lambda: array * 0,
        lambda: -array,
        lambda: np.put(array, spot, random.choice([-2, 11, 12, 300, 2**40])) or array,
    ]
    np.save(file := io.BytesIO(), random.choice(changes)())
    return file.getvalue()


def damaged_model(members, random):
    members, manifest = dict(members), json.loads(members["model.json"])
    if random.random() < 0.4:
        members["model.json"] = json.dumps(damaged_tree(manifest | {"training": {}}, random))
    else:
        name = random.choice([name for name in members if name.endswith(".npy")])
        damage = damaged_array if random.random() < 0.8 else damaged_bytes
        members[name] = damage(members[name], random)
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return damaged_bytes(file.getvalue(), random) if random.random() < 0.1 else file.getvalue()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # absurd numbers may overflow
@pytest.mark.parametrize("method", METHODS, ids=lambda method: method["classifier"])
def test_a_damaged_model_sorts_or_is_refused(belt, tmp_path, method):
    model = sorter.train(scans=[(belt.scan, belt.mask)], **method)
    if model.method.endswith("sam"):
        model = with_a_moved_value(model, tmp_path)
    with zipfile.ZipFile(io.BytesIO(encode(model))) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    recording, outcomes = sorter.open_recording(belt.scan), Counter()
    lines = recording.read(38, 52)
    for seed in tries(100):
        (tmp_path / "a.model").write_bytes(damaged_model(members, Random(seed)))
        try:
            stranger = sorter.load_model(tmp_path / "a.model")
            pipeline = sorter.Pipeline(stranger, recording.calibration, max_object_lines=16)
        except sorter.SorterError:
            outcomes["refused"] += 1
        else:
            labels = pipeline.feed(lines).pixels
            pipeline.finish()
            assert set(labels.ravel()) <= {*range(len(stranger.classes) + 1), 255}, seed
            outcomes["sorted"] += 1
    assert min(outcomes["refused"], outcomes["sorted"]) >= 10


if numba.config.BOUNDSCHECK:

    def test_vectors_are_checked_too():
        @kernel
        def copy(values, at):
            store(values, 0, load(values, at))

        copy(aligned_zeros(2 * LANES), LANES)
        with pytest.raises(IndexError):
            copy(aligned_zeros(2 * LANES), LANES + 1)
