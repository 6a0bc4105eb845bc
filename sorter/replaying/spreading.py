"""Running independent jobs on local cores, or on a Dask cluster."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from multiprocessing.connection import wait
from typing import Any

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.stream.worker import Worker, call

Jobs = Sequence[Callable[[], Any]]

_TASK = "Sorting recordings"


def on_cores(jobs: Jobs, cores: int, progress: Progress) -> list[Any]:
    results: dict[int, Any] = {}
    running: dict[Any, tuple[int, Worker]] = {}
    with ExitStack() as stack:
        while len(results) < len(jobs):
            progress(_TASK, len(results), len(jobs))
            while len(running) < cores and (number := len(results) + len(running)) < len(jobs):
                worker = stack.enter_context(closing(Worker("replay", call, jobs[number])))
                running[worker.channel] = number, worker
            for channel in wait(list(running)):
                number, worker = running.pop(channel)
                results[number] = worker.outcome(None)
                worker.close()
    return [results[number] for number in range(len(jobs))]


def on_cluster(jobs: Jobs, address: str, progress: Progress) -> list[Any]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise SorterError("--cluster needs Dask: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise SorterError(f"no Dask scheduler answers at {address}; check the address") from error
    with client:
        futures = [client.submit(job, pure=False) for job in jobs]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(_TASK, done, len(jobs))
        return [future.result() for future in futures]
