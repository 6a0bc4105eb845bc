"""What surrounds a running sorter in tests: a subscriber, and a real Modbus server."""

import asyncio
import json
import socket
import threading
import time
from collections import defaultdict
from contextlib import contextmanager, suppress

import zmq
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


class Watcher:
    """Collects every message."""

    def __init__(self, socket):
        self.messages, self._socket = defaultdict(list), socket

    def until(self, condition, seconds=90):
        """Read until a status fulfils `condition`, and return it."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            if self._socket.poll(100):
                topic, body, *labels = self._socket.recv_multipart()
                message = json.loads(body) | ({"labels": labels[0]} if labels else {})
                self.messages[topic.decode()].append(message)
                if topic == b"status" and condition(message):
                    return message
        raise AssertionError(f"the last status was {self.messages['status'][-1:]}")


@contextmanager
def watching(port):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger = socket.rcvhwm = 0
        socket.subscribe(b"")
        socket.connect(f"tcp://127.0.0.1:{port}")
        yield Watcher(socket)


class IoModule:
    """32 coils, inputs and registers. Notes each change of a coil with its time."""

    def __init__(self, port):
        self.port, self.inputs = port, [True] * 16
        self.coils, self.registers, self.changes = [True] * 32, {}, []

    def __enter__(self):
        listening = threading.Event()
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve(listening)))
        self._thread.start()
        assert listening.wait(30)
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop)
        self._thread.join()

    async def _serve(self, listening):
        bits = [[SimData(0, values=[False] * 32, datatype=DataType.BITS)] for _ in range(2)]
        words = [[SimData(0, values=[0] * 32, datatype=DataType.REGISTERS)] for _ in range(2)]
        device = SimDevice(1, (*bits, *words), action=self._access)
        self._loop = asyncio.get_running_loop()
        self._server = ModbusTcpServer(device, address=("127.0.0.1", self.port))
        await self._server.serve_forever(background=True)
        listening.set()
        await self._server.serving

    async def _access(self, function, start, address, count, current, values):
        if function == 2:
            current[0] = sum(on << bit for bit, on in enumerate(self.inputs))
        elif values and function == 6:
            self.registers[address] = values[0]
        elif values:
            for coil, on in enumerate(values, address):
                if self.coils[coil] != on:
                    self.changes.append((time.monotonic_ns() // 1000, coil, bool(on)))
                self.coils[coil] = bool(on)

    def table(self):
        return f"""
            [actuator.output]
            kind = "modbus"
            host = "127.0.0.1"
            port = {self.port}
            timeout_ms = 1000
            ready_coil = 16
            fault_coil = 17
            run_permit_input = 0
            air_pressure_input = 1
            watchdog_registers = [[3, 5]]
        """


class Cable:
    """Passes TCP on to a port. `pull` silences the connections that exist, and closes none."""

    def __init__(self, target):
        self._server, self._target = socket.create_server(("127.0.0.1", 0)), target
        self.port, self._links, self._pulls = self._server.getsockname()[1], [], 0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for link in (self._server, *self._links):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)
            link.close()

    def pull(self):
        self._pulls += 1

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = [
                    self._server.accept()[0],
                    socket.create_connection(("127.0.0.1", self._target)),
                ]
                self._links += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(
                        target=self._pass, args=(*pair, self._pulls), daemon=True
                    ).start()

    def _pass(self, source, sink, pulls):
        with suppress(OSError):
            while data := source.recv(65536):
                if pulls == self._pulls:
                    sink.sendall(data)
