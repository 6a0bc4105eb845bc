"""Frames through real harvesters, in the acquisition process, into the ring."""

import os
import signal
import time
from pathlib import Path

import genicam
import numpy as np
import pytest

from sorter.errors import SorterError
from sorter.stream.acquisition import Acquisition, Supervision
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.cameras.source import CameraSource
from sorter_drivers.lines import LineFormat
from tests.rig.file_camera import CODES, bits_of, stepped_clock
from tests.support import children_of

VIKY = Path(genicam.__file__).with_name("viky.cti")
FORMATS = [name for name in CODES if name.startswith("Mono")]


def noise(format="Mono12", shape=(7, 6, 22)):
    return np.random.default_rng(0).integers(0, 2 ** bits_of(format), shape).astype(np.uint16)


def acquiring(producer, shape, triggered=False, **settings):
    settings = CameraSettings(producer=producer, timeout_s=0.5, **settings)
    source = CameraSource(settings, LineFormat(*shape[-2:], np.dtype("u2")), triggered=triggered)
    return Acquisition(source, Supervision(30, 1))


def collect(acquisition, until):
    """Frames and stamps, up to a count of them or until a condition holds."""
    frames, stamps, deadline = [], [], time.monotonic() + 60
    while not (until() if callable(until) else len(stamps) >= until):
        assert time.monotonic() < deadline, acquisition.fault
        if batch := acquisition.take(0.05):
            frames += list(batch.frames.copy())
            stamps += batch.stamps
            assert acquisition.release(batch)
    return np.array(frames), stamps


def check_exact(frames, stamps, played, first=0):
    assert (frames == played[[(stamp.line - first) % len(played) for stamp in stamps]]).all()


def test_the_genicam_wheels_own_producer():
    nodes = {"PixelFormat": "Mono8", "Width": 200, "Height": 120, "AcquisitionFrameRate": 100}
    with acquiring(VIKY, (120, 200), serial="1", nodes=nodes) as acquisition:
        frames, stamps = collect(acquisition, 20)
    assert 0 < frames.max() < 256
    assert (frames[0] != frames[-1]).any()
    assert all(stamp.capture_us <= stamp.t_us for stamp in stamps)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_arrives_bit_exact(camera, format):
    camera.load(played := noise(format, (7, 5, 22)), format)
    with acquiring(camera.producer, played.shape) as acquisition:
        check_exact(*collect(acquisition, 20), played)


@pytest.mark.parametrize("format", ["Mono8", "Mono12", "Mono10p", "Mono12Packed"])
def test_padding_and_flips(camera, format):
    camera.load(played := noise(format), format, padding=3)
    with acquiring(camera.producer, played.shape, flip_bands=True, flip_pixels=True) as acquisition:
        check_exact(*collect(acquisition, 20), played[:, ::-1, ::-1])


def test_ids_that_wrap_lose_no_line(camera):
    camera.load(played := noise(), first_id=65520, wrap_id=65535, count=50, timestamps=0)
    with acquiring(camera.producer, played.shape) as acquisition:
        frames, stamps = collect(acquisition, 50)
    assert [stamp.line for stamp in stamps] == list(range(50))
    check_exact(frames, stamps, played)


def test_incomplete_frames_leave_gaps(camera):
    camera.load(played := noise(), incomplete_every=5, count=50, first_id=65532, wrap_id=65535)
    with acquiring(camera.producer, played.shape) as acquisition:
        frames, stamps = collect(acquisition, 40)
    assert [stamp.line for stamp in stamps] == [line for line in range(50) if line % 5 != 4]
    check_exact(frames, stamps, played)


@pytest.mark.parametrize("triggered", [False, True])
def test_only_incomplete_frames_are_a_fault(camera, triggered):
    camera.load(played := noise(), incomplete_every=1)
    with acquiring(camera.producer, played.shape, triggered) as acquisition:
        assert collect(acquisition, lambda: acquisition.fault)[1] == []
        assert "no whole frame" in acquisition.fault


