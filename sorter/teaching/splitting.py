"""Teaching a model the size and shape of single pieces, as it sees them in its own lesson."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.recording import Recording
from sorter.sorting.engine import pieces_for
from sorter_drivers.lines import block_spans
from sorter_models.arrays import Labels
from sorter_models.labelling.pixel_labeller import PixelLabeller
from sorter_models.model import Model
from sorter_models.training.piece_fitting import fit_pieces

log = logging.getLogger("sorter")

_MOST_LINES = 8000  # of a recording
FEW_PIECES = 5


def with_pieces(
    model: Model, recordings: Sequence[Recording], object_pixels: int | None, progress: Progress
) -> Model:
    """A mask may be only a few strokes, so the outlines are those that the model finds."""
    if model.foreground.kind == "none":
        raise SorterError("splitting needs a foreground; label some belt as 'background'")
    model = replace(model, splits_by_class=True)
    images = (label_recording(model, recording, progress) for recording in recordings)
    pieces, singles = fit_pieces(images, len(model.classes))
    if object_pixels:
        pieces = pieces_for(replace(model, pieces=pieces if singles else None), object_pixels)
    elif not pieces:
        raise SorterError(
            "the lesson shows no piece to learn from; add a recording of some, or give their "
            "typical area with --object-pixels"
        )
    elif singles < FEW_PIECES:
        log.warning(
            "%s, so their typical area of %d pixels is a guess; add a recording of pieces that lie "
            "apart, or give the area with --object-pixels",
            f"only {singles} of the pieces lie alone" if singles else "no piece lies alone",
            pieces.typical_pixels,
        )
    return replace(model, pieces=pieces, training=model.training | {"single_pieces": singles})


def label_recording(model: Model, recording: Recording, progress: Progress) -> Labels:
    """Of its first lines, if it is long."""
    labeller, blocks = PixelLabeller(model, recording.calibration), []
    lines = min(recording.lines, _MOST_LINES)
    for span in block_spans(recording.store, lines):
        blocks.append(labeller.label(recording.read(span.start, span.stop)).labels)
        progress(f"Measuring pieces in {recording.name}", span.stop, lines)
    return np.concatenate(blocks)
