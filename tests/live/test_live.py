"""`sorter run` and its companions, as processes, with the file-playing camera."""

import json
import os
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import sorter
from sorter.settings.reading import read_settings
from sorter_drivers.envi.sidecars import read_timing
from tests import support
from tests.rig.line import EJECTOR, RATE, RECORDING, further, stop
from tests.rig.plant import IoModule, watching
from tests.support import SORTER, call_sorter, free_port, run_sorter, started, wait_until


def test_from_the_camera_to_the_modbus_coils(line, camera):
    camera.load(line.played, "Mono12Packed", rate=RATE)
    module = IoModule(free_port())
    line.write(EJECTOR, module.table())
    with module, line.running() as (process, watcher):
        status = watcher.until(lambda status: status["lines_sorted"] > 100)
        assert (status["state"], status["ready"]) == ("waiting", False)
        assert "does not answer" in status["alarms"]["actuator"]
        with started(*SORTER, "actuator", line.file) as actuator:
            further(watcher, 1)
            wait_until(lambda: module.coils[16:18] == [True, False])
            since_us = time.monotonic_ns() // 1000
            further(watcher, 1000)
            status = stop(process, watcher)
            wait_until(lambda: module.coils[16:18] == [False, True])
            actuator.terminate()
            assert actuator.wait() == 0
    assert (module.coils[:7], module.registers) == ([False] * 7, {3: 5})
    assert status["lines_lost"] == 0
    assert status["actuator"]["fired"] >= 12
    assert {tuple(eject["channels"]) for eject in watcher.messages["eject"]} == {(0, 1), (5, 6)}
    changes = [change for change in module.changes if change[0] > since_us and change[1] < 7]
    assert {coil for _, coil, _ in changes} == {0, 1, 5, 6}
    # Where the belt really was when air came: the first pear lies on lines 40 to 69 of 160.
    for opens, expected in ((True, 40), (False, 69)):
        times_us = np.array([t for t, coil, on in changes if (coil, on) == (0, opens)])
        lines = (times_us + 3000 - camera.started_us) * RATE / 1e6 - 1 - 200
        assert np.median(lines % 160) == pytest.approx(expected, abs=5)


def test_the_plc_and_the_safe_state(line, camera):
    module = IoModule(free_port())
    line.write(EJECTOR, module.table(), actuator=['safe_state = "open"'])
    with started(*SORTER, "actuator", line.file) as actuator, line.running() as (process, watcher):
        watcher.until(lambda status: "Modbus module" in status["alarms"].get("actuator", ""))
        with module:
            watcher.until(lambda status: status["ready"])
            module.inputs[1] = False
            watcher.until(lambda status: "air pressure" in status["alarms"].get("actuator", ""))
            module.inputs[1] = True
            wait_until(lambda: module.coils[16:18] == [True, False])
            camera.fault("unplugged")
            wait_until(lambda: module.coils[16:18] == [False, True])
            process.kill()
            wait_until(lambda: module.coils[:7] == [True] * 7)
            second = run_sorter("actuator", line.file, "--test", fails=True)
            assert "another actuator on this host" in second.stderr
            actuator.terminate()
            assert actuator.wait() == 0
            assert module.coils[:7] == [False] * 7


def test_an_encoder_fires_by_position_and_must_count_up(line, camera):
    encoder = EJECTOR.replace("[ejector]", 'encoder = "counter"\nmm_per_step = 0.25\n[ejector]')
    line.write(encoder, source=['encoder_node = "ChunkEncoderValue"'])
    camera.load(line.played, rate=RATE, encoder_steps=4)
    with started(*SORTER, "actuator", line.file):
        with line.running() as (process, watcher):
            planned = further(watcher, 500)["ejects"]
            actuator = stop(process, watcher)["actuator"]
        assert actuator["fired"] > 0
        assert sum(actuator[key] for key in ("fired", "late", "missed", "unsent")) >= planned
        assert watcher.messages["eject"][0]["open_mm"] == 240
        camera.load(line.played, rate=RATE, encoder_steps=-4)
        with line.running() as (process, watcher):
            assert not watcher.until(lambda status: "encoder" in status["alarms"])["ready"]