def test_a_format_change_in_mid_stream_is_never_sorted(camera):
    camera.load(played := noise(), change_at=14)
    with acquiring(camera.producer, played.shape) as acquisition:
        frames, stamps = collect(acquisition, lambda: acquisition.fault)
        assert "from 22 by 6 Mono12 to 21 by 6 Mono12" in acquisition.fault
        assert len(stamps) == 14
        check_exact(frames, stamps, played)
        check_exact(*collect(acquisition, 5), played)  # it starts afresh, with its settings


@pytest.mark.parametrize(
    ("fault", "cause"), [("unplugged", "no whole frame"), ("hang", "hung"), ("crash", "signal 9")]
)
def test_it_recovers_by_itself(camera, fault, cause):
    camera.load(played := noise())
    with acquiring(camera.producer, played.shape) as acquisition:
        before = collect(acquisition, 10)[1]
        camera.fault(fault)
        before += collect(acquisition, lambda: acquisition.fault)[1]
        assert cause in acquisition.fault
        if fault == "unplugged":
            collect(acquisition, lambda: "no camera was found" in acquisition.fault)
        (camera.folder / fault).unlink(missing_ok=True)
        frames, stamps = collect(acquisition, 10)
        assert (acquisition.fault, acquisition.outages) == (None, 1)
    assert stamps[0].line == before[-1].line + 1
    check_exact(frames, stamps, played, first=stamps[0].line)


def test_a_stopped_belt_is_told_from_a_lost_camera(camera):
    camera.load(played := noise(), count=10)
    with acquiring(camera.producer, played.shape, triggered=True) as acquisition:
        collect(acquisition, 10)
        waited = time.monotonic() + 2  # longer than both timeouts
        collect(acquisition, lambda: time.monotonic() > waited)
        assert (acquisition.connected, acquisition.outages) == (True, 0)
        camera.fault("unplugged")
        collect(acquisition, lambda: acquisition.fault)
        assert "does not answer" in acquisition.fault


def test_an_encoder_counter_that_wraps(camera):
    camera.load(played := noise(), encoder_first=2**32 - 20, encoder_steps=3)
    with acquiring(camera.producer, played.shape, encoder_node="ChunkEncoderValue") as acquisition:
        frames, stamps = collect(acquisition, 30)
    assert [stamp.position for stamp in stamps] == [3 * stamp.line for stamp in stamps]
    check_exact(frames, stamps, played)


@pytest.mark.parametrize("timestamps", [0, 1, 8])
def test_frames_that_waited_keep_their_capture_time(camera, timestamps):
    camera.load(played := noise(), rate=500, timestamps=timestamps)
    others = set(children_of(os.getpid()))
    with acquiring(camera.producer, played.shape, latency_ms=4, buffers=200) as acquisition:
        last = collect(acquisition, 2500)[1][-1].line  # a slow host starts with a backlog
        [process] = set(children_of(os.getpid())) - others
        os.kill(process, signal.SIGSTOP)
        time.sleep(0.6)  # 300 frames, for 200 buffers
        os.kill(process, signal.SIGCONT)
        frames, stamps = collect(acquisition, 300)
    line, t_us, capture_us, _ = np.array(stamps).T
    true_us = camera.started_us + (line + 1) * 2000 - 4000
    assert (t_us - true_us).max() > 300_000
    assert np.abs(capture_us - true_us).max() < 5000
    assert np.diff(line, prepend=last).max() > 50
    check_exact(frames, stamps, played)


@pytest.mark.parametrize(
    ("nodes", "cause"),
    [
        ({"ExposureTim": 5}, "did you mean ExposureTime"),
        ({"ExposureTime": 5}, "refuses ExposureTime = 5.*10"),
        ({"PixelFormat": "Mono13"}, "it takes Mono8, Mono10"),
        ({"PixelFormat": "RGB8"}, "sends RGB8"),
        ({"Width": 20}, "20 pixels by 6 bands against 22 by 6"),
    ],
)
def test_bad_settings_are_not_retried(camera, nodes, cause):
    camera.load(played := noise())
    with (
        acquiring(camera.producer, played.shape, nodes=nodes) as acquisition,
        pytest.raises(SorterError, match=cause),
    ):
        collect(acquisition, 1)


