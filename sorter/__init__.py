"""Real-time hyperspectral sorting. The names in `__all__` are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sorter.engine import Result
    from sorter.errors import SorterError
    from sorter.evaluation import evaluate
    from sorter.model_store import load_model, save_model
    from sorter.objects import SortedObject
    from sorter.pipeline import Pipeline
    from sorter.recording import Recording, calibrate, open_recording
    from sorter.replaying import replay
    from sorter.simulation import simulate
    from sorter.training import train
    from sorter_models.model import Model

__all__ = [
    "Model",
    "Pipeline",
    "Recording",
    "Result",
    "SortedObject",
    "SorterError",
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
    "sorter.engine": ("Result",),
    "sorter.errors": ("SorterError",),
    "sorter.evaluation": ("evaluate",),
    "sorter.model_store": ("load_model", "save_model"),
    "sorter.objects": ("SortedObject",),
    "sorter.pipeline": ("Pipeline",),
    "sorter.recording": ("Recording", "calibrate", "open_recording"),
    "sorter.replaying": ("replay",),
    "sorter.simulation": ("simulate",),
    "sorter.training": ("train",),
    "sorter_models.model": ("Model",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module 'sorter' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
