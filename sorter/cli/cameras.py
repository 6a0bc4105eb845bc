"""`sorter cameras`"""

import logging
from pathlib import Path
from typing import Annotated

from typer import Option

from sorter.cli import options
from sorter.cli.console import print_json, print_table

log = logging.getLogger("sorter")

_TIMEOUT_S = 60


def cameras(
    producer: Annotated[
        Path | None,
        Option(metavar="FILE", help="A GenTL producer. [default: those on GENICAM_GENTL64_PATH]"),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """List the GenICam cameras."""
    from sorter.errors import PassingError, SorterError, user_errors
    from sorter.stream.worker import call_isolated
    from sorter_drivers.cameras.producers import find_producers, list_devices

    with user_errors():
        producers = find_producers(producer)
    devices: list[dict[str, str]] = []
    failures: list[str] = []
    working: list[str] = []
    for file in producers:  # each in a process of its own, where it may crash or hang
        try:
            found, faults = call_isolated("camera", _TIMEOUT_S, list_devices, file)
        except PassingError as error:
            found, faults = [], [f"the producer {file} fails ({error})"]
        devices, failures = devices + found, failures + faults
        working += [file.name] * (not faults)
    if not (devices or working):
        raise SorterError("; ".join(failures))
    for failure in failures:
        log.warning("%s", failure)
    if not devices:
        names = ", ".join(working)
        log.warning("%s found no camera; check its power, cable and network address", names)
    if as_json:
        print_json(devices)
    elif devices:
        print_table([list(devices[0]), *(list(device.values()) for device in devices)])
