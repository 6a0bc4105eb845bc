"""Bus couplers as their manuals describe them, on real sockets. No hardware stands behind this."""

import socket
import socketserver
import struct
import threading
import time
from contextlib import suppress

ILLEGAL_ADDRESS, ILLEGAL_VALUE, FAILURE = 2, 3, 4


class Refusal(Exception):
    pass


class Coupler:
    """`cut_after` counts down requests, after which the link is dead until it is set to None."""

    def __init__(self):
        self.registers, self.requests = {}, []
        self.running = self.expired = False
        self.cut_after = self.spoil = None
        self._coils, self._fed, self._lock = [False] * 32, 0, threading.RLock()

    def __enter__(self):
        coupler = self

        class Handler(socketserver.BaseRequestHandler):
            def handle(self):
                with suppress(OSError):
                    while len(head := self.request.recv(7, socket.MSG_WAITALL)) == 7:
                        body = self.request.recv(head[5] - 1, socket.MSG_WAITALL)
                        if (reply := coupler.serve(body)) is None:
                            return
                        size = struct.pack(">H", len(reply) + 1)
                        self.request.sendall(head[:4] + size + head[6:] + reply)

        self._server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler)
        self._server.daemon_threads, self.port = True, self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.01,)).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def coils(self):
        with self._lock:
            if self.running and self.time_ms and time.monotonic() > self._fed + self.time_ms / 1000:
                self.expire()
            return self._coils

    def expire(self):
        """As if the time had passed."""
        if self.running and self.time_ms:
            self._coils, self.running, self.expired = [False] * 32, False, True

    def start(self):
        self.running, self.expired, self._fed = True, False, time.monotonic()

    def serve(self, body):
        with self._lock:
            if self.cut_after == 0:
                return None
            if self.cut_after:
                self.cut_after -= 1
            function, address, value = struct.unpack(">BHH", body[:5])
            self.requests.append((function, address, value))
            try:
                reply = self._answer(self.coils, function, address, value, body)
            except Refusal as refusal:
                reply = bytes([function | 0x80, *refusal.args])
            return self.spoil(reply) if self.spoil else reply

    def _answer(self, coils, function, address, value, body):
        if function in (3, 6):
            if address not in self.registers:
                raise Refusal(ILLEGAL_ADDRESS)
            if function == 3:
                return struct.pack(">BBH", 3, 2, self.read(address))
            self.write(address, value)
            return body
        if self.expired:
            raise Refusal(FAILURE)
        self.hear(function)
        if function == 2:
            return bytes([2, 1, 1])
        bits = int.from_bytes(body[6:], "little") if function == 15 else value > 0
        for n in range(value if function == 15 else 1):
            coils[address + n] = bool(bits >> n & 1)
        return body[:5]

    def read(self, address):
        return self.registers[address]


class Wago(Coupler):
    make = "wago-750"

    def __init__(self):
        super().__init__()
        self.registers = {0x1000: 0, 0x1001: 0, 0x1003: 0, 0x1006: 0, 0x1008: 0}

    @property
    def time_ms(self):
        return 100 * self.registers[0x1000]

    def hear(self, function):
        if self.running and self.registers[0x1001] >> function - 1 & 1:
            self.start()

    def read(self, address):
        return int(self.running) if address == 0x1006 else self.registers[address]

    def write(self, address, value):
        if address in (0x1000, 0x1001) and (self.running or self.expired):
            raise Refusal(ILLEGAL_VALUE)
        if address == 0x1003 and value not in (0, self.registers[address]):
            self.start()
        if address == 0x1008 and value in (0xAA55, 0x55AA):
            self.running = self.expired = False
        self.registers[address] = value


class Beckhoff(Coupler):
    make, reset_unlocks = "beckhoff-bk", True

    def __init__(self):
        super().__init__()
        self.registers, self._locked = {0x1000: 0x424B, 0x1120: 1000, 0x1121: 0}, False

    @property
    def time_ms(self):
        return self.registers[0x1120]

    def hear(self, function):
        if self.running or function in (5, 15):
            self._locked = True
            self.start()

    def write(self, address, value):
        if address == 0x1000 or (address == 0x1120 and self._locked):
            raise Refusal(ILLEGAL_VALUE)
        if address == 0x1121 and (self.registers[address], value) == (0xBECF, 0xAFFE):
            self.running = self.expired = False
            self._locked &= not self.reset_unlocks
        self.registers[address] = value


class LockedBeckhoff(Beckhoff):
    """The manual leaves open whether a reset unlocks the time."""

    reset_unlocks = False
