"""The model file: a zip archive of `model.json` and `.npy` arrays. Nothing in it is code."""

import dataclasses
import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from tokenize import TokenError
from types import NoneType, UnionType
from typing import Any, BinaryIO, Union, get_args, get_origin, get_type_hints

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.classifiers import Classifier
from sorter_models.classifiers.similarity import References
from sorter_models.errors import ModelError, require
from sorter_models.foreground import Foreground
from sorter_models.grading import Grader
from sorter_models.model import Model
from sorter_models.object_classifier import ObjectClassifier
from sorter_models.splitting.pieces import Pieces
from sorter_models.stages import Linear, Normalise, Threshold
from sorter_models.unknown import BeltTest, NoveltyTest, UnknownDetector
from sorter_models.values.parts import Extent, Regressor, Value, Values

FORMAT = "pushbroom-sorter model"
VERSION = 5
# A model is written in the oldest version that holds it. Version 4 added nothing to models.
_ADDED = {"pieces": 2, "values": 3, "splits_by_class": 5, "belt_test": 5, "novelty_test": 5}

_MANIFEST = "model.json"
_MAX_UNPACKED_BYTES, _MAX_MANIFEST_BYTES = 256 << 20, 4 << 20
_ARRAY_TYPES = {False: (np.float32, np.float64), True: (np.int64,)}  # by being integers
_LARGEST = float(np.finfo(np.float32).max)


def _family(base: type) -> list[type]:
    children: list[type] = base.__subclasses__()
    return [kind for child in children for kind in (child, *_family(child))]


# All that a file can ask to have built. These names and their fields are the file format.
_PARTS = (
    Model,
    Linear,
    Normalise,
    Threshold,
    Foreground,
    References,
    *(UnknownDetector, BeltTest, NoveltyTest),
    ObjectClassifier,
    Pieces,
    *(Values, Value, Regressor, Extent),
)
_TYPES = {kind.__name__: kind for kind in (*_PARTS, *_family(Classifier), *_family(Grader))}


def encode(model: Model) -> bytes:
    """The same model gives the same bytes: members carry no date."""
    buffer = io.BytesIO()
    versions = [1, *(version for part, version in _ADDED.items() if getattr(model, part))]

    def held(part: Any) -> Iterator[tuple[str, Any]]:
        """A field that a later version added to a part is left out while it has its default."""
        for field in dataclasses.fields(part):
            value, since = getattr(part, field.name), field.metadata.get("version", 1)
            if since == 1 or isinstance(value, np.ndarray) or value != field.default:
                versions.append(since)
                yield field.name, value

    with zipfile.ZipFile(buffer, "w") as archive:

        def describe(value: Any, path: str) -> Any:
            if isinstance(value, np.ndarray):
                member = io.BytesIO()
                np.save(member, np.ascontiguousarray(value), allow_pickle=False)
                name = zipfile.ZipInfo(f"{path}.npy")
                archive.writestr(name, member.getvalue(), zipfile.ZIP_DEFLATED)
                return {"array": name.filename}
            if dataclasses.is_dataclass(value):
                parts = {name: describe(part, f"{path}/{name}") for name, part in held(value)}
                return {"type": type(value).__name__, **parts}
            if isinstance(value, tuple):
                return [describe(item, f"{path}/{number}") for number, item in enumerate(value)]
            return value

        manifest = {"format": FORMAT, "version": VERSION, **describe(model, "arrays")}
        manifest["version"] = max(versions)
        for part, version in _ADDED.items():
            if version > manifest["version"]:
                del manifest[part]
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest, indent=1))
    return buffer.getvalue()


def decode(file: BinaryIO) -> Model:
    try:
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
            require(unpacked <= _MAX_UNPACKED_BYTES, "it unpacks to more than 256 MiB")
            require(
                archive.getinfo(_MANIFEST).file_size <= _MAX_MANIFEST_BYTES,
                f"its {_MANIFEST} is larger than 4 MiB",
            )
            return _read(archive)
    except ModelError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError) as error:
        raise ModelError("it is not a model file, or it is damaged; train it again") from error
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        TokenError,
    ) as error:
        raise ModelError(f"it is not a complete model file ({error}); train it again") from error


def _read(archive: zipfile.ZipFile) -> Model:
    manifest = json.loads(archive.read(_MANIFEST))
    require(manifest.pop("format") == FORMAT, "it is not a pushbroom-sorter model")
    version = manifest.pop("version")
    require(
        version in range(1, VERSION + 1),
        f"it has format version {version} and this release reads up to version {VERSION}; "
        "upgrade pushbroom-sorter",
    )

    unread = set(archive.namelist())

    def build(value: Any, kind: Any) -> Any:
        """Kernels trust what they are given, so each value must be what its field declares."""
        if get_origin(kind) in (Union, UnionType):
            kinds = [member for member in get_args(kind) if member is not NoneType]
            if value is None and NoneType in get_args(kind):
                return None
            kind = kinds[0] if len(kinds) == 1 else tuple(kinds)
        if kind in (Floats, Integers):
            unread.remove(value["array"])  # named twice, an array would get round the size limit
            return _array(archive, value["array"], _ARRAY_TYPES[kind == Integers])
        if get_origin(kind) is tuple and isinstance(value, list):
            return tuple(build(item, get_args(kind)[0]) for item in value)
        if get_origin(kind) is dict and isinstance(value, dict):
            return value
        if kind is float and type(value) in (int, float) and abs(value) <= _LARGEST:
            return float(value)
        if kind in (bool, int, str) and type(value) is kind:
            return value
        name = value.pop("type")
        require(name in _TYPES, f"it uses a part called {name!r}; upgrade pushbroom-sorter")
        if not issubclass(_TYPES[name], kind):
            raise TypeError(f"a {name} is out of place")
        fields = _declared(_TYPES[name])
        return _TYPES[name](**{key: build(item, fields[key]) for key, item in value.items()})

    model: Model = build(manifest, Model)
    return model


_declared = cache(get_type_hints)


def _array(archive: zipfile.ZipFile, name: str, types: tuple[type, ...]) -> Array:
    array = np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
    require(
        array.dtype in types and array.size and (np.abs(array) <= _LARGEST).all(),
        f"{name} holds something other than the finite numbers that belong there",
    )
    return np.ascontiguousarray(array)
