"""Simulated recordings, with their references and the truth."""

import csv
import json
from collections.abc import Sequence
from pathlib import Path

from sorter import defaults
from sorter.errors import SorterError, user_errors
from sorter.progress import Progress, silent
from sorter.recordings.libraries import open_library
from sorter.recordings.recording import PathName, Recording
from sorter.recordings.references import References, ReferenceScan
from sorter_drivers.cubes.masks import Mask
from sorter_drivers.envi.locate import reference_path
from sorter_drivers.envi.writers import write_cube, write_labels
from sorter_drivers.lines import MemoryStore, block_spans, read_lines
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import find_scene, with_library
from sorter_drivers.staging import staged_folder
from sorter_models.labels import check_class_names

_NAME = "belt"


@user_errors()
def simulate(
    out: PathName,
    *,
    scene: str = "fruit",
    library: PathName | None = None,
    classes: Sequence[str] = (),
    blended: float = 0,
    cover: float = 0,
    overlap: float = 0,
    foreign: float = 0,
    seed: int = 0,
    lines: int = defaults.SIMULATED_LINES,
    progress: Progress = silent,
) -> tuple[Path, Path]:
    """Write a simulated belt into the folder `out`; return the recording's and the mask's path.

    The arguments are the options of `sorter simulate`. Do not train on a belt with `foreign`
    pieces: the model would learn them as a class, and no longer call them unknown.
    """
    setting = find_scene(scene, blended, cover, foreign, overlap)
    if library:
        spectra = open_library(library)
        setting = with_library(setting, spectra.narrow(classes) if classes else spectra)
        with user_errors(library):
            check_class_names(setting.classes)
    elif classes:
        raise SorterError("--classes chooses from a library; add --library")
    belt = SimulatedBelt(setting, seed, lines)
    extra = {"description": [f"Simulated {scene} belt with seed {seed}"], "simulated": "yes"}
    cube = (belt.format, setting.wavelengths_nm, extra)

    with staged_folder(Path(out), outdated=[Path(f"{_NAME}-values.csv")]) as stage:
        for reflectance, kind in enumerate(("dark", "white")):
            with write_cube(reference_path(stage / f"{_NAME}.hdr", kind), *cube) as reference:
                reference.write(belt.reference(reflectance))
        names = ("Unclassified", *belt.mask_names)
        with (
            write_cube(stage / f"{_NAME}.hdr", *cube) as recording,
            write_labels(stage / f"{_NAME}-truth.hdr", setting.pixels, names, extra) as mask,
        ):
            for span in block_spans(belt):
                recording.write(read_lines(belt, span.start, span.stop - span.start))
                mask.write(belt.truth(span.start, span.stop))
                progress("Simulating", span.stop, lines)
        with (stage / f"{_NAME}-objects.jsonl").open("w", encoding="utf-8") as file:
            file.writelines(json.dumps(item) + "\n" for item in belt.objects())
        write_results(belt, stage / f"{_NAME}-values.csv")
    return Path(out, f"{_NAME}.hdr"), Path(out, f"{_NAME}-truth.hdr")


def write_results(belt: SimulatedBelt, path: Path) -> Path | None:
    """The table that a faultless laboratory would send, if the belt's goods have values."""
    rows = [
        {"line": round(item["centroid"][0]), "pixel": round(item["centroid"][1]), **item["values"]}
        for item in belt.objects()
        if item["values"]
    ]
    if rows:
        with path.open("w", newline="", encoding="utf-8") as file:
            table = csv.DictWriter(file, [*rows[0]])
            table.writeheader()
            table.writerows(rows)
    return path if rows else None


def simulated_scan(belt: SimulatedBelt) -> tuple[Recording, Mask]:
    return simulated_recording(belt), Mask(belt.truth(0, belt.lines), belt.mask_names)


def simulated_recording(belt: SimulatedBelt) -> Recording:
    """A recording whose lines are worked out when they are read."""
    grid, name = belt.scene.wavelengths_nm, f"{belt.scene.name} belt"
    origin = f"the simulated {name}"
    references = References(
        *(ReferenceScan(origin, MemoryStore(belt.reference(level)), grid, {}) for level in (0, 1))
    )
    calibration = references.calibrate(origin, belt.format, grid)
    return Recording(name, origin, belt, calibration, "simulated", True, references)