def test_a_run_whose_frames_lack_the_encoder_leaves_no_recording(line):
    encoder = EJECTOR.replace("[ejector]", 'encoder = "counter"\nmm_per_step = 0.25\n[ejector]')
    line.write(encoder, RECORDING, source=['encoder_node = "ChunkEncoderValue"'])
    with line.running() as (process, watcher):
        watcher.until(lambda status: "chunk data" in status["alarms"].get("camera", ""))
        assert len([*(line.folder / "archive").iterdir()]) == 1
        stop(process, watcher)
    assert not any((line.folder / "archive").iterdir())


def test_given_rules_stay_through_recorded_swaps(line, belt):
    line.write(EJECTOR, RECORDING)
    with line.running() as (process, watcher):
        watcher.until(lambda status: status["lines_sorted"])
        line.write(EJECTOR.replace("pear", "apple"), RECORDING)
        process.send_signal(signal.SIGHUP)
        start = watcher.until(lambda status: status["swaps"])["lines_sorted"]
        watcher.until(lambda status: status["lines_sorted"] > start + 200)
        stop(process, watcher)
    line.write(EJECTOR)
    archive, options = line.folder / "archive", ["--model", belt.model, "--out", line.folder / "o"]
    assert "archive/*" in call_sorter("replay", archive, *options, fails=True).stderr
    printed = call_sorter("replay", *archive.iterdir(), *options, "--config", line.file).stdout
    objects = map(json.loads, (line.folder / "o/objects.jsonl").read_text().splitlines())
    rejected = [item["label"] for item in objects if item["action"] == "reject"]
    assert set(rejected) == {"pear"}
    assert f"Ejections: {len(rejected)} planned" in printed


def test_each_replayed_recording_counts_its_own_pulses(line, belt):
    line.write(EJECTOR)
    scans = [support.write_scan(line.folder / f"{name}.hdr", line.labels) for name in "ab"]
    options = ["--config", line.file, "--rate", RATE, "--actuate", "--out", line.folder / "out"]
    with started(*SORTER, "actuator", line.file):
        call_sorter("replay", *scans, "--model", belt.model, *options)
    for name in "ab":
        summary = json.loads((line.folder / "out" / name / "summary.json").read_text())
        outcomes = [summary["actuator"][key] for key in ("fired", "late", "missed", "lost")]
        assert sum(outcomes) == summary["ejects"] == 2
        assert outcomes[0] > 0


def test_a_second_actuator_gives_way(line):
    line.write(EJECTOR)
    with started(*SORTER, "actuator", line.file), line.running() as (_, watcher):
        watcher.until(lambda status: status["ready"])
        assert "another actuator serves" in run_sorter("actuator", line.file, fails=True).stderr
        assert further(watcher, 100)["ready"]


def test_a_log_that_cannot_be_written_stops_nothing(line):
    with Path("/dev/full").open("w") as full, started(*SORTER, "run", line.file, stderr=full):
        port = read_settings(line.file).publish.address
        with watching(port) as watcher:
            assert further(watcher, 200)["lines_lost"] == 0


def test_the_valve_test(line):
    with IoModule(free_port()) as module:
        line.write(EJECTOR, module.table())
        module.coils[:] = [False] * 32
        options = ["--test", "--channels", "1-2,6", "--pulse-ms", 5, "--pause-ms", 5]
        run_sorter("actuator", line.file, *options)
        expected = [(coil, on) for coil in (1, 2, 6) for on in (True, False)]
        assert [change[1:] for change in module.changes] == expected
        module.inputs[0] = False
        assert "no run permit" in run_sorter("actuator", line.file, *options, fails=True).stderr
        assert len(module.changes) == 6


