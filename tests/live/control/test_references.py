"""References that are taken while the line runs."""

import numpy as np
import pytest

import sorter
from sorter import SorterError
from sorter.live.control.judging import check_dark, check_white
from tests.rig.line import RECORDING, stop
from tests.support import SPECTRA

NOISE = np.random.default_rng(0).normal(0, 8, (50, 12, 70))
FLAT = np.ones_like(NOISE)


def counts(reflectance):
    return (100 + 3000 * reflectance + NOISE).astype(np.uint16)


def marked(where, value):
    reflectance = FLAT.copy()
    reflectance[where] = value
    return reflectance


@pytest.mark.parametrize(
    ("reflectance", "belt_level", "cause"),
    [
        (FLAT, 0.05, None),
        (FLAT * np.linspace(0.6, 0.9, 70) * np.linspace(1, 0.85, 12)[:, None], 0.05, None),
        (marked(np.s_[..., 30:36], 1.25), 0.05, None),  # the window has been cleaned
        (FLAT * 0.05, 0.05, "only 5% as bright"),
        (FLAT * 0.62, 0.6, "only 62% as bright"),  # a pale belt, and no panel
        (marked(np.s_[..., 58:], 0.05), 0.05, "dark at pixels 58 to 69"),
        (marked(np.s_[..., 20:25], 0.7), 0.05, "dark at pixels 20 to 24"),
        (marked(np.s_[20:25, :, 10:30], 0.3), 0.05, "changes from line to line"),
        (FLAT * SPECTRA[1][:, None] * 1.4, 0.05, "another colour"),
        (FLAT * 2.5, 0.05, "2.5 times as bright"),
    ],
)
def test_a_white_reference_is_judged(belt, reflectance, belt_level, cause):
    arguments = counts(reflectance), sorter.open_recording(belt.scan).calibration, belt_level, 1
    if cause:
        with pytest.raises(SorterError, match=cause):
            check_white(*arguments)
    else:
        assert check_white(*arguments) is None


def test_a_dark_reference_may_drift_and_may_not_leak(belt):
    calibration = sorter.open_recording(belt.scan).calibration
    check_dark(counts(FLAT * 0.008), calibration, 0.05)
    for reflectance, level in (
        (FLAT * 0.05, 0.05),
        (FLAT * 0.018, 0.02),
        (1 - marked(np.s_[..., :5], 0.9), 0.05),
    ):
        with pytest.raises(SorterError, match="sees light"):
            check_dark(counts(reflectance), calibration, level)


def test_good_references_replace_the_old_and_bad_ones_nothing(operated, line, camera):
    operated.write(RECORDING, "[sorting]\nfollow_light = true", dashboard=None)
    folder = line.folder / "references"

    def files():
        return {file.name: file.read_bytes() for file in folder.iterdir()}

    def level(kind):
        return np.fromfile(folder / f"{kind}.raw", np.uint16).mean()

    camera.load(line.played, rate=400, dark=0 * line.played + 110)
    before = files()
    with line.running() as (process, watcher):
        watcher.until(lambda status: status["lines_sorted"])
        assert "the old white reference stays" in operated.control("white", fails=True)
        camera.show(np.full((12, 70), 4095))
        assert "saturated" in operated.control("white", fails=True)
        assert (files(), operated.status()["swaps"]) == (before, 0)
        camera.show(np.full((12, 70), 2800))
        operated.control("dark")
        assert not (camera.folder / "shutter_closed").exists()
        operated.control("white")
        camera.show(None)
        status = operated.status()
        assert (level("dark"), level("white"), status["paused"]) == (110, 2800, False)
        assert status["reference_age_s"] < 60
        watcher.until(lambda now: now["lines_sorted"] > status["lines_sorted"] + 300)
        operated.control("undo")
        assert (level("dark"), level("white")) == (110, 3100)
        status = stop(process, watcher)
    assert (status["lines_lost"], status["outages"]) == (0, 0)
    [recording] = (line.folder / "archive").iterdir()
    [summary] = sorter.replay(recording)
    assert summary["objects_by_label_and_action"] == status["objects_by_label_and_action"]
