"""Foreign pieces stopped against good pieces lost, as the limit of novelty varies."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sorter import defaults
from sorter.sorting.objects import SortedObject
from sorter.teaching.scoring import UNLABELLED, true_objects
from sorter_models.arrays import Array
from sorter_models.labels import BACKGROUND, MIXED_NAME
from sorter_models.splitting.pieces import Pieces

_NO_OBJECT = -1.0  # in place of a novelty


class ForeignTally:
    """Adds up recordings. Truth images hold indices into `names`, or `UNLABELLED`.

    The first name is the belt's. Whatever else is not among the `taught` classes is foreign.
    """

    def __init__(
        self, names: Sequence[str], taught: Sequence[str], min_pixels: int, pieces: Pieces | None
    ) -> None:
        self._names, self._min_pixels, self._pieces = names, min_pixels, pieces
        self._good = [names.index(name) for name in (*taught, MIXED_NAME)]
        self._rows: list[dict[str, Any]] = []

    def add(
        self, recording: str, truth: Array, found: Array, objects: Sequence[SortedObject]
    ) -> None:
        """`found` has ids plus 1. A piece has the novelty that half of its marked pixels reach."""
        novelties = np.array([_NO_OBJECT, *(item.novelty for item in objects)])
        is_good = np.isin(truth, self._good)
        for is_foreign, marked in ((False, is_good), (True, (truth > BACKGROUND) & ~is_good)):
            for where in self._marks_by_piece(truth, found, marked):
                novelty = float(np.quantile(novelties[found[where]], 0.5, method="higher"))
                self._rows.append(
                    {
                        "recording": recording,
                        "line": round(where[0].mean()),
                        "pixel": round(where[1].mean()),
                        "class": self._names[int(np.bincount(truth[where]).argmax())],
                        "foreign": is_foreign,
                        "novelty": None if novelty == _NO_OBJECT else novelty,
                    }
                )

    def to_dict(self) -> dict[str, Any] | None:
        if not self._rows:
            return None
        foreign = [row["novelty"] for row in self._rows if row["foreign"]]
        good = [row["novelty"] for row in self._rows if not row["foreign"]]
        return {
            "foreign_pieces": len(foreign),
            "foreign_missed": foreign.count(None),
            "good_pieces": len(good),
            "limits": [
                {
                    "limit": limit,
                    "foreign_stopped": _reaching(foreign, limit),
                    "good_lost": _reaching(good, limit),
                }
                for limit in defaults.NOVELTY_LIMITS
            ],
            "pieces": self._rows,
        }

    def _marks_by_piece(
        self, truth: Array, found: Array, marked: Array
    ) -> Iterator[tuple[Array, ...]]:
        """Marks may be strokes. So the unlabelled rest of their objects completes the outlines."""
        from skimage.measure import regionprops

        classes = np.zeros(found.max() + 1, truth.dtype)
        classes[found[marked]] = truth[marked]
        classes[0] = BACKGROUND
        outlines = np.where(truth == UNLABELLED, classes[found], truth * marked)
        for region in regionprops(true_objects(outlines, self._min_pixels, self._pieces)):
            marks = region.coords[marked[tuple(region.coords.T)]]
            if len(marks) and region.area >= self._min_pixels:
                yield tuple(marks.T)


def limit_table(scores: dict[str, Any]) -> list[list[str]]:
    """The figures of `ForeignTally` as text, under a row of headings."""
    kinds = (
        ("foreign pieces stopped", "foreign_stopped", scores["foreign_pieces"]),
        ("good pieces lost", "good_lost", scores["good_pieces"]),
    )
    rows = scores["limits"]
    columns = [["min_novelty", *(f"{row['limit']:g}" for row in rows)]]
    columns += (
        [heading, *(f"{row[key]:,} of {total:,} ({row[key] / total:.1%})" for row in rows)]
        for heading, key, total in kinds
        if total
    )
    return [list(row) for row in zip(*columns, strict=True)]


def _reaching(novelties: list[float | None], limit: float) -> int:
    return sum(novelty is not None and novelty >= limit for novelty in novelties)
