"""Labelling on several cores, for cameras and models that are too much for one."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from sorter_models.arrays import Array
from sorter_models.labelling.pixel_labeller import Labelled, PixelLabeller


class LabellingTeam:
    """Shares out whole lines, so the labels are exactly those of one labeller.

    A line that comes alone stays in the caller's thread, and waits for no other to wake.
    """

    def __init__(self, own: PixelLabeller, others: list[PixelLabeller]) -> None:
        self._own, self._others = own, others
        self._pool = ThreadPoolExecutor(len(others), "labeller")

    def label(self, raw: Array) -> Labelled:
        if len(raw) < 2:
            return self._own.label(raw)
        mine, *shares = np.array_split(raw, min(len(raw), len(self._others) + 1))
        pairs = zip(self._others, shares, strict=False)
        jobs = [self._pool.submit(other.label, share) for other, share in pairs]
        try:
            first = self._own.label(mine)
        finally:
            wait(jobs)
        labels, *rest = zip(first, *(job.result() for job in jobs), strict=True)
        joined: Iterator[Any] = (
            None if parts[0] is None else np.concatenate(parts) for parts in rest
        )
        return Labelled(np.concatenate(labels), *joined)
