"""Keeping Python's garbage collector out of start-up, and out of loops that have deadlines."""

import atexit
import gc

_SAFETY_NET = 100_000  # the loops make no cycles, and keep far fewer objects than this


def collect_seldom() -> None:
    """Call it first in a process of our own. Imports make many objects and little garbage.

    Searching them again and again, and once more at the exit, takes a third of a short command.
    """
    gc.set_threshold(_SAFETY_NET)
    atexit.register(gc.freeze)


def rest_collector() -> None:
    """Call it when all is set up. From then on only a leak of cycles would start a collection."""
    gc.freeze()
    gc.set_threshold(_SAFETY_NET)
