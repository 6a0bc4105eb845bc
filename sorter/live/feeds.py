"""From the `[source]` and `[references]` tables to lines and their calibration."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sorter.errors import SorterError
from sorter.recordings.recording import Recording, open_recording
from sorter.recordings.references import References, carried_fields, open_reference
from sorter.recordings.simulation import simulated_recording
from sorter.settings.reading import required
from sorter.settings.schema import LineSettings, ReplaySettings, SimulatorSettings
from sorter.stream.acquisition import Supervision
from sorter.stream.worker import call_isolated
from sorter_drivers.cameras.base import CameraTable
from sorter_drivers.cameras.conditions import CameraFacts, differences
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import GAIN_KEYS
from sorter_drivers.lines import LineFormat, Source
from sorter_drivers.playback import Playback
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import find_scene
from sorter_models.arrays import Floats
from sorter_models.sensor.calibration import Calibration

_HANG_ALLOWANCE_S = 0.5
_ENDLESS = 10**15


@dataclass(frozen=True, eq=False)
class Feed:
    source: Source
    supervision: Supervision | None
    wavelengths_nm: Floats | None
    references: References | None
    calibration: Calibration | None  # None for a camera that has no references yet
    fields: dict[str, str]  # for the header of a recording

    @property
    def simulated(self) -> bool:
        return "simulated" in self.fields


def open_feed(settings: LineSettings, path: Path) -> Feed:
    """A camera is not touched, unless there are no references to tell its geometry."""
    source = required(settings.source, "[source]", path)
    if isinstance(source, CameraTable):
        return _camera_feed(source, settings, path)
    dark, white = settings.references.dark, settings.references.white
    if isinstance(source, ReplaySettings):
        recording = open_recording(source.recording, dark=dark, white=white)
        passes = _ENDLESS if source.loop is True else source.loop or 1
        return _played(recording, Playback(recording.store, source.lines_per_second, passes))
    assert isinstance(source, SimulatorSettings)
    if dark or white:
        raise SorterError(f"{path}: the simulator makes its own references; remove dark and white")
    scene = find_scene(source.scene, source.blended, source.cover, source.foreign, source.overlap)
    belt = SimulatedBelt(scene, source.seed, source.lines)
    return _played(
        simulated_recording(belt), Playback(belt, source.lines_per_second, as_camera=True)
    )


def open_calibrated_feed(settings: LineSettings, path: Path) -> Feed:
    if isinstance(settings.source, CameraTable):
        for file in reference_paths(settings, path):
            if not file.exists():
                raise SorterError(f"the reference {file} is missing; run `sorter calibrate {path}`")
    return open_feed(settings, path)


def reference_paths(settings: LineSettings, path: Path) -> tuple[Path, Path]:
    folder = path.parent / "references"
    dark, white = settings.references.dark, settings.references.white
    return dark or folder / "dark.hdr", white or folder / "white.hdr"


def probe_camera(camera: CameraTable) -> CameraFacts:
    return call_isolated("camera", camera.connect_timeout_s, camera.probe)


def supervision_of(camera: CameraTable, *, restarts: bool) -> Supervision:
    return Supervision(camera.connect_timeout_s, camera.timeout_s + _HANG_ALLOWANCE_S, restarts)


def _played(recording: Recording, source: Playback) -> Feed:
    own = recording.store.header.fields if isinstance(recording.store, Cube) else {}
    fields = carried_fields(own, *GAIN_KEYS, "bbl")
    fields |= {"bit depth": "12"} if isinstance(recording.store, SimulatedBelt) else {}
    fields |= {"simulated": "yes"} if recording.simulated else {}
    references = recording.references and recording.references.in_memory()
    return Feed(source, None, recording.wavelengths_nm, references, recording.calibration, fields)


def _camera_feed(camera: CameraTable, settings: LineSettings, path: Path) -> Feed:
    camera.check_installed()
    supervision = supervision_of(camera, restarts=True)
    paths = reference_paths(settings, path)
    if not any(file.exists() for file in paths):
        facts = probe_camera(camera)
        source = camera.source(facts.format, facts.conditions, triggered=settings.triggered)
        grid = camera.wavelengths_nm(facts.format.bands)
        return Feed(source, supervision, grid, None, None, facts.conditions)

    references = References(*map(open_reference, paths)).in_memory()
    if mismatch := differences(references.dark.fields, references.white.fields):
        raise SorterError(f"{paths[0]} and {paths[1]} differ ({mismatch}); run `sorter calibrate`")
    stored = references.white.store.format
    format = LineFormat(stored.bands, stored.pixels, np.dtype(np.uint16))
    grid = camera.wavelengths_nm(format.bands)
    grid = references.white.wavelengths_nm if grid is None else grid
    calibration = references.calibrate("the camera", format, grid)
    source = camera.source(format, references.conditions, triggered=settings.triggered)
    return Feed(source, supervision, grid, references, calibration, references.conditions)
