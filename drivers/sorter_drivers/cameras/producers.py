"""Finding GenTL producers and their devices. Loading a producer belongs in a separate process."""

import ctypes
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from sorter_drivers.errors import DriverError

UNLOADABLE = "cannot be loaded as a GenTL producer"
_SEARCH_PATH = "GENICAM_GENTL64_PATH"


def find_producers(named: Path | None) -> list[Path]:
    """harvesters does not search, and takes a wrong path for a producer without cameras."""
    if named and not named.exists():
        raise DriverError(f"the GenTL producer {named} does not exist; check the path")
    listed = [Path(text) for text in os.environ.get(_SEARCH_PATH, "").split(os.pathsep) if text]
    places = [named] if named else listed
    files = [file for p in places for file in ([p] if p.is_file() else sorted(p.glob("*.cti")))]
    if not files:
        looked = f" in {', '.join(map(str, places))}" if places else ""
        raise DriverError(
            f"no GenTL producer (.cti file) was found{looked}. Install the one from your camera's "
            f"or frame grabber's maker, then set {_SEARCH_PATH} to its folder, or name the file "
            "with --producer or with `producer` under [source]"
        )
    return list(dict.fromkeys(file.resolve() for file in files))


class _Complaints(logging.Handler):
    """harvesters logs a producer's errors, and goes on as if it had no cameras."""

    def __init__(self, failures: list[str], producer: Path) -> None:
        super().__init__(logging.WARNING)
        self._failures, self._producer = failures, producer

    def emit(self, record: logging.LogRecord) -> None:
        # Many producers have no XML or events for their own modules, which does no harm.
        if record.funcName in ("update", "_open_gentl_producers", "_open_systems"):
            self._failures.append(f"the producer {self._producer} fails ({brief(record.msg)})")


@contextmanager
def harvester_for(producer: Path, failures: list[str]) -> Iterator[Any]:
    """One for each producer: harvesters skips all those after one that fails."""
    from harvesters import core

    # It times its waits by the wall clock, which may be set back.
    core.time = SimpleNamespace(**vars(time) | {"time": time.monotonic})
    logger = logging.getLogger(core.__name__)
    logger.handlers, logger.propagate = [_Complaints(failures, producer)], False
    with core.Harvester() as harvester:
        try:
            _ = ctypes.CDLL(str(producer)).GCInitLib
        except (OSError, AttributeError) as error:
            failures.append(f"{producer} {UNLOADABLE} ({error})")
        else:
            harvester.add_file(str(producer))
            logger.setLevel(logging.WARNING)
            harvester.update()
        logger.setLevel(logging.CRITICAL)  # it logs each incomplete frame
        yield harvester


def describe_device(device: Any) -> dict[str, str]:
    keys = {"serial": "serial_number", "vendor": "vendor", "model": "model", "id": "id_"}
    return {name: device.property_dict.get(key) or "" for name, key in keys.items()}


def list_devices(producer: Path) -> tuple[list[dict[str, str]], list[str]]:
    """Its cameras, and what has gone wrong."""
    failures: list[str] = []
    with harvester_for(producer, failures) as harvester:
        devices = map(describe_device, harvester.device_info_list)
        return [device | {"producer": str(producer)} for device in devices], failures


def brief(error: object) -> str:
    return str(error).partition(" : ")[0].strip()
