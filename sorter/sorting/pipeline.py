"""The sorter's engine for programs that bring their own lines."""

from typing import Any

import numpy as np

from sorter import defaults
from sorter.errors import SorterError, user_errors
from sorter.recordings.model_store import as_model
from sorter.recordings.recording import PathName
from sorter.settings.schema import Sorting
from sorter.sorting.engine import Engine, Result
from sorter_models.arrays import Array
from sorter_models.errors import ModelError
from sorter_models.model import Model
from sorter_models.sensor.calibration import Calibration


class Pipeline:
    """Sorts one stream of lines. The result does not depend on how many each call is given."""

    @user_errors()
    def __init__(
        self,
        model: Model | PathName,
        calibration: Calibration,
        *,
        min_pixels: int = defaults.MIN_PIXELS,
        window: int = defaults.WINDOW_LINES,
        share: float = defaults.WINNING_SHARE,
        max_object_lines: int = defaults.MAX_OBJECT_LINES,
        threads: int = 1,
        object_pixels: int | None = None,
        follow_light: bool = False,
        white_strip_pixels: tuple[int, int] | None = None,
    ) -> None:
        light = (follow_light or bool(white_strip_pixels), white_strip_pixels)
        sorting = Sorting(min_pixels, window, share, threads, object_pixels, *light)
        self._engine = Engine(as_model(model), calibration, sorting, max_object_lines)

    def feed(self, lines: Array) -> Result:
        """Take one raw line (bands, pixels), or several (lines, bands, pixels)."""
        lines, engine, results = np.asarray(lines), self._engine, []
        lines = lines[None] if lines.ndim == 2 else lines
        try:
            while lines.ndim and (room := engine.room(len(lines))) < len(lines):
                results.append(engine.vote(engine.label(lines[:room])))
                lines = lines[room:]
            last = engine.vote(engine.label(lines))
        except ModelError as error:
            raise SorterError(str(error)) from error
        return _joined([*results, last]) if results else last

    def skip(self, lines: int) -> Result:
        """Account for lines that passed unseen. Objects beside the gap are flagged "gap".

        They are followed across a gap shorter than the window, and decided at a longer one.
        """
        if lines < 1:
            raise SorterError(f"a gap has at least one line, not {lines}")
        return self._engine.skip(lines)

    def finish(self) -> Result:
        """End the stream: decide the objects that are still under the camera."""
        return self._engine.finish()


def _joined(results: list[Result]) -> Result:
    def stacked(name: str) -> Any:
        parts = [part for result in results if (part := getattr(result, name)) is not None]
        return np.concatenate(parts) if parts else None

    images = ("pixels", "window", "voted", "voted_lines", "abundances", "runs")
    return Result(
        results[0].first_line,
        objects=[item for result in results for item in result.objects],
        wholes={id: whole for result in results for id, whole in (result.wholes or {}).items()},
        **{name: stacked(name) for name in images},
    )
