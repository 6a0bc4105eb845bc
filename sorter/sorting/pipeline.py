"""The sorter's engine for programs that bring their own lines."""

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
    ) -> None:
        sorting = Sorting(min_pixels, window, share, threads, object_pixels)
        self._engine = Engine(as_model(model), calibration, sorting, max_object_lines)

    def feed(self, lines: Array) -> Result:
        """Take one raw line (bands, pixels), or several (lines, bands, pixels)."""
        lines = np.asarray(lines)
        try:
            return self._engine.vote(self._engine.label(lines[None] if lines.ndim == 2 else lines))
        except ModelError as error:
            raise SorterError(str(error)) from error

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