@pytest.mark.parametrize(
    "splitting",
    ["", "object_pixels = 150\nfollow_light = true"],
    ids=["plain", "split and followed"],
)
@pytest.mark.slow
def test_a_replay_repeats_an_eventful_live_run(line, belt, camera, splitting):
    camera.load(line.played, rate=2000, incomplete_every=331)
    near = EJECTOR.replace("= 200", "= 70").replace(f"= {RATE}", "= 2000")  # objects are cut
    tables = [near, RECORDING, f"[sorting]\nmin_pixels = 2\n{splitting}"]
    line.write(*tables, source=["timeout_s = 0.3"])
    with line.running() as (process, watcher):

        def more():
            start = watcher.until(lambda status: status["lines_sorted"])["lines_sorted"]
            watcher.until(lambda status: status["lines_sorted"] > start + 400)

        def swap(count):
            process.send_signal(signal.SIGHUP)
            watcher.until(lambda status: status["swaps"] == count)
            more()

        more()
        camera.fault("unplugged")
        watcher.until(lambda status: status["outages"])
        camera.fault("unplugged", False)
        more()
        names = ["background", "pear", "plum"]
        mask = support.write_mask(line.folder / "m.hdr", belt.labels + 1, names)
        model = sorter.train(scans=[(belt.scan, mask)], classifier="svm", unknown="off")
        sorter.save_model(model, line.folder / "fruit.model")
        swap(1)
        support.write_envi(line.folder / "references/white.hdr", np.full((3, 12, 70), 3300, "u2"))
        line.write(near.replace("pear", "plum"), *tables[1:], source=["timeout_s = 0.3"])
        swap(2)
        process.send_signal(signal.SIGSTOP)  # for longer than the ring's 16,384 lines last
        time.sleep(9)
        process.send_signal(signal.SIGCONT)
        watcher.until(lambda status: status["lines_lost_by_cause"]["overrun"])
        more()
        status = stop(process, watcher)
    assert status["lines_lost_by_cause"]["source"] > 0
    assert status["outage_lines_estimate"] == pytest.approx(
        2000 * status["outage_seconds"], rel=0.2
    )
    assert (status["recorder"]["lines_lost"], status["recorder"]["problem"]) == (0, None)
    live = watcher.messages
    flags = {flag for item in live["object"] for flag in item["flags"]}
    assert flags >= {"gap", "deadline", "continued"}
    assert all(item["length_mm"] for item in live["object"])

    [recording], port = (line.folder / "archive").iterdir(), free_port()
    options = ["--publish", port, "--wait-subscribers", 1, "--out", line.folder / "out"]
    with (
        started(*SORTER, "replay", recording, "--model", belt.model, *options),
        watching(port) as again,
    ):
        again.until(lambda status: status["state"] == "finished")
    for topic, differing in (("line", ("run", "t_us", "capture_us")), ("object", ("run",))):
        ours, theirs = (
            [message | dict.fromkeys(differing) for message in messages[topic]]
            for messages in (again.messages, live)
        )
        assert ours == theirs
    assert sorter.open_recording(line.folder / "out/voted.hdr").lines == status["lines"]


def test_a_swap_loses_no_line_and_a_bad_file_changes_nothing(line, belt):
    with line.running() as (process, watcher):
        further(watcher, 100)
        (line.folder / "fruit.model").write_text("half a file")
        process.send_signal(signal.SIGHUP)
        status = watcher.until(lambda status: "reload" in status["alarms"])
        assert "fruit.model: it is not a model file" in status["alarms"]["reload"]
        further(watcher, 200)
        (line.folder / "fruit.model").write_bytes(belt.model.read_bytes())
        line.write('[[rules]]\nlabel = "mixed"\naction = "reject"')
        process.send_signal(signal.SIGHUP)
        watcher.until(lambda status: status["swaps"] and not status["alarms"])
        further(watcher, 400)
        status = stop(process, watcher)
    assert [message["line"] for message in watcher.messages["line"]] == [*range(status["lines"])]
    whole = [item for item in watcher.messages["object"] if not item["flags"]]
    assert [item["label"] for item in whole] == (belt.objects * 1000)[: len(whole)]
    actions = [item["action"] for item in whole if item["label"] == "mixed"]
    assert (actions[0], actions[-1]) == ("accept", "reject")


