"""The decorator for every compiled function, with a cache that cannot go stale."""

import hashlib
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_UNUSED_S = 7 * 86_400
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Kernels release the GIL and cannot allocate."""
    folder = cache_folder()
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder  # numba reads this once, while decorating
    try:
        return cast(Function, numba.njit(cache=bool(folder), **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def kernel_part(function: Function) -> Function:
    """For what only kernels call. It has no entry from Python, which is slow to compile."""
    return cast(Function, register_jitable(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined_part(function: Function) -> Function:
    """A kernel's part that is called so often that handing over its arrays would count."""
    decorate = register_jitable(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(Function, decorate(function))


def summing_part(function: Function) -> Function:
    """A kernel's part that may add up in any order, so that its sums run in vectors."""
    freedom = {"reassoc", "contract"}
    decorate = register_jitable(no_cpython_wrapper=True, fastmath=freedom, **_OPTIONS)
    return cast(Function, decorate(function))


def unchecked(function: Function, *examples: object) -> Function:
    """A kernel's code for arguments of the same types as `examples`, which it then trusts.

    Working out the type of a tuple of arrays on every call takes longer than voting on a line.
    """
    dispatcher: Any = function
    signature = tuple(map(numba.typeof, examples))
    dispatcher.compile(signature)
    return cast(Function, dispatcher.overloads[signature].entry_point)


@cache
def cache_folder() -> str:
    """A writable folder named after this package's source, or "" where there is none.

    numba alone would miss a change to a function that a kernel calls in another file.
    """
    digest = hashlib.sha256(b"checked" * bool(numba.config.BOUNDSCHECK))
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    try:
        root = numba.config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        folder = Path(root) / "pushbroom-sorter" / digest.hexdigest()[:16]
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return ""
    _clear_unused(folder)
    return str(folder)


def _clear_unused(ours: Path) -> None:
    """Another version may be installed beside this one, so its cache is left for a week."""
    with suppress(OSError):
        ours.touch()
        for other in ours.parent.glob("[0-9a-f]" * len(ours.name)):
            if time.time() - other.stat().st_mtime > _UNUSED_S:
                shutil.rmtree(other, ignore_errors=True)
