"""Each fault on a whole line. `Plant` checks the alarm, the valves and the count of lines."""

import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

import sorter
from sorter_models.kernels.compiled import cache_folder
from tests.rig.faults import Plant
from tests.rig.line import EJECTOR, RATE, RECORDING, Line, further, stop
from tests.rig.web import request
from tests.support import SORTER, absent, counts_for, run_sorter


@pytest.fixture
def plant(line):
    with ExitStack() as stack:
        yield Plant(line, stack)


@pytest.mark.parametrize(
    "faults",
    [
        ["kill_acquisition", "kill_sorter", "kill_actuator", "kill_dashboard"],
        ["pause_sorter", "drop_modbus"],
        ["step_clock", "step_clock", "put_out_lamp"],
    ],
    ids=" ".join,
)
@pytest.mark.slow
def test_the_line_recovers(plant, faults):
    plant.start()
    for fault in faults:
        getattr(plant, fault)()
        plant.recovered()
    assert plant.finish()["lines_lost"] == 0


def test_darkness_counts_as_unseen_belt(line, camera):
    line.write(EJECTOR.replace("channels = 7", 'channels = 7\non_uninspected = "reject"'))
    with line.running() as (_, watcher):
        watcher.until(lambda status: status["lines_sorted"])
        camera.fault("lamp_out")
        watcher.until(lambda status: "darkness" in status["alarms"])
        ejects = watcher.messages["eject"]
        ejects.clear()
        watcher.until(lambda _: len(ejects) > 2)
    assert all(eject["channels"] == [*range(7)] for eject in ejects)


@pytest.mark.slow
def test_a_stalled_subscriber(plant, camera, line):
    camera.load(line.played, rate=1500)
    plant.start(ejector=EJECTOR.replace(f"= {RATE}", "= 1500").replace("= 200", "= 1500"))
    with plant.stalled_subscriber():
        plant.alarm("subscriber", "stopped reading")
        plant.recovered()
    plant.finish()  # at this rate a busy computer loses lines, and they must add up


def test_one_endless_object(plant, camera, line):
    labels = np.tile(line.labels, (10, 1))
    labels[400:1100, 24:27] = 1
    camera.load(counts_for(labels), rate=RATE)
    plant.start()
    plant.alarm("endless_object", "does not end")
    plant.watcher.until(lambda status: "endless_object" not in status["alarms"])
    plant.recovered()
    assert plant.finish()["lines_lost"] == 0
    assert any(
        {"continued", "deadline"} <= {*item["flags"]} for item in plant.watcher.messages["object"]
    )


def after_mounting(*mounts):
    """A command for `sorter` with mounts that only it can see."""
    unshare = ["unshare", "--mount", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"]).returncode:
        absent("this user cannot make a mount namespace")
    script = " && ".join(shlex.join(["mount", *map(str, mount)]) for mount in mounts)
    return [*unshare, "sh", "-c", f'{script} && exec "$@"', "sh", *SORTER]


def test_a_full_disk(plant, line):
    (disk := line.folder / "archive").mkdir()
    command = after_mounting(["-t", "tmpfs", "-o", "size=1m", "none", disk])
    plant.start(RECORDING, dashboard=['object_log = "archive/log"'], command=command)
    plant.alarm("recording", "disk")
    plant.alarm("object_log", "free some disk space")
    plant.recovered()
    assert plant.finish()["lines_lost"] == 0


@pytest.mark.slow
def test_a_tiny_dev_shm_and_a_read_only_install(plant):
    folders = {Path(sorter.__file__).parents[1], Path(sys.prefix), Path(cache_folder()).parent}
    mounts = [["--bind", "-o", "ro", folder, folder] for folder in sorted(folders)]
    plant.start(
        command=after_mounting(["-t", "tmpfs", "-o", "size=4k", "none", "/dev/shm"], *mounts)
    )
    status = plant.finish()
    assert (status["lines_lost"], set(status["alarms"]) - {"ejections"}) == (0, set())


@pytest.mark.slow
def test_two_sorters_on_one_host(plant, line, belt, camera):
    plant.start()
    assert "already in use" in run_sorter("run", line.file, fails=True).stderr
    (line.folder / "second").mkdir()
    second = Line(belt, camera, line.folder / "second")
    second.write(dashboard=["port = 0"])
    with second.running() as (process, watcher):
        further(watcher, 400)
        plant.recovered()
        assert stop(process, watcher)["lines_lost"] == 0
    assert request(plant.page_port, "/readyz")[0] == 200
    assert plant.finish()["lines_lost"] == 0
