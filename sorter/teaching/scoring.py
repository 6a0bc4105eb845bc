"""Comparing label images with the truth, by pixel and by object."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sorter.sorting.objects import SortedObject
from sorter_models.arrays import Array, Integers
from sorter_models.labels import BACKGROUND, BACKGROUND_NAME, MIXED_NAME, UNKNOWN, UNKNOWN_NAME
from sorter_models.splitting.pieces import Pieces
from sorter_models.training.metrics import Scores
from sorter_models.votes.images import split_image

STAGES = {
    "pixels": "Pixels before voting",
    "window": "Pixels after the window vote",
    "voted": "Pixels after the object vote",
    "objects": "Objects",
}
UNLABELLED = -1


def stages_in(scores: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The stages of an evaluation that have figures. Those before voting stand at its top."""
    stages = {key: scores.get(key, scores) for key in STAGES}
    return {key: stage for key, stage in stages.items() if stage and "accuracy" in stage}


def true_objects(truth: Array, min_pixels: int, pieces: Pieces | None) -> Integers:
    """Numbers the components of a truth's goods from 1 or, with `pieces`, the pieces of those."""
    from skimage.measure import label

    goods = truth.clip(0, UNKNOWN - 1).astype(np.uint8)
    return split_image(goods, pieces, min_pixels) if pieces else label(goods > 0, connectivity=2)


class Tally:
    """Adds up recordings. Truth images hold indices into `names`, or `UNLABELLED`."""

    def __init__(self, classes: Sequence[str], untaught: Sequence[str], share: float) -> None:
        self.names = (BACKGROUND_NAME, *classes, *untaught, UNKNOWN_NAME, MIXED_NAME)
        self._classes, self._share = classes, share
        self._confusions: dict[str, Integers] = {}
        self._spurious = 0
        self._index_of_label = np.arange(256, dtype=np.int16)
        self._index_of_label[UNKNOWN] = self.names.index(UNKNOWN_NAME)

    def add_pixels(self, truth: Array, images: Mapping[str, Array]) -> None:
        labelled = truth != UNLABELLED
        for stage, labels in images.items():
            self._add(stage, truth[labelled], self._index_of_label[labels[labelled]])

    def add_spectra(self, truth: Array, labels: Array) -> None:
        self._add("pixels", truth, self._index_of_label[labels])

    def add_objects(
        self,
        truth: Array,
        found: Array,
        objects: Sequence[SortedObject],
        min_pixels: int,
        pieces: Pieces | None,
    ) -> None:
        """A true object gets the label of the one that covers most of it.

        `found` has ids plus 1.
        """
        from skimage.measure import regionprops

        verdicts = np.array([BACKGROUND, *(self.names.index(item.label) for item in objects)])
        for region in regionprops(found):
            self._spurious += bool(truth[tuple(region.coords.T)].max() == BACKGROUND)
        pairs = []
        for region in regionprops(true_objects(truth, min_pixels, pieces)):
            if region.area >= min_pixels:
                where = tuple(region.coords.T)
                verdict = int(np.bincount(verdicts[found[where]]).argmax())
                pairs.append((self._winner(truth[where]), verdict))
        self._add("objects", *np.array(pairs, int).reshape(-1, 2).T)

    def to_dict(self) -> dict[str, Any]:
        stages: dict[str, Any] = dict.fromkeys(STAGES)
        for stage, confusion in self._confusions.items():
            keep = () if stage == "objects" else self._classes
            stages[stage] = Scores(self.names, confusion).without_unused(keep).to_dict()
        if stages["objects"]:
            stages["objects"]["spurious"] = self._spurious
        return {**(stages.pop("pixels") or {}), **stages}

    def _winner(self, indices: Array) -> int:
        counts = np.bincount(indices)
        won = counts.max() / len(indices) > self._share
        return int(counts.argmax()) if won else self.names.index(MIXED_NAME)

    def _add(self, stage: str, truth: Array, predicted: Array) -> None:
        confusion = Scores.count(self.names, truth, predicted).confusion
        self._confusions[stage] = self._confusions.get(stage, 0) + confusion
