"""Finding a camera among producers that fail, and noticing how it is set."""

import json
import os
import re

import numpy as np
import pytest

from sorter.errors import SorterError
from sorter.live.feeds import probe_camera
from sorter_drivers.cameras.genicam import GenicamCamera
from sorter_drivers.errors import DriverError
from tests.rig import file_camera
from tests.support import call_sorter

FRAMES = np.ones((2, 6, 22), np.uint16)


@pytest.fixture
def behind_a_broken_one(camera, tmp_path, monkeypatch):
    def arrange(fails):
        camera.load(FRAMES)
        folders = (file_camera.build(tmp_path, fails).parent, camera.producer.parent)
        monkeypatch.setenv("GENICAM_GENTL64_PATH", os.pathsep.join(map(str, folders)))

    return arrange


@pytest.mark.parametrize(("fails", "cause"), [(1, "GCInitLib"), (2, "no link"), (3, "signal 9")])
def test_a_failing_producer_is_named_and_hides_no_camera(behind_a_broken_one, fails, cause):
    behind_a_broken_one(fails)
    done = call_sorter("cameras", "--json")
    assert [device["serial"] for device in json.loads(done.stdout)] == ["F001"]
    assert re.search(rf"broken\.cti fails .*{cause}", done.stderr)


def test_a_line_opens_the_camera_behind_it(behind_a_broken_one):
    behind_a_broken_one(2)
    assert probe_camera(GenicamCamera()).format.pixels == 22
    with pytest.raises(SorterError, match=r"there is F001; .*broken\.cti fails"):
        probe_camera(GenicamCamera(serial="F002"))


def test_references_notice_a_specims_gain_and_corrections(camera):
    camera.load(FRAMES)
    taken = probe_camera(GenicamCamera(producer=camera.producer))
    nodes = {"DigitalGain": 2, "Correction_Mode": "OffsetGain", "AberCorrection_Enable": True}
    now = probe_camera(GenicamCamera(producer=camera.producer, nodes=nodes))
    changes = "digital gain 2 against 0, correction mode OffsetGain against Off, aberration"
    with pytest.raises(DriverError, match=changes):
        now.require(taken.format, taken.conditions)
    now.require(taken.format, {"exposure us": "1000"})  # references that do not state them
