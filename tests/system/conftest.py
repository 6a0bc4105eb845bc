import pytest

from tests.system.line import Line


@pytest.fixture
def line(belt, camera, tmp_path):
    return Line(belt, camera, tmp_path)
