"""Real-time hyperspectral sorting. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sorter.errors import SorterError
    from sorter.recordings.model_store import load_model, save_model
    from sorter.recordings.recording import Recording, calibrate, open_recording
    from sorter.recordings.simulation import simulate
    from sorter.replaying.playing import replay
    from sorter.sorting.engine import Result
    from sorter.sorting.objects import SortedObject
    from sorter.sorting.pipeline import Pipeline
    from sorter.teaching.adapting import adapt
    from sorter.teaching.evaluation import evaluate
    from sorter.teaching.training import train
    from sorter_drivers.tables.table import Table
    from sorter_models.model import Model

__all__ = [
    "Model",
    "Pipeline",
    "Recording",
    "Result",
    "SortedObject",
    "SorterError",
    "Table",
    "adapt",
    "calibrate",
    "evaluate",
    "load_model",
    "open_recording",
    "replay",
    "save_model",
    "simulate",
    "train",
]

# Imported on first use, so that `sorter --help` and the helper processes start quickly.
_HOMES = {
    "sorter.sorting.engine": ("Result",),
    "sorter.errors": ("SorterError",),
    "sorter.teaching.adapting": ("adapt",),
    "sorter.teaching.evaluation": ("evaluate",),
    "sorter.recordings.model_store": ("load_model", "save_model"),
    "sorter.sorting.objects": ("SortedObject",),
    "sorter.sorting.pipeline": ("Pipeline",),
    "sorter.recordings.recording": ("Recording", "calibrate", "open_recording"),
    "sorter.replaying.playing": ("replay",),
    "sorter.recordings.simulation": ("simulate",),
    "sorter.teaching.training": ("train",),
    "sorter_drivers.tables.table": ("Table",),
    "sorter_models.model": ("Model",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'sorter' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
