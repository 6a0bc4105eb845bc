"""A sorting line for tests: the file-playing camera over the small belt."""

from contextlib import contextmanager

import numpy as np

from tests import support
from tests.rig.plant import watching
from tests.support import SORTER, counts_for, free_port, started

RATE = 400  # a pixel, and a line, is 1 mm
EJECTOR = f"""
    [belt]
    speed_mm_s = {RATE}
    width_mm = 70
    [ejector]
    nozzle_distance_mm = 200
    channels = 7
    valve_delay_ms = 3
    [[rules]]
    label = "pear"
    action = "reject"
"""
RECORDING = '[recording]\nfolder = "archive"\n'


class Line:
    """A calibrated camera that plays the small belt over and over, and its line.toml."""

    def __init__(self, belt, camera, folder):
        (folder / "references").mkdir()
        for name, level in (("dark", 100), ("white", 3100)):
            flat = np.full((3, 12, 70), level, np.uint16)
            support.write_envi(folder / "references" / f"{name}.hdr", flat, exposure_us=1000)
        (folder / "fruit.model").write_bytes(belt.model.read_bytes())
        self.labels = np.pad(belt.labels, ((0, 40), (0, 0)))
        self.played = counts_for(self.labels)
        camera.load(self.played, rate=RATE)
        self.camera, self.folder, self.file = camera, folder, folder / "line.toml"
        self.port, self.actuator_port = free_port(), free_port()
        self.write()

    def write(self, *tables, source=(), actuator=(), dashboard=("enabled = false",)):
        rows = ['model = "fruit.model"', self.camera.table(*source)]
        rows += [f"[publish]\naddress = {self.port}", "[dashboard]", *dashboard]
        if any("[ejector]" in table for table in tables):
            rows += [
                "[actuator]",
                f"address = {self.actuator_port}",
                "max_late_ms = 100",
                *actuator,
            ]
        self.file.write_text("\n".join([*rows, *tables]))

    @contextmanager
    def running(self, command=SORTER, **options):
        arguments = ["run", self.file, "--wait-subscribers", 1]
        with (
            (self.folder / "log").open("w") as log,
            started(*command, *arguments, stderr=log, **options) as process,
            watching(self.port) as watcher,
        ):
            yield process, watcher
        assert "Traceback" not in (self.folder / "log").read_text()


def stop(process, watcher):
    process.terminate()
    status = watcher.until(lambda status: status["state"] == "stopped")
    assert process.wait() == 0
    return status


def further(watcher, lines):
    start = watcher.until(lambda status: status["ready"])["lines_sorted"]
    return watcher.until(lambda status: status["lines_sorted"] >= start + lines)
