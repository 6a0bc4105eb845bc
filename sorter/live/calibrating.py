"""`sorter calibrate`: taking dark and white references from the camera, and judging them."""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.live.feeds import probe_camera, reference_paths, supervision_of
from sorter.progress import Progress
from sorter.recordings.references import PANEL, TAKEN, References, ReferenceScan, open_reference
from sorter.settings.reading import read_settings, required
from sorter.stream.acquisition import Acquisition
from sorter_drivers.cameras.base import CameraTable
from sorter_drivers.cameras.conditions import CameraFacts, differences
from sorter_drivers.lines import Array, MemoryStore, Source
from sorter_drivers.staging import staged_folder

KINDS = ("dark", "white")

_WEAK_SHARE = 0.05  # of the brightest band's signal
_LEAST_CONTRAST = 0.02  # of full scale, between white and dark


@user_errors()
def take_references(
    path: Path,
    *,
    only: str | None,
    lines: int,
    panel_reflectance: float,
    ask: Callable[[str], None],
    progress: Progress,
) -> dict[str, Any]:
    """`ask` returns when the operator has done what it says. Useless references replace nothing."""
    settings = read_settings(path)
    camera = required(settings.source, "[source]", path)
    if not isinstance(camera, CameraTable):
        raise SorterError(f"{path}: only a camera can be calibrated, not a replay or the simulator")
    headers = dict(zip(KINDS, reference_paths(settings, path), strict=True))
    if headers["dark"] == headers["white"] or {p.suffix for p in headers.values()} != {".hdr"}:
        raise SorterError(f"{path}: dark and white under [references] must be two .hdr files")
    progress("Opening the camera", 0, 0)
    facts = probe_camera(camera)
    grid = camera.wavelengths_nm(facts.format.bands)
    run_belt = " Keep the belt running: it triggers the camera." * settings.triggered

    scans = {}
    for kind in [only] if only else KINDS:
        if kind == "white":
            ask(f"Put the white panel across the whole scan line, with the lamps warm.{run_belt}")
        elif not facts.has_shutter:
            ask(f"Cover the lens.{run_belt}")
        source = camera.source(
            facts.format,
            facts.conditions,
            triggered=settings.triggered,
            shutter_closed=kind == "dark",
        )
        task = f"Taking the {kind} reference"
        store = MemoryStore(_capture(camera, source, lines, task, progress))
        fields = facts.conditions | {TAKEN: datetime.now(UTC).isoformat(timespec="seconds")}
        fields |= {PANEL: f"{panel_reflectance:g}"} if kind == "white" else {}
        scans[kind] = ReferenceScan(f"the new {kind} reference", store, grid, fields)

    report: dict[str, Any] = {"written": [str(headers[kind]) for kind in scans]}
    kept = {
        k: open_reference(file) for k, file in headers.items() if k not in scans and file.exists()
    }
    for kind, scan in kept.items():  # one from other settings is about to be replaced too
        if scan.store.format == facts.format and not differences(scan.fields, facts.conditions):
            report |= _judge(References(**scans, **{kind: scan}), facts)
    if not only:
        report |= _judge(References(**scans), facts)
    with ExitStack() as stack:
        for kind, scan in scans.items():
            scan.write(
                stack.enter_context(staged_folder(headers[kind].parent)) / headers[kind].name
            )
    return report


def _capture(
    camera: CameraTable, source: Source, lines: int, task: str, progress: Progress
) -> Array:
    frames, taken = source.format.empty(lines), 0
    with Acquisition(source, supervision_of(camera, restarts=False)) as acquisition:
        while taken < lines:
            progress(task, taken, lines)
            if batch := acquisition.take(0.1):
                batch = batch.head(lines - taken)
                frames[taken : taken + len(batch.frames)] = batch.frames
                taken += len(batch.frames) * acquisition.release(batch)
    return frames


def _judge(references: References, facts: CameraFacts) -> dict[str, Any]:
    full_scale = 2**facts.bits - 1
    grid = references.white.wavelengths_nm
    dark, white, _ = (average.mean for average in references.averages)
    calibration = references.calibrate("the camera", facts.format, grid)
    signal = np.median(white - dark, axis=1)
    if signal.max() < _LEAST_CONTRAST * full_scale:
        raise SorterError(
            f"white is only {signal.max():.0f} counts above dark, of {full_scale}; check the "
            "lamps, the panel, the lens cover and the shutter, and calibrate again"
        )
    weak = np.flatnonzero(signal < _WEAK_SHARE * signal.max())
    return {
        "white_level": round(float(np.percentile(white, 99)) / full_scale, 4),
        "dark_level": round(float(np.median(dark)) / full_scale, 4),
        "saturated_share": float(np.mean(white >= 0.999 * full_scale)),
        "weak_bands": weak.tolist(),
        "dead_cells": calibration.dead_cells,
        "dead_pixels": calibration.repairs.dead_pixels.tolist(),
    }
