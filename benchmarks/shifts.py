"""The soak's line: it has recipes, an OPC UA server and a recorder, and someone who uses them."""

import os
import random
import signal
import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from tests.rig.faults import Plant, opcua_of
from tests.rig.line import RECORDING, Line, further
from tests.rig.operating import FRUIT, NUTS, Operated
from tests.support import wait_until

CONTROLS = (
    "change_recipe",
    "pause",
    "move_threshold",
    "take_references",
    "run_batch",
    "keep_minutes",
)


class OperatedPlant(Plant):
    """Each of `CONTROLS` is a method, as each fault is."""

    def __init__(self, line: Line, belt: Any, stack: ExitStack, dice: random.Random) -> None:
        super().__init__(line, stack)
        self._operated, self._dice = Operated(line, belt), dice
        self.page_port = self._operated.page_port
        tables = self.module.table(), self._operated.opcua_table, RECORDING + "keep_minutes = 0.2"
        self._operated.write(
            *tables, dashboard=['object_log = "objects"'], source=["timeout_s = 0.5"]
        )

    def opcua_pid(self) -> int:
        return opcua_of(self.sorter)

    def kill_opcua(self) -> None:
        os.kill(self.opcua_pid(), signal.SIGKILL)
        self.alarm("opcua", "killed by signal 9")
        self.watcher.until(lambda status: "opcua" not in status["alarms"])

    def _write(self, name: str, value: object) -> None:
        with self._operated.client() as node:
            node(name).write_value(value)

    def change_recipe(self) -> None:
        name = NUTS if self._operated.status()["recipe"] == FRUIT else FRUIT
        self._dice.choice(
            [
                lambda: self._operated.control("recipe", name),
                lambda: self._operated.post(do="recipe", name=name),
                lambda: self._write("Recipe", name),
            ]
        )()
        assert self._operated.status()["recipe"] == name

    def pause(self) -> None:
        self._write("Paused", True)
        wait_until(lambda: not self.module.coils[16])
        self.valves_shut()
        seen = len(self.module.changes)
        time.sleep(1)
        assert not any(on and coil < 16 for _, coil, on in self.module.changes[seen:])
        self._operated.control("resume")

    def move_threshold(self) -> None:
        self._operated.control("threshold", 1, "min_share", 0.4)
        further(self.watcher, 400)
        self._operated.control("undo")

    def take_references(self) -> None:
        self._operated.control("pause")
        self._operated.control("white", fails=True)
        self.line.camera.show(np.full((12, 70), self._dice.randrange(3050, 3150)))
        for kind in ("dark", "white"):
            self._operated.control(kind)
        self.line.camera.show(None)
        self._operated.control("resume")

    def run_batch(self) -> None:
        self._operated.control("start-batch", "a batch")
        further(self.watcher, 400)
        self._operated.control("end-batch")

    def keep_minutes(self) -> None:
        self._operated.control("keep")
