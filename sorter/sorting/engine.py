"""The path of a line: raw counts in, labels and objects out."""

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from sorter import defaults
from sorter.errors import SorterError, user_errors
from sorter.settings.schema import Sorting
from sorter.sorting.describing import Describer, Whole
from sorter.sorting.foreign_pieces import ForeignPieces
from sorter.sorting.measuring import Measurer
from sorter.sorting.objects import SortedObject
from sorter_drivers.lines import LineFormat
from sorter_models import model_file
from sorter_models.arrays import Array, Floats, Integers, Labels
from sorter_models.kernels.vectors import padded
from sorter_models.labelling.pixel_labeller import Labelled, PixelLabeller
from sorter_models.labelling.team import LabellingTeam
from sorter_models.model import Model, adapter_for
from sorter_models.object_classifier import Moments
from sorter_models.sensor.binning import has_cells
from sorter_models.sensor.calibration import Calibration
from sorter_models.sensor.light import LightFollower
from sorter_models.splitting.pieces import Pieces, usual_pieces
from sorter_models.unknown.dark_patches import DarkPatches
from sorter_models.unknown.novelty_meter import MOST_LINES, NoveltyMeter
from sorter_models.votes import records
from sorter_models.votes.components import Decisions
from sorter_models.votes.objects import ObjectVote, Vote
from sorter_models.votes.pieces import PieceVote
from sorter_models.votes.shapes import measure
from sorter_models.votes.window import WindowVote

_MAX_WINDOW_LINES = 1000
_MAX_OBJECT_LINES = 100_000
_MAX_THREADS = 16  # the ring hands over no more large lines at a time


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
    runs: Integers | None = None  # the objects' pixels, as rows of id, line, start and stop
    wholes: dict[int, Whole] | None = None  # by id, for those that continue earlier objects


