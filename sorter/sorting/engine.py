"""The path of a line: raw counts in, labels and objects out."""

from dataclasses import dataclass

import numpy as np

from sorter import defaults
from sorter.errors import SorterError
from sorter.settings.schema import Sorting
from sorter.sorting.objects import SortedObject, object_from_record, with_measures
from sorter_drivers.lines import LineFormat
from sorter_models import model_file
from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.vectors import padded
from sorter_models.labelling.pixel_labeller import Labelled, PixelLabeller
from sorter_models.labelling.team import LabellingTeam
from sorter_models.model import Model
from sorter_models.object_classifier import Moments
from sorter_models.sensor.calibration import Calibration
from sorter_models.votes import records
from sorter_models.votes.objects import Decisions, ObjectVote
from sorter_models.votes.window import WindowVote

_MAX_WINDOW_LINES = 1000
_MAX_OBJECT_LINES = 100_000
_MAX_THREADS = 16  # the ring hands over no more lines at a time


@dataclass(eq=False, slots=True)
class Result:
    """What one call brought. Label images are uint8 (lines, pixels)."""

    first_line: int  # the number of the first line of `pixels` and `window`
    pixels: Labels  # each pixel's own class
    window: Labels  # after the window vote
    objects: list[SortedObject]  # those whose trailing edge has just passed
    voted: Labels  # earlier lines that have become final after the object vote
    voted_lines: Integers  # their line numbers
    abundances: Floats | None = None  # (lines, classes, pixels), from a model with a grade


class Engine:
    """`label` keeps nothing, so its outcome can be dropped; `vote` moves the belt on."""

    def __init__(
        self,
        model: Model,
        calibration: Calibration,
        sorting: Sorting,
        max_object_lines: int = defaults.MAX_OBJECT_LINES,
    ) -> None:
        _check(sorting, max_object_lines)
        pixels, classes, share = calibration.pixels, len(model.classes), sorting.share
        self.next_line = self._next_id = 0
        labeller = PixelLabeller(model, calibration)
        self.label = labeller.label
        if sorting.threads > 1:
            others = [PixelLabeller(model, calibration) for _ in range(sorting.threads - 1)]
            self.label = LabellingTeam(labeller, others).label
        self._threads = sorting.threads
        self._model, self._channels = model, labeller.channels
        self._unmixing_memory = np.zeros((2, classes, padded(pixels) + 2), np.float32)
        self._has_belt = model.foreground.kind != "none"
        self._window_lines = sorting.window_lines
        self._window_vote = WindowVote(pixels, classes, sorting.window_lines, share)
        self._object_vote = ObjectVote(
            pixels, classes, share, sorting.min_pixels, max_object_lines, labeller.channels
        )
        self._no_lines = np.zeros((0, pixels), np.uint8)
        # Objects can pass from one engine to another only if their totals mean the same in both.
        self._meaning = model.classes, self._has_belt, self._channels and model_file.encode(model)

    def compile(self, format: LineFormat) -> None:
        """Run every kernel once and claim all memory, before the first line, leaving no trace."""
        self.label(np.zeros((self._threads, format.bands, format.pixels), format.dtype))
        self.vote(self.label(format.empty(0)))
        self._object_vote.claim_memory()
        self.cut(0)
        self.finish()
        if objects := self._model.object_classifier:
            objects.decide(Moments(*np.zeros((2, 1, len(objects.channels.matrix)))))

    def vote(self, labelled: Labelled) -> Result:
        return self.vote_objects(labelled, self.vote_window(labelled.labels))

    def vote_window(self, labels: Labels) -> Labels:
        """The first half of `vote`, whose outcome need not wait for the second."""
        return self._window_vote.vote(labels) if self._has_belt else labels

    def vote_objects(self, labelled: Labelled, window: Labels) -> Result:
        labels, values, rows = labelled
        first, abundances = self.next_line, None
        self.next_line += len(labels)
        if self._model.grader and values is not None and rows is not None:
            abundances = np.zeros(
                (len(labels), len(self._model.classes), labels.shape[1]), np.float32
            )
            self._model.grader.unmix(rows, labels, self._unmixing_memory, abundances)
            values[:, -abundances.shape[1] :] = abundances
        if not self._has_belt:
            numbers = np.arange(first, self.next_line)
            return Result(first, labels, labels, [], labels, numbers, abundances)
        decisions = self._object_vote.vote(labels, first, values)
        return self._result(decisions, labels, window, abundances)

    def skip(self, lines: int) -> Result:
        self.next_line += lines
        if lines >= self._window_lines:
            return self.interrupt()
        self._object_vote.flag(records.GAP)
        return self.vote(Labelled(self._no_lines))

    def interrupt(self) -> Result:
        """An unknown or long stretch of belt has passed unseen."""
        result = self._close(records.GAP)
        self._object_vote.flag(records.GAP)
        return result

    def finish(self) -> Result:
        return self._close(records.END_OF_STREAM)

    @property
    def oldest_open_line(self) -> int | None:
        return self._object_vote.oldest_open_line

    def cut(self, up_to_line: int) -> Result:
        """Decide the open objects that began on or before this line; their rests go on."""
        return self._decided(self._object_vote.cut(up_to_line))

    def take_over(self, old: "Engine") -> Result:
        """Carry on `old`'s stream. Its open objects go on too, where both mean the same."""
        same = self._meaning == old._meaning
        result = old.vote(Labelled(old._no_lines)) if same else old._close(records.MODEL_CHANGED)
        self.next_line, self._next_id = old.next_line, old._next_id
        if same:
            self._window_vote, self._object_vote = old._window_vote, old._object_vote
            self._unmixing_memory = old._unmixing_memory
        else:
            self._object_vote.flag(records.MODEL_CHANGED)
        return result

    def _close(self, flags: int) -> Result:
        self._window_vote.forget()
        self._unmixing_memory.fill(0)
        return self._decided(self._object_vote.decide_all(flags))

    def _decided(self, decisions: Decisions) -> Result:
        return self._result(decisions, self._no_lines, self._no_lines)

    def _result(
        self, decisions: Decisions, labels: Labels, window: Labels, abundances: Floats | None = None
    ) -> Result:
        objects = self._objects(decisions) if len(decisions.objects) else []
        first = self.next_line - len(labels)
        return Result(
            first, labels, window, objects, decisions.voted, decisions.line_numbers, abundances
        )

    def _objects(self, decisions: Decisions) -> list[SortedObject]:
        objects = [
            object_from_record(number, record, self._model.classes)
            for number, record in enumerate(decisions.objects.tolist(), self._next_id)
        ]
        if self._channels:
            pairs = zip(objects, decisions.sums, strict=True)
            objects = [with_measures(item, sums, self._model) for item, sums in pairs]
        self._next_id += len(objects)
        return objects


def _check(sorting: Sorting, max_object_lines: int) -> None:
    for name, value, least, most in (
        ("the least area of an object", sorting.min_pixels, 0, 10**9),
        ("the window's length", sorting.window_lines, 1, _MAX_WINDOW_LINES),
        ("the number of threads", sorting.threads, 1, _MAX_THREADS),
        ("the length limit of an object", max_object_lines, 1, _MAX_OBJECT_LINES),
    ):
        if not least <= value <= most:
            raise SorterError(f"{name} must be from {least} to {most:,}, not {value}")
    if not 0.5 <= sorting.share < 1:
        raise SorterError(f"the winning share is at least 0.5 and under 1, not {sorting.share:g}")
