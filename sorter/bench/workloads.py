"""Busy belts to time. Each is held in memory, and is larger than a CPU's caches."""

from dataclasses import dataclass, replace

import numpy as np

from sorter.recordings.recording import Recording, calibrate
from sorter.recordings.simulation import simulated_scan
from sorter_drivers.cubes.masks import Mask
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import SCENES, Scene
from sorter_models.arrays import Array, Labels
from sorter_models.model import Model
from sorter_models.sensor.calibration import Calibration

_BYTES = 256 << 20
_LEAST_LINES, _MOST_LINES, _LESSON_LINES = 60, 4500, 450
CROWDING = 5000  # as many rocks as fit without touching
_DARK, _SPAN, _NOISE = 200, 3500, 4  # in counts


@dataclass(frozen=True, eq=False)
class Workload:
    raw: Array  # (lines, bands, pixels)
    calibration: Calibration
    truth: Labels  # (lines, pixels): 0 for the belt, then the classes

    @property
    def covered(self) -> float:
        return float(np.mean(self.truth > 0))


def ore_scene(pixels: int = 640, bands: int = 224) -> Scene:
    ore = SCENES["ore"]
    grid = np.linspace(ore.wavelengths_nm[0], ore.wavelengths_nm[-1], bands).round(4)
    return replace(ore, pixels=pixels, wavelengths_nm=grid)


def lesson(scene: Scene) -> tuple[Recording, Mask]:
    """To train on: other rocks than those of `busy_belt`."""
    return simulated_scan(SimulatedBelt(scene, 1, _LESSON_LINES, CROWDING))


def busy_belt(scene: Scene) -> Workload:
    lines = _enough_lines(len(scene.wavelengths_nm), scene.pixels)
    recording, mask = simulated_scan(SimulatedBelt(scene, 2, lines, CROWDING))
    return Workload(recording.read(), recording.calibration, mask.labels - 1)


def belt_for(model: Model, pixels: int) -> Workload:
    """Rocks' outlines, filled with the spectra of the model's classes, on a grey belt."""
    lines, scene = _enough_lines(model.bands, pixels), ore_scene(max(pixels, 640))
    rocks = SimulatedBelt(scene, 2, lines, CROWDING).truth(0, lines)[:, :pixels] - 1
    truth = np.where(rocks, (rocks - 1) % len(model.classes) + 1, 0).astype(np.uint8)
    belt = np.full(model.bands, model.training.get("belt_level") or 0.05)
    spectra = np.vstack([belt, model.class_spectra[:, 0]])
    span = _SPAN / max(1, spectra.max())
    counts = (_DARK + span * spectra).clip(min=10 * _NOISE).astype(np.float32)
    raw, random = np.empty((lines, model.bands, pixels), np.uint16), np.random.default_rng(0)
    for line, labels in zip(raw, truth, strict=True):
        line[:] = counts[labels].T + _NOISE * random.standard_normal(line.shape, np.float32)
    dark = np.full(raw.shape[1:], _DARK)
    return Workload(raw, calibrate(dark, dark + span, wavelengths_nm=model.wavelengths_nm), truth)


def _enough_lines(bands: int, pixels: int) -> int:
    """In whole blocks of any size up to 6, and of 15."""
    return min(max(_BYTES // (2 * bands * pixels) // 60 * 60, _LEAST_LINES), _MOST_LINES)
