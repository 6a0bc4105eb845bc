"""A whole line, the faults that it must survive, and what must hold whatever happens."""

import os
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import zmq

from tests.rig.file_camera import stepped_clock
from tests.rig.line import EJECTOR, further, stop
from tests.rig.plant import IoModule
from tests.rig.web import request
from tests.support import SORTER, children_of, free_port, started, wait_until

CHANNELS = 7
LATE_US = 250_000  # `max_late_ms`, and the time that a busy test may take to note a change


def _child_with(process, mark):
    def has_it(pid):
        with suppress(OSError):
            return mark in Path(f"/proc/{pid}/maps").read_text()

    return wait_until(lambda: next(filter(has_it, children_of(process.pid)), None))


def dashboard_of(process):
    return _child_with(process, "history.sqlite")


def opcua_of(process):
    return _child_with(process, "/cryptography/")


class Plant:
    """Sorter, dashboard, actuator and Modbus module. Each fault is a method."""

    def __init__(self, line, stack):
        self.line, self._stack = line, stack
        self.module, self.page_port = IoModule(free_port()), free_port()
        self.module.coils[:] = [False] * 32
        preload, self._step_file = stepped_clock(line.folder)
        self._env = os.environ | preload
        self._modbus, self._actuator, self._sorter = (
            stack.enter_context(ExitStack()) for _ in "123"
        )
        self._ejects, self._lines, self._next_line = [], 0, 0

    def start(self, *tables, dashboard=(), command=SORTER, ejector=EJECTOR):
        dashboard = [f"port = {self.page_port}", *dashboard]
        source = ["timeout_s = 0.5", "buffers = 4000"]
        self.line.write(ejector, self.module.table(), *tables, source=source, dashboard=dashboard)
        return self.switch_on(command)

    def switch_on(self, command=SORTER):
        self._modbus.enter_context(self.module)
        self._start_actuator()
        self._start_sorter(command)
        self.recovered()
        return self

    def _start_actuator(self):
        self.actuator = self._actuator.enter_context(
            started(*SORTER, "actuator", self.line.file, env=self._env, stderr=subprocess.DEVNULL)
        )

    def _start_sorter(self, command=SORTER):
        self.sorter, self.watcher = self._sorter.enter_context(
            self.line.running(command, env=self._env)
        )
        self._lines = self._next_line = 0

    def camera_pid(self):
        return _child_with(self.sorter, ".cti")

    def dashboard_pid(self):
        return dashboard_of(self.sorter)

    def alarm(self, name, words):
        return self.watcher.until(lambda status: words in status["alarms"].get(name, ""))

    def recovered(self):
        """It is ready, tells the PLC so, and fires again."""
        now_us = time.monotonic_ns() // 1000
        self.watcher.until(lambda status: status["t_us"] > now_us and status["ready"])
        seen = len(self.module.changes)
        self.watcher.until(
            lambda _: any(n < CHANNELS and on for _, n, on in self.module.changes[seen:])
        )
        wait_until(lambda: self.module.coils[16])

    def check(self, status):
        """The messages up to `status` account for every line, and for every puff of air."""
        messages = self.watcher.messages
        numbers = [self._next_line - 1, *(message["line"] for message in messages.pop("line", ()))]
        assert (np.diff(numbers) > 0).all()
        self._lines, self._next_line = self._lines + len(numbers) - 1, numbers[-1] + 1
        assert status["lines_sorted"] == self._lines
        assert status["lines_lost"] == self._next_line - self._lines
        self._check_valves(status["t_us"])

    def _check_valves(self, until_us):
        self._ejects += self.watcher.messages.pop("eject", ())
        changes = self.module.changes
        while changes and changes[0][0] < until_us:
            t_us, coil, on = changes.pop(0)
            if on and coil < CHANNELS:
                delays = [t_us - e["open_us"] for e in self._ejects if coil in e["channels"]]
                assert any(-20_000 < delay < LATE_US for delay in delays), (coil, t_us)
        self._ejects = [eject for eject in self._ejects if eject["open_us"] > until_us - 10**7]

    def valves_shut(self):
        wait_until(lambda: not any(self.module.coils[:CHANNELS]))

    def finish(self):
        status = stop(self.sorter, self.watcher)
        self.check(status)
        wait_until(lambda: self.module.coils[16:18] == [False, True])
        self.valves_shut()
        return status

    def _await_a_puff(self):
        wait_until(lambda: any(self.module.coils[:CHANNELS]))

    def kill_acquisition(self):
        os.kill(self.camera_pid(), signal.SIGKILL)
        self.alarm("camera", "killed by signal 9")
        self.valves_shut()

    def kill_dashboard(self):
        os.kill(self.dashboard_pid(), signal.SIGKILL)
        self.alarm("dashboard", "killed by signal 9")
        wait_until(lambda: request(self.page_port, "/healthz")[0] == 200)
        self.watcher.until(lambda status: "dashboard" not in status["alarms"])

    def kill_actuator(self):
        """Its successor, which systemd would start, shuts what it left open."""
        lost = further(self.watcher, 1)["actuator"]["lost"]
        self._await_a_puff()
        self._actuator.close()
        self.alarm("actuator", "does not answer")
        self.module.coils[3] = True  # no pear passes there
        self._start_actuator()
        wait_until(lambda: not self.module.coils[3])
        self.watcher.until(lambda status: status["actuator"]["lost"] > lost)

    def kill_sorter(self):
        self.check(further(self.watcher, 1))
        self._await_a_puff()
        self._sorter.close()
        wait_until(lambda: self.module.coils[16:18] == [False, True])
        self.valves_shut()
        self.module.changes.clear()
        self._start_sorter()

    def pause_sorter(self):
        self._await_a_puff()
        self.sorter.send_signal(signal.SIGSTOP)
        time.sleep(1)
        wait_until(lambda: self.module.coils[16:18] == [False, True])
        self.valves_shut()
        self.sorter.send_signal(signal.SIGCONT)
        self.alarm("ejections", "rejects were let through")

    def drop_modbus(self):
        self._await_a_puff()
        self._modbus.close()
        self.alarm("actuator", "Modbus module")
        self.module.coils[3] = True
        time.sleep(1)
        self._modbus.enter_context(self.module)
        wait_until(lambda: not self.module.coils[3])

    def step_clock(self):
        ahead_s = -86_400 if np.fromfile(self._step_file, np.int64)[0] > 0 else 3600
        with self._step_file.open("r+b") as file:
            file.write(np.int64(ahead_s).tobytes())
        self.alarm("clock", "set by -" if ahead_s < 0 else "set by +")

    def put_out_lamp(self):
        self.line.camera.fault("lamp_out")
        assert not self.alarm("darkness", "check the lamps")["ready"]
        wait_until(lambda: self.module.coils[16:18] == [False, True])
        self.valves_shut()
        self.line.camera.fault("lamp_out", False)

    def pull_cable(self):
        self.line.camera.fault("unplugged")
        self.alarm("camera", "cable")
        self.valves_shut()
        self.line.camera.fault("unplugged", False)

    @contextmanager
    def stalled_subscriber(self):
        with zmq.Context() as context, context.socket(zmq.SUB) as socket:
            socket.rcvhwm, socket.rcvbuf, socket.linger = 1, 4096, 0
            socket.subscribe(b"")
            socket.connect(f"tcp://127.0.0.1:{self.line.port}")
            yield