class Engine:
    """`label` keeps nothing, so its outcome can be dropped; `vote` moves the belt on."""

    def __init__(
        self,
        model: Model,
        calibration: Calibration,
        sorting: Sorting,
        max_object_lines: int = defaults.MAX_OBJECT_LINES,
        *,
        keeps_spectra: bool = False,
    ) -> None:
        _check(sorting, max_object_lines)
        pixels, classes, share = calibration.pixels, len(model.classes), sorting.share
        self.next_line = 0
        self.pieces = pieces = pieces_for(model, sorting.object_pixels)
        self.measurer = None
        if (model.values or keeps_spectra) and model.foreground.kind != "none":
            self.measurer = Measurer(model, calibration, pieces.radius_lines if pieces else 0)
        labeller, *others = (
            PixelLabeller(model, calibration, brightness=bool(pieces or self.measurer))
            for _ in range(sorting.threads)
        )
        self._label = LabellingTeam(labeller, others).label if others else labeller.label
        self._labellers = (labeller, *others)
        self.light = _follower(model, calibration, sorting)
        self._patches = DarkPatches(pixels) if model.belt_test else None
        self._foreign = meter = None
        if model.novelty_test and model.foreground.kind != "none" and has_cells(calibration):
            adapter = adapter_for(model, calibration.bands, calibration.wavelengths_nm)
            area = pieces.typical_pixels if pieces else model.novelty_test.piece_pixels
            meter = NoveltyMeter(model.novelty_test, calibration, adapter, max_object_lines, area)
            self._foreign = ForeignPieces(
                meter, sorting, labeller.object_channels, is_split=bool(pieces)
            )
        self.describer = Describer(model, share, self.measurer, meter, splits=bool(pieces))
        samples = self.light or self.measurer or self._patches or self._foreign
        self.label = self._label_and_sample if samples else self._label
        self._threads = sorting.threads
        self._model = model
        self._unmixing_memory = np.zeros((2, classes, padded(pixels) + 2), np.float32)
        self._has_belt = model.foreground.kind != "none"
        self._window_lines = sorting.window_lines
        self._window_vote = WindowVote(pixels, classes, sorting.window_lines, share)
        sizes = (pixels, classes, share, sorting.min_pixels, max_object_lines, labeller.channels)
        self._object_vote: Vote = PieceVote(*sizes, pieces) if pieces else ObjectVote(*sizes)
        self._no_lines = np.zeros((0, pixels), np.uint8)
        # Objects can pass from one engine to another only if their totals mean the same in both.
        self._digest = hashlib.sha256(model_file.encode(model)).digest()
        channels = labeller.channels and self._digest
        self._meaning = (
            model.classes,
            self._has_belt,
            pieces,
            channels,
            sorting.min_pixels,
            bool(meter),
        )

    def compile(self, format: LineFormat) -> None:
        """Run every kernel once and claim all memory, before the first line, leaving no trace."""
        self._label(np.zeros((self._threads, format.bands, format.pixels), format.dtype))
        self.vote(self.label(format.empty(0)))
        self._object_vote.claim_memory()
        if self.measurer:
            self.measurer.cells.claim_memory()
        if self._foreign:
            self._foreign.compile()
        self.cut(0)
        self.finish()
        measure(np.zeros((0, 4), np.int64), np.zeros(0), 0)
        if objects := self._model.object_classifier:
            objects.decide(Moments(*np.zeros((2, 1, len(objects.channels.matrix)))))

    def room(self, lines: int) -> int:
        """How many of these may be labelled at once: the light may be corrected after them."""
        lines = min(lines, self.measurer.cells.room) if self.measurer else lines
        lines = min(lines, MOST_LINES) if self._foreign else lines
        return min(lines, self.light.until_look) if self.light else lines

    def _label_and_sample(self, raw: Array) -> Labelled:
        """Take all else that is needed of the counts, which may be gone by the vote."""
        labels, values, rows, brightness, probe, cells, unlike_belt = self._label(raw)
        if self._patches and unlike_belt is not None:
            self._patches.fill(labels, unlike_belt)
        if light := self.light:
            if light.strip:  # which is no object
                labels[:, light.strip] = 0
            probe = light.probe(raw[-1]) if len(raw) == light.until_look else None
        if self.measurer and brightness is not None:
            cells = self.measurer.cells.gather(raw, labels, brightness)
        if self._foreign:
            self._foreign.meter.sample(raw, labels)
        return Labelled(labels, values, rows, brightness, probe, cells)

    def _rescale(self, calibration: Calibration) -> None:
        for labeller in self._labellers:
            labeller.rescale(calibration)
        if self.measurer:
            self.measurer.cells.rescale(calibration)
        if self._foreign:
            self._foreign.meter.rescale(calibration)

    def vote(self, labelled: Labelled) -> Result:
        return self.vote_objects(labelled, self.vote_window(labelled.labels))

    def vote_window(self, labels: Labels) -> Labels:
        """The first half of `vote`, whose outcome need not wait for the second."""
        return self._window_vote.vote(labels) if self._has_belt else labels

    def vote_objects(self, labelled: Labelled, window: Labels) -> Result:
        result = self._vote_objects(labelled, window)
        if light := self.light:
            labels, probe = labelled.labels, labelled.probe
            light.until_look -= len(labels)
            if probe is not None and (corrected := light.look(probe, labels[-1])):
                self._rescale(corrected)
        return result

    def _vote_objects(self, labelled: Labelled, window: Labels) -> Result:
        labels, values, rows, brightness, _, cells, _ = labelled
        first, abundances = self.next_line, None
        if self.measurer:
            self.measurer.cells.keep(cells or 0, first, len(labels))
        if self._patches and len(labels):
            self._patches.keep()
        if self._foreign:
            self._foreign.meter.keep(first, len(labels))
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
        decisions = self._object_vote.vote(labels, first, values, brightness)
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

    def continues(self, old: "Engine", *, strictly: bool) -> bool:
        """Whether `old`'s open objects can go on here; `strictly`, only with the same model."""
        return self._meaning == old._meaning and not (strictly and self._digest != old._digest)

    def take_over(self, old: "Engine", *, strictly: bool = False) -> Result:
        """Carry on `old`'s stream."""
        same, cuts = self.continues(old, strictly=strictly), old.oldest_open_line is not None
        result = old.vote(Labelled(old._no_lines)) if same else old._close(records.MODEL_CHANGED)
        self.next_line = old.next_line
        self.describer.take_over(old.describer, same=same)
        if self.light and old.light and np.array_equal(self.light.base.gain, old.light.base.gain):
            old.light.look_lines = self.light.look_lines
            self.light = old.light
            self._rescale(self.light.calibration)
        if self._patches and old._patches:
            self._patches = old._patches
        if self._foreign and old._foreign:
            self._foreign.take_over(old._foreign)
        if same:
            self._window_vote, self._object_vote = old._window_vote, old._object_vote
            self._unmixing_memory = old._unmixing_memory
            if self.measurer and old.measurer:
                self.measurer.cells.take_over(old.measurer.cells)
        elif cuts:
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
        first, voted = self.next_line - len(labels), (decisions.voted, decisions.line_numbers)
        result, foreign = Result(first, labels, window, [], *voted, abundances), self._foreign
        if len(decisions.objects):
            decisions, readings = foreign.examine(decisions) if foreign else (decisions, None)
            result.objects, result.wholes = self.describer.describe(decisions, readings)
            result.runs = decisions.runs
            if foreign:
                foreign.note_unknown(result.objects, decisions.runs)
        if foreign and len(decisions.voted):
            foreign.repaint(*voted)
        return result


def pieces_for(model: Model, object_pixels: int | None) -> Pieces | None:
    """A given area comes before the model's, and 0 switches splitting off."""
    own, classes = model.pieces, len(model.classes) * model.splits_by_class
    own = own if classes else own and replace(own, least_patches=())
    if not object_pixels:
        return own if object_pixels is None else None
    if model.foreground.kind == "none":
        raise SorterError(
            "the model has no foreground, so it finds nothing to split; train it with a background"
        )
    with user_errors("object_pixels"):
        return replace(own or usual_pieces(object_pixels, classes), typical_pixels=object_pixels)


def _follower(model: Model, calibration: Calibration, sorting: Sorting) -> LightFollower | None:
    if not sorting.follow_light:
        return None
    if not (strip := sorting.white_strip_pixels):
        if model.foreground.kind == "none":
            raise SorterError(
                "the model has no foreground, so it finds no empty belt to follow the light by; "
                "give `white_strip_pixels`"
            )
        return LightFollower(calibration, None, sorting.look_lines)
    if not strip[0] <= strip[1] < calibration.pixels:
        raise SorterError(
            f"`white_strip_pixels` is the first and the last of the pixels 0 to "
            f"{calibration.pixels - 1}, not {list(strip)}"
        )
    return LightFollower(calibration, slice(strip[0], strip[1] + 1), sorting.look_lines)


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
