"""Proposing a mask for a recording that has none."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.pictures.colours import PALETTE
from sorter.pictures.scans import label_picture
from sorter.progress import Progress
from sorter.recordings.recording import Recording, reflectance_blocks
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.writers import write_labels
from sorter_drivers.staging import staged_folder
from sorter_models.arrays import Labels
from sorter_models.labels import BACKGROUND_NAME, check_class_names
from sorter_models.training.clustering import fit_clusters

_SAMPLES = 20_000
_DESCRIPTION = "Proposed by k-means"


def propose(
    recording: Recording, count: int | None, steps: Sequence[str], seed: int, progress: Progress
) -> tuple[Labels, dict[int, float]]:
    """Each pixel's cluster from 1, darkest first; and the silhouette of each count tried."""
    random, drawn = np.random.default_rng(seed), []
    chance = _SAMPLES / (recording.lines * recording.pixels)
    for span, block in reflectance_blocks(recording):
        drawn.append(block.transpose(0, 2, 1)[random.random(block.shape[::2]) < chance])
        progress(f"Reading {recording.name}", span.stop, recording.lines)
    progress("Clustering", 0, 0)
    with user_errors(recording.origin):
        assign, scores = fit_clusters(
            np.vstack(drawn), recording.wavelengths_nm, [*steps], count, seed
        )
    labels = np.empty((recording.lines, recording.pixels), np.uint8)
    for span, block in reflectance_blocks(recording):
        spectra = block.transpose(0, 2, 1).reshape(-1, recording.bands)
        labels[span] = 1 + assign(spectra).reshape(-1, recording.pixels)
        progress("Labelling", span.stop, recording.lines)
    return labels, scores


@user_errors()
def write_proposal(recording: Recording, labels: Labels, names: Sequence[str], out: Path) -> Path:
    """Write the mask with a picture beside it, and return the picture's path."""
    check_class_names([*dict.fromkeys(name for name in names if name != BACKGROUND_NAME)])
    picture = out.with_name(f"{out.stem}-preview.png")
    if out.suffix != ".hdr":
        raise SorterError(f"the mask {out} must be a .hdr file")
    ours = out.exists() and Header.read(out).fields.get("description") == _DESCRIPTION
    if not ours and (out.exists() or out.with_suffix(".img").exists()):
        raise SorterError(f"{out} exists, and is not an earlier proposal; choose another name")
    with staged_folder(out.parent) as stage:
        extra = {"description": [_DESCRIPTION]}
        with write_labels(
            stage / out.name, recording.pixels, ["Unclassified", *names], extra, PALETTE
        ) as mask:
            mask.write(labels)
        (stage / picture.name).write_bytes(
            label_picture(recording, {"Clusters": labels}, names, belt=False)
        )
    return picture
