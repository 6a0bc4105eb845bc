"""Running a function in a process of its own, where it may hang or crash.

This is not multiprocessing, which would import the user's script again in the new process.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from sorter.errors import PassingError, SorterError, user_errors
from sorter_drivers.collector import collect_seldom

Outcome = TypeVar("Outcome")


class Worker:
    """Calls `job(channel, *arguments)`. What it returns, or its `SorterError`, is sent back."""

    def __init__(
        self, name: str, job: Callable[..., Any], *arguments: object, shared: Sequence[int] = ()
    ) -> None:
        self._name = name
        ours, theirs = socket.socketpair()
        self.channel = Connection(ours.detach())
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sorter.stream.worker", str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=(theirs.fileno(), *shared),
                start_new_session=True,  # Ctrl-C is for the owner, which then stops this process
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            )
        with suppress(ConnectionError):  # then `outcome` tells how it ended
            self.channel.send((job, arguments))

    def outcome(self, timeout_s: float | None) -> Any:
        """Wait for the job's end. A crash or a hang is a `PassingError`."""
        if not self.channel.poll(timeout_s):
            raise PassingError(f"the {self._name} process did not answer in {timeout_s:g} s")
        try:
            outcome = self.channel.recv()
        except (EOFError, ConnectionError):
            code = self._process.wait()
            how = f"was killed by signal {-code}" if code < 0 else f"ended with code {code}"
            raise PassingError(f"the {self._name} process {how}") from None
        if isinstance(outcome, SorterError):
            raise outcome
        return outcome

    def close(self, grace_s: float = 0) -> None:
        """Give it `grace_s` to end by itself, then kill it."""
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_s)
        finally:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):  # a process stuck in a driver cannot die
                self._process.wait(1)
            self.channel.close()


def call_isolated(
    name: str, timeout_s: float, function: Callable[..., Outcome], *arguments: object
) -> Outcome:
    worker = Worker(name, call, function, *arguments)
    try:
        outcome: Outcome = worker.outcome(timeout_s)
        return outcome
    finally:
        worker.close()


def call(channel: Connection, function: Callable[..., Any], *arguments: object) -> Any:
    """As a `Worker`'s job, for a function that has no use for the channel."""
    return function(*arguments)


def _main() -> None:
    collect_seldom()
    channel = Connection(int(sys.argv[1]))
    with suppress(EOFError, ConnectionError):  # the owner has ended
        job, arguments = channel.recv()
        try:
            with user_errors():
                outcome = job(channel, *arguments)
        except SorterError as error:
            outcome = error
        channel.send(outcome)
    os._exit(0)  # a vendor's library may hang or crash while it is unloaded


if __name__ == "__main__":
    _main()