def test_a_producer_that_tells_no_size_or_format(camera):
    camera.load(played := noise(), "Mono12Packed", no_layout=1, change_at=14)
    with acquiring(camera.producer, played.shape) as acquisition:
        frames, stamps = collect(acquisition, lambda: acquisition.fault)
        assert "from 22 by 6 Mono12Packed to 21 by 6" in acquisition.fault
    assert len(stamps) == 14
    check_exact(frames, stamps, played)


def test_a_camera_that_was_left_with_single_frames_and_its_shutter_closed(camera):
    camera.load(played := noise(), single_frame=1)
    camera.fault("shutter_closed")
    with acquiring(camera.producer, played.shape) as acquisition:
        check_exact(*collect(acquisition, 20), played)
        assert acquisition.outages == 0


def test_setting_the_clock_back_on_a_stopped_belt(camera, tmp_path, monkeypatch):
    camera.load(played := noise(), count=10)
    preload, step = stepped_clock(tmp_path)
    for name, value in preload.items():
        monkeypatch.setenv(name, value)
    with acquiring(camera.producer, played.shape, triggered=True) as acquisition:
        collect(acquisition, 10)
        for seconds, wait_s in ((0, 0.3), (-3600, 2)):
            with step.open("r+b") as file:
                file.write(np.int64(seconds).tobytes())
            collect(acquisition, lambda end=time.monotonic() + wait_s: time.monotonic() > end)  # noqa: B008
        assert (acquisition.fault, acquisition.outages) == (None, 0)


@pytest.mark.parametrize(
    ("format", "settings", "triggered"),
    [
        ("Mono12Packed", {}, False),
        ("Mono12", {"timestamps": 0}, False),
        ("Mono10p", {"timestamps": 0, "padding": 3}, True),
        ("Mono8", {"incomplete_every": 7, "encoder_steps": 3}, False),
    ],
)
def test_a_fast_cameras_frames_come_in_blocks(camera, format, settings, triggered):
    camera.load(played := noise(format), format, rate=5000, count=4000, **settings)
    node = "ChunkEncoderValue" if "encoder_steps" in settings else None
    options = {"buffers": 4000, "encoder_node": node, "flip_pixels": True}
    whole = [n for n in range(4000) if "incomplete_every" not in settings or n % 7 != 6]
    with acquiring(camera.producer, played.shape, triggered, **options) as acquisition:
        frames, stamps = collect(acquisition, len(whole))
    line, t_us, capture_us, position = np.array(stamps).T
    assert line.tolist() == whole
    check_exact(frames, stamps, played[..., ::-1])
    assert (position == line * settings.get("encoder_steps", 1)).all()
    assert len(set(t_us.tolist())) < len(whole) / 2
    assert (np.diff(capture_us) >= 0).all()
    assert (capture_us <= t_us).all()
    assert 100 < np.median(np.diff(capture_us)) < 300  # each has a time of its own


def test_a_format_change_inside_a_block_is_never_sorted(camera):
    camera.load(played := noise(), rate=20_000, change_at=2014)
    with acquiring(camera.producer, played.shape, buffers=4000) as acquisition:
        frames, stamps = collect(acquisition, lambda: acquisition.fault)
    assert len(stamps) == 2014
    check_exact(frames, stamps, played)


@pytest.mark.parametrize(("buffers", "warnings"), [(100, 1), (1000, 0)])
def test_it_says_when_the_buffers_are_few_for_the_rate(camera, capfd, buffers, warnings):
    camera.load(played := noise(), rate=5000)
    with acquiring(camera.producer, played.shape, buffers=buffers) as acquisition:
        collect(acquisition, 5000)
    assert capfd.readouterr().err.count("; set `buffers = ") == warnings
