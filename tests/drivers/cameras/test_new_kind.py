"""The camera of docs/architecture.md, added to a copy of the drivers as that page says."""

import os
import shutil
from pathlib import Path

import numpy as np

import sorter
import sorter_drivers
from tests.support import code_blocks, counts_for, run_sorter

VENDOR = """
import contextlib, itertools, time
import numpy as np

class Camera:
    def __init__(self, device):
        self.frames = np.load(device)
        self.shape = self.frames.shape[1:]

    def __iter__(self):
        for frame in itertools.cycle(self.frames):
            time.sleep(0.002)
            yield frame

def open(device):
    return contextlib.nullcontext(Camera(device))
"""


def test_one_file_and_one_row_calibrate_and_record(belt, tmp_path):
    drivers = shutil.copytree(Path(sorter_drivers.__file__).parent, tmp_path / "sorter_drivers")
    (drivers / "cameras/acme.py").write_text(code_blocks("docs/architecture.md", "python")[1])
    with (drivers / "cameras/__init__.py").open("a") as table:
        table.write("from .acme import VendorCamera\nCameras |= VendorCamera\n")
    (tmp_path / "vendor.py").write_text(VENDOR)
    (tmp_path / "line.toml").write_text('[source]\nkind = "vendor"\ndevice = "scene.npy"')
    paths = [str(tmp_path), *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}

    for kind, level in (("dark", 100), ("white", 3100)):
        np.save(tmp_path / "scene.npy", np.full((1, 12, 70), level, np.uint16))
        run_sorter("calibrate", "line.toml", "--only", kind, "--yes", "--lines", 5, **there)
    np.save(tmp_path / "scene.npy", counts_for(belt.labels))
    run_sorter("record", "line.toml", "--out", "lesson", "--lines", 120, **there)

    expected = sorter.open_recording(belt.scan).reflectance()
    assert np.allclose(sorter.open_recording(tmp_path / "lesson").reflectance(), expected)
