import os
from pathlib import Path

import pytest

import sorter
from tests.rig import file_camera
from tests.rig.line import Line
from tests.support import absent, write_belt

# The matrices are small, and the tests run side by side. This holds for the processes they start.
os.environ.setdefault("OMP_NUM_THREADS", "1")

REAL_DATA = Path(os.environ.get("SORTER_TEST_DATA") or Path(__file__).parents[2] / "shared/data")


def pytest_collection_modifyitems(items):
    """One worker compiles the splitter at the start, so that the others find it in the cache."""
    items.sort(key=lambda item: item.path.parent.name != "splitting")


@pytest.fixture(scope="session")
def data():
    """The real scans, which may not be redistributed."""
    if not (REAL_DATA / "sweets").is_dir():
        absent("the real scans are absent; set SORTER_TEST_DATA to their folder")
    return REAL_DATA


@pytest.fixture(scope="session")
def belt(tmp_path_factory):
    """A small recording with references, its mask, and a model that labels it without error."""
    belt = write_belt(tmp_path_factory.mktemp("belt"))
    sorter.save_model(
        sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", unknown="off"), belt.model
    )
    return belt


@pytest.fixture(scope="session")
def producer(tmp_path_factory):
    return file_camera.build(tmp_path_factory.mktemp("producer"))


@pytest.fixture
def camera(producer, tmp_path, monkeypatch):
    camera = file_camera.FileCamera(producer, tmp_path / "camera")
    monkeypatch.setenv("FILE_CAMERA", str(camera.folder))
    return camera


@pytest.fixture
def line(belt, camera, tmp_path):
    return Line(belt, camera, tmp_path)