def recorder_of(process):
    return support.children_of(process.pid)[-1]  # it is started after the camera


@pytest.mark.parametrize("victim", ["recorder", "sorter"])
def test_a_recording_is_readable_after_kill_9(line, victim):
    line.write(RECORDING)
    with line.running() as (process, watcher):
        watcher.until(lambda status: status["recorder"]["lines"] > 200)
        children = support.children_of(process.pid)
        os.kill(recorder_of(process) if victim == "recorder" else process.pid, signal.SIGKILL)
        if victim == "recorder":
            watcher.until(lambda status: "signal 9" in status["alarms"].get("recording", ""))
            assert stop(process, watcher)["lines_lost"] == 0
    wait_until(lambda: not any(map(support.is_running, children)))
    [folder] = (line.folder / "archive").iterdir()
    recording = sorter.open_recording(folder)
    stamps = zip(range(recording.lines), read_timing(folder / "belt.timing.csv"), strict=False)
    assert recording.lines > 200
    assert (recording.read() == line.played[[stamp.line % 160 for _, stamp in stamps]]).all()


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [("budget", "budget of 0.001 GB"), ("full", "File too large"), ("slow", "too slow")],
)
def test_the_disk_never_disturbs_sorting(line, camera, trouble, cause):
    camera.load(line.played, rate=4000 if trouble == "slow" else RATE)
    line.write(RECORDING + "budget_gb = 0.001" * (trouble == "budget"), source=["buffers = 4000"])
    with line.running() as (process, watcher):
        watcher.until(lambda status: status["recorder"]["lines"])
        if trouble == "slow":
            os.kill(recorder_of(process), signal.SIGSTOP)
            further(watcher, 17_000)  # more than the ring holds
            os.kill(recorder_of(process), signal.SIGCONT)
        elif trouble == "full":
            resource.prlimit(recorder_of(process), resource.RLIMIT_FSIZE, (10**6, 10**6))
        alarms = watcher.until(lambda status: "recording" in status["alarms"])["alarms"]
        assert cause in alarms["recording"]
        further(watcher, 100)
        status = stop(process, watcher)
    assert status["lines_lost"] == 0
    [folder] = (line.folder / "archive").iterdir()
    recording = sorter.open_recording(folder)
    assert (folder / "belt.raw").stat().st_size == recording.lines * 12 * 70 * 2
    if trouble == "slow":
        assert recording.lines + status["recorder"]["lines_lost"] == status["lines"]
    if trouble == "budget":
        assert sum(file.stat().st_size for file in folder.rglob("*.*")) < 1.01e6


def test_cameras(camera, producer, monkeypatch):
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)
    assert "Install the one from your camera" in call_sorter("cameras", fails=True).stderr
    assert "cannot be loaded" in call_sorter("cameras", "--producer", __file__, fails=True).stderr
    monkeypatch.setenv("GENICAM_GENTL64_PATH", f"{camera.folder}:{producer.parent}")
    [device] = json.loads(call_sorter("cameras", "--json").stdout)
    assert (device["serial"], device["producer"]) == ("F001", str(producer))


