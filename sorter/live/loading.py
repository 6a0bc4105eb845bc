"""Loading a line's model, rules and references, and swapping them while it runs."""

import logging
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sorter.errors import SorterError, user_errors
from sorter.live.feeds import Feed, open_calibrated_feed
from sorter.recordings.compatibility import compare_scales
from sorter.recordings.model_store import load_model
from sorter.settings.reading import read_settings, required
from sorter.settings.schema import LineSettings
from sorter.sorting.decider import Decider
from sorter.sorting.engine import Engine
from sorter.sorting.line_path import Setup
from sorter_drivers.cameras.conditions import differences
from sorter_models.model import Model

log = logging.getLogger("sorter")

_SWAPPABLE = ("model", "rules", "references")


def load_setup(settings: LineSettings, feed: Feed, path: Path) -> Setup:
    if not feed.calibration:
        raise SorterError(f"{path}: the source has no references; name them under [references]")
    model = load_model(required(settings.model, "`model`", path))
    if feed.references:
        compare_scales(model, {"the white reference": 1})
    return Setup(model, feed.calibration, feed.references, settings.rules)


class _Loaded(NamedTuple):
    settings: LineSettings
    model_name: str
    setup: Setup
    engine: Engine


class Loader:
    """Prepares in the background, and swaps between two lines. One request waits at a time."""

    def __init__(
        self,
        path: Path,
        settings: LineSettings,
        feed: Feed,
        decider: Decider,
        pool: ThreadPoolExecutor,
    ) -> None:
        self.settings = settings
        self.model_name = settings.model.name if settings.model else ""
        self.previous: tuple[str, Model] | None = None
        self.failure: str | None = None
        self.failures = 0
        self._path, self._feed, self._decider, self._pool = path, feed, decider, pool
        self._loading: Future[_Loaded] | None = None

    @property
    def busy(self) -> bool:
        return self._loading is not None

    def reload(self) -> None:
        self._loading, self.failure = self._pool.submit(self._from_settings), None

    def use_model(self, file: Path | None) -> None:
        """None goes back to the model before."""
        self._loading, self.failure = self._pool.submit(self._with_model, file), None

    def attend(self) -> bool:
        """Whether a request has just been settled, either way."""
        if not (self._loading and self._loading.done()):
            return False
        loading, self._loading = self._loading, None
        try:
            loaded = loading.result()
        except Exception as error:  # whatever is wrong with new files, the old ones still work
            self.failure = f"nothing was swapped, and the line runs on as before: {error}"
            self.failures += 1
            return True
        self.previous = self.model_name, self._decider.setup.model
        self.settings, self.model_name = loaded.settings, loaded.model_name
        self._decider.swap(loaded.setup, loaded.engine)
        log.info("swapped at line %d; the model is %s", loaded.engine.next_line, self.model_name)
        return True

    @user_errors()
    def _with_model(self, file: Path | None) -> _Loaded:
        if not (chosen := (file.name, load_model(file)) if file else self.previous):
            raise SorterError("there is no earlier model to go back to")
        setup = replace(self._decider.setup, model=chosen[1])
        return _Loaded(self.settings, chosen[0], setup, self._decider.prepare(setup))

    @user_errors()
    def _from_settings(self) -> _Loaded:
        settings = read_settings(self._path)
        for name in settings.__struct_fields__:
            if name not in _SWAPPABLE and getattr(settings, name) != getattr(self.settings, name):
                raise SorterError(f"[{name}] has changed, which takes a restart")
        feed = open_calibrated_feed(settings, self._path)
        setup = load_setup(settings, feed, self._path)
        mismatch = differences(feed.fields, self._feed.fields)
        if mismatch or feed.source.format != self._feed.source.format:
            raise SorterError(
                f"the references are for other camera settings ({mismatch or 'size'})"
            )
        with user_errors(settings.model):
            name = settings.model.name if settings.model else ""
            return _Loaded(settings, name, setup, self._decider.prepare(setup))
