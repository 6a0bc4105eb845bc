"""`sorter`, which answers SIGUSR1 with a row about its compiler and its garbage collector."""

import gc
import json
import signal

from numba.core.registry import CPUDispatcher

from sorter.cli import main

counts = {"collections": 0, "kernels": 0}
compile_or_load = CPUDispatcher.compile


def counted(self, signature):
    counts["kernels"] += 1
    return compile_or_load(self, signature)


def note_collection(phase, _):
    counts["collections"] += phase == "start"


def answer(*_):
    gc.callbacks.remove(note_collection)
    print(
        json.dumps({**counts, "cycles": gc.collect(), "objects": len(gc.get_objects())}), flush=True
    )
    gc.callbacks.append(note_collection)


CPUDispatcher.compile = counted
gc.callbacks.append(note_collection)
signal.signal(signal.SIGUSR1, answer)
main()