@pytest.mark.slow
def test_calibrate_and_record(line, camera):
    random = np.random.default_rng(0)
    dark, white = (random.normal(level, 2, (20, 12, 70)).astype("u2") for level in (100, 3100))
    white[:, :, 33], white[:, 11], white[:, 2, :7] = dark[:, :, 33], 200, 4095
    camera.load(white, dark=dark)
    source = ["wavelength_polynomial_nm = [500, 36.3636]", "nodes.ExposureTime = 2500"]
    line.write(source=source)
    assert "exposure us 2500 against 1000" in run_sorter("run", line.file, fails=True).stderr

    done = run_sorter("calibrate", line.file, "--json", input="\n")
    assert ("Cover the lens" in done.stderr, "saturated" in done.stderr) == (False, True)
    report = json.loads(done.stdout)
    assert (report["weak_bands"], report["dead_pixels"]) == ([11], [33])
    assert report["saturated_share"] == 7 / 840
    assert not (camera.folder / "shutter_closed").exists()

    before = (line.folder / "references/white.raw").read_bytes()
    camera.load(dark, dark=dark)  # the lamps are off
    assert (
        "white" in call_sorter("calibrate", line.file, "--yes", fails=True).stderr.splitlines()[-1]
    )
    assert (line.folder / "references/white.raw").read_bytes() == before
    camera.load(white, dark=white)  # the shutter sticks
    call_sorter("calibrate", line.file, "--only", "dark", fails=True)

    camera.load(line.played)
    run_sorter("record", line.file, "--out", line.folder / "lesson", "--lines", 100)
    recording = sorter.open_recording(line.folder / "lesson")
    assert (recording.read() == line.played[:100]).all()
    assert recording.wavelengths_nm == pytest.approx(support.WAVELENGTHS, abs=0.01)
    assert recording.reflectance(15, 16)[0, 0].mean() == pytest.approx(0.05, abs=0.005)

    line.write("[references]\nmax_age_hours = 0.0001", source=source)
    with line.running() as (_, watcher):
        watcher.until(lambda status: "hours old" in status["alarms"].get("references", ""))


def test_curve_admits_only_its_own_keys(line):
    for folder in ("keys", "strangers"):
        call_sorter("keys", line.folder / folder)
    assert (line.folder / "keys/sorter.key_secret").stat().st_mode & 0o077 == 0
    (line.folder / "strangers/sorter.key").write_bytes(
        (line.folder / "keys/sorter.key").read_bytes()
    )
    line.write(EJECTOR, actuator=['keys = "keys"'])
    text, port = line.file.read_text(), free_port()
    text = text.replace("[publish]\naddress", f'[publish]\nkeys = "keys"\naddress = {port}\n#')
    line.file.write_text(text.replace("enabled = false", "port = 0"))
    (other := line.folder / "other.toml").write_text(text.replace('"keys"', '"strangers"'))
    listen = [*SORTER, "listen", port, "--topic", "status"]
    with (
        started(*SORTER, "run", line.file) as process,
        started(*SORTER, "actuator", other),
        started(*listen) as plain,
        started(*listen, "--keys", line.folder / "strangers") as stranger,
        started(*listen, "--keys", line.folder / "keys") as viewer,
    ):
        statuses = map(json.loads, viewer.stdout)
        status = next(s for s in statuses if s["lines"] > 600)
        assert not status["actuator"]["answering"]
        assert "its keys" in status["alarms"]["actuator"]
        with started(*SORTER, "actuator", line.file):
            assert any(status["ready"] for status in statuses)
        process.terminate()
        assert viewer.wait() == 0
        for outsider in (plain, stranger):
            outsider.kill()
            assert outsider.stdout.read() == ""


def test_nothing_is_compiled_collected_or_piled_up_once_it_is_ready(line, camera):
    camera.load(line.played, rate=4000)
    line.write(EJECTOR, "[sorting]", "threads = 2")
    probes = []
    with (
        line.running([sys.executable, Path(__file__).parents[1] / "rig/probed.py"]) as (
            process,
            watcher,
        ),
        started(*SORTER, "actuator", line.file),
    ):
        for lines in (1, 4000, 17_000):  # the belt's track is kept for 8,192 to 16,384 lines
            further(watcher, lines)
            process.send_signal(signal.SIGUSR1)
            probes.append(json.loads(process.stdout.readline()))
        stop(process, watcher)
    first, second, last = probes
    assert first["kernels"] == last["kernels"] > 0
    assert first["collections"] == last["collections"] > 0
    assert last["cycles"] == 0
    assert last["objects"] - second["objects"] < 16_384
