import os
from pathlib import Path

import numpy as np
import pytest

import sorter
from tests.rig import file_camera, novelties, orchard
from tests.rig.line import Line
from tests.support import absent, program, write_belt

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
def novel(belt, tmp_path_factory):
    return novelties.write_novel_belt(tmp_path_factory.mktemp("novel"), belt)


@pytest.fixture(scope="session")
def fruit(tmp_path_factory):
    """A recording of 45 fruit, their laboratory's table, and a model that measures their sugar."""
    folder = tmp_path_factory.mktemp("fruit")
    fruit = orchard.scan(
        folder / "lesson.hdr", np.random.default_rng(5).uniform(6, 16, 45).round(1)
    )
    fruit.model = sorter.train(scans=[fruit.path], values=fruit.table, value_method=orchard.QUICK)
    sorter.save_model(fruit.model, folder / "sugar.model")
    fruit.model_file = folder / "sugar.model"
    return fruit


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


@pytest.fixture
def operated(line, belt):
    from tests.rig.operating import Operated

    return Operated(line, belt)


@pytest.fixture
def page():
    yield from _page(viewport={"width": 1366, "height": 900})


@pytest.fixture
def panel():
    yield from _page(viewport={"width": 1024, "height": 600}, has_touch=True)


def _page(**options):
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(**options)
        page.errors = []
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        yield page
        browser.close()
