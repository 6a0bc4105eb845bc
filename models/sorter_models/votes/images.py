"""The pieces of a whole image, for what is at hand all at once, such as a mask."""

import numpy as np

from sorter_models.arrays import Array, Integers
from sorter_models.labels import UNKNOWN
from sorter_models.splitting.pieces import Pieces
from sorter_models.votes.objects import joined
from sorter_models.votes.pieces import PieceVote
from sorter_models.votes.records import END_OF_STREAM
from sorter_models.votes.shapes import paint

_MAX_LINES = 4096


def split_image(labels: Array, pieces: Pieces, min_pixels: int = 1) -> Integers:
    """Number the pieces of labels (lines, pixels) from 1, by their outlines and classes alone."""
    classes = int(labels.max(initial=1, where=labels != UNKNOWN))
    vote = PieceVote(labels.shape[1], classes, 0.5, min_pixels, _MAX_LINES, 0, pieces)
    image = np.zeros(labels.shape, np.int32)
    paint(joined([vote.vote(labels, 0), vote.decide_all(END_OF_STREAM)]).runs, image)
    return image
