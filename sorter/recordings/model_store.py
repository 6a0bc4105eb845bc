"""Saving and loading models."""

from pathlib import Path

from sorter.errors import user_errors
from sorter.recordings.recording import PathName
from sorter_drivers.staging import staged_file
from sorter_models import model_file
from sorter_models.model import Model


def save_model(model: Model, path: PathName) -> None:
    """Write the model file. An earlier file at `path` stays whole until the new one is."""
    with user_errors(path), staged_file(Path(path)) as file:
        file.write_bytes(model_file.encode(model))


def load_model(path: PathName) -> Model:
    """Read a model file. It holds numbers and text only, so loading runs no code from it."""
    with user_errors(path), Path(path).open("rb") as file:
        return model_file.decode(file)


def as_model(model: Model | PathName) -> Model:
    return model if isinstance(model, Model) else load_model(model)
