"""An open camera: its nodes and its shutter."""

import difflib
import logging
import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from genicam import genapi, gentl

from sorter_drivers.cameras.conditions import NODES, CameraFacts
from sorter_drivers.cameras.pixel_formats import PIXEL_FORMATS, PixelFormat
from sorter_drivers.cameras.producers import (
    UNLOADABLE,
    brief,
    describe_device,
    find_producers,
    harvester_for,
)
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.errors import DeviceLostError, DriverError
from sorter_drivers.lines import LineFormat

log = logging.getLogger("sorter.drivers")

_GENICAM_ERRORS = (gentl.GenericException, genapi.GenericException)
_SHUTTER_NODES = {True: "MotorShutter_PulseFwd", False: "MotorShutter_PulseRev"}  # Specim FX
_SHUTTER_PULSES = (190, 200)  # two that differ, as the value that it holds may not move it
_SHUTTER_SECONDS = 0.25


class Camera:
    def __init__(self, acquirer: Any, serial: str, settings: CameraSettings) -> None:
        self._acquirer, self._serial, self._settings = acquirer, serial, settings
        self._nodes = acquirer.remote_device.node_map

    def node(self, name: str) -> Any:
        if not self._has(name):
            near = difflib.get_close_matches(name, [node.node.name for node in self._nodes.nodes])
            hint = f"did you mean {' or '.join(near)}?" if near else "check its manual"
            raise DriverError(f"the camera has no node {name!r}; {hint}")
        return self._nodes.get_node(name)

    def write(self, name: str, value: Any) -> None:
        node = self.node(name)
        try:
            if isinstance(node, genapi.ICommand):
                if value:
                    node.execute()
            else:
                node.value = float(value) if isinstance(node, genapi.IFloat) else value
        except (*_GENICAM_ERRORS, TypeError, ValueError, OverflowError) as error:
            self.check_alive()
            allowed = brief(error)
            if isinstance(node, genapi.IEnumeration):
                allowed = f"it takes {', '.join(node.symbolics)}"
            raise DriverError(f"the camera refuses {name} = {value!r}: {allowed}") from error

    def read_encoder(self, node: Any) -> int:
        try:
            return int(node.value)
        except _GENICAM_ERRORS as error:
            self.check_alive()
            raise DeviceLostError(
                f"the frames do not carry the `encoder_node` {node.node.name}; switch on the "
                "camera's chunk data for it under [source.nodes]"
            ) from error

    def check_alive(self) -> None:
        """Raises where the camera does not answer."""
        self.node("Width").get_value(False, True)  # not from the cache

    def frame_layout(self) -> tuple[int, int, int]:
        """Height, width and the pixel format's code, from the camera itself."""
        height, width = (self.node(name).get_value(False, True) for name in ("Height", "Width"))
        return height, width, self.node("PixelFormat").get_int_value(False, True)

    def run_continuously(self) -> None:
        """Another program may have left it set to take a single frame."""
        if self._first_value(("AcquisitionMode",)) not in ("", "Continuous"):
            self.write("AcquisitionMode", "Continuous")

    def pixel_format(self) -> PixelFormat:
        node = self.node("PixelFormat")
        pixel_format = PIXEL_FORMATS.get(node.get_int_value())
        if pixel_format is None:
            names = ", ".join(format.name for format in PIXEL_FORMATS.values())
            raise DriverError(
                f"the camera sends {node.value}; set PixelFormat under [source.nodes] to one of "
                f"{names}"
            )
        return pixel_format

    def facts(self) -> CameraFacts:
        bits = self.pixel_format().bits
        flips = [axis for axis in ("pixels", "bands") if getattr(self._settings, f"flip_{axis}")]
        conditions = {
            "camera serial": self._serial,
            "bit depth": str(bits),
            "flipped": " and ".join(flips) or "no",
            **{key: self._first_value(names) for key, names in NODES.items()},
        }
        format = LineFormat(self.node("Height").value, self.node("Width").value, np.dtype("u2"))
        known = {key: value for key, value in conditions.items() if value}
        return CameraFacts(format, bits, self._has(_SHUTTER_NODES[True]), known)

    def set_shutter(self, *, closed: bool) -> None:
        """Does nothing where there is no shutter. It has no read-back, so this waits."""
        if self._has(_SHUTTER_NODES[closed]):
            for pulse in _SHUTTER_PULSES:
                self.write(_SHUTTER_NODES[closed], pulse)
                time.sleep(_SHUTTER_SECONDS)
            time.sleep(_SHUTTER_SECONDS)

    def start(self) -> Any:
        """Gives harvesters' acquirer."""
        self._acquirer.num_buffers = self._settings.buffers
        self._acquirer.start()
        return self._acquirer

    def _has(self, name: str) -> bool:
        return bool(self._nodes.has_node(name))

    def _first_value(self, names: tuple[str, ...]) -> str:
        readable = (n for n in names if self._has(n) and genapi.is_readable(self.node(n).node))
        value = next((getattr(self.node(name), "value", "") for name in readable), "")
        return value if isinstance(value, str) else f"{value:g}"


@contextmanager
def open_camera(settings: CameraSettings) -> Iterator[Camera]:
    """Open it and write the settings' nodes. A failure of the link is a `DeviceLostError`."""
    try:
        with ExitStack() as stack:
            harvester, device = _choose(find_producers(settings.producer), settings.serial, stack)
            serial = describe_device(device)["serial"]
            interrupt = signal.getsignal(signal.SIGINT)
            acquirer = harvester.create(device)
            signal.signal(signal.SIGINT, interrupt)  # harvesters has replaced it
            try:
                camera = Camera(acquirer, serial, settings)
                camera.run_continuously()
                tables = (settings.nodes,) if isinstance(settings.nodes, dict) else settings.nodes
                for table in tables:
                    for name, value in table.items():
                        camera.write(name, value)
                yield camera
            finally:
                with suppress(*_GENICAM_ERRORS):
                    acquirer.destroy()
    except gentl.NotImplementedException as error:
        raise DeviceLostError(
            f"the GenTL producer lacks something that is needed ({brief(error)}); try a newer "
            "one, or another maker's"
        ) from error
    except _GENICAM_ERRORS as error:
        raise DeviceLostError(
            f"the camera does not answer ({brief(error)}); check its cable, and that no other "
            "program has it open"
        ) from error


def _choose(producers: list[Path], wanted: str | int | None, stack: ExitStack) -> tuple[Any, Any]:
    """A harvester and its device. Where the camera is named, later producers are not loaded."""
    found: dict[str, tuple[Any, Any]] = {}
    failures: list[str] = []
    for producer in producers:
        harvester = stack.enter_context(harvester_for(producer, failures))
        for device in harvester.device_info_list:
            found.setdefault(describe_device(device)["serial"], (harvester, device))
        if wanted is not None and str(wanted) in found:
            break
    serials = ", ".join(found)
    if wanted is None and len(found) > 1:
        raise DriverError(f"there are several cameras ({serials}); set `serial` under [source]")
    if choice := found.get(next(iter(found), "") if wanted is None else str(wanted)):
        for failure in failures:
            log.warning("%s", failure)
        return choice
    if sum(UNLOADABLE in failure for failure in failures) == len(producers):
        raise DriverError("; ".join(failures))
    which = "" if wanted is None else f" with the serial number {wanted}"
    causes = [f"there is {serials}"] * bool(found) + failures or ["check its power and cable"]
    raise DeviceLostError("; ".join([f"no camera{which} was found", *causes]))
