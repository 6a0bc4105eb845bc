"""Keeping Python's garbage collector out of loops that have deadlines."""

import gc

_SAFETY_NET = 100_000  # the loops make no cycles, and keep far fewer objects than this


def rest_collector() -> None:
    """Call it when all is set up. From then on only a leak of cycles would start a collection."""
    gc.freeze()
    gc.set_threshold(_SAFETY_NET)
