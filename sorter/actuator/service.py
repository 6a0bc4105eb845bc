"""`sorter actuator`: the controller on its socket and the real clock."""

import logging
import os
import select
from collections.abc import Callable
from contextlib import closing, suppress
from multiprocessing.connection import Connection

import zmq

from sorter.actuator.controller import Controller
from sorter.errors import SorterError, user_errors
from sorter.settings.schema import LineSettings
from sorter.sorting.ejecting.geometry import check_geometry
from sorter.supervisor import notify_alive
from sorter.wire.links import Socket, connecting, readable
from sorter.wire.messages import Numbering
from sorter.wire.protocol import REPORT, Report, fields_of
from sorter_drivers.collector import rest_collector
from sorter_drivers.lines import now_us

_REPORT_US = 50_000
_MOST_AT_ONCE = 50  # messages between two looks at the valves


@user_errors()
def serve(settings: LineSettings, stopping: Callable[[], bool]) -> Report:
    """Fire valves for the sorter until `stopping`, and return the last report."""
    assert settings.belt
    assert settings.ejector
    check_geometry(settings)
    options = {zmq.IMMEDIATE: 1, zmq.SNDHWM: 4, zmq.RCVHWM: 10_000, zmq.LINGER: 0}
    # ZeroMQ's own heartbeat ends a connection whose other end has vanished without a word.
    options |= {zmq.HEARTBEAT_IVL: 1000, zmq.HEARTBEAT_TIMEOUT: 3000}
    with (
        connecting(settings.actuator, zmq.DEALER, options, role="actuator") as socket,
        closing(settings.actuator.output.connect(settings.ejector.all_channels)) as valves,
    ):
        controller = Controller(settings.belt, settings.ejector, settings.actuator, valves, now_us)
        _take_precedence()
        rest_collector()
        try:
            _loop(controller, socket, stopping)
        finally:
            controller.shut_down()
        return controller.report()


def serve_until_told(owner: Connection, settings: LineSettings) -> Report:
    """As a `Worker`'s job: any message from the owner, or its end, stops it."""
    logging.getLogger("sorter").setLevel(logging.ERROR)  # the owner reports its faults
    return serve(settings, owner.poll)


def _take_precedence() -> None:
    """Real-time scheduling, where the system allows it: this loop must wake on time."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(10))
    except (AttributeError, OSError):
        logging.getLogger("sorter").warning(
            "real-time priority is refused, so pulses may be late on a busy machine; raise the "
            "`rtprio` limit to 10"
        )


def _loop(controller: Controller, socket: Socket, stopping: Callable[[], bool]) -> None:
    numbering, report_due_us = Numbering(), 0
    while not stopping():
        for _ in range(_MOST_AT_ONCE):
            if not readable(socket):
                break
            controller.receive(socket.recv_multipart())
        if controller.refused:
            raise SorterError("another actuator serves this sorter; stop one of the two")
        wake_us = controller.act()
        if now_us() >= report_due_us:
            report_due_us = now_us() + _REPORT_US
            notify_alive()
            body = numbering.encode(REPORT, fields_of(controller.report()))
            with suppress(zmq.Again):
                socket.send_multipart([REPORT, body], zmq.DONTWAIT)
        if not readable(socket):  # select, because ZeroMQ's own poll counts whole milliseconds
            wait_s = max(0, min(wake_us, report_due_us) - now_us()) / 1e6
            select.select([socket.fileno()], [], [], wait_s)
