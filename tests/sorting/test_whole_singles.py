"""With splitting on, simulated things that lie apart stay whole."""

from dataclasses import replace

import numpy as np
import pytest
from skimage.measure import label

import sorter
from sorter.recordings.simulation import simulated_recording, simulated_scan
from sorter_drivers.lines import read_blocks
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import find_scene
from sorter_models.votes.shapes import paint

LINES = 12_000


@pytest.mark.parametrize(("name", "blended"), [("fruit", 0), ("ore", 0.7)])
@pytest.mark.slow
def test_fruit_and_rocks(name, blended):
    scene = find_scene(name)
    scene = replace(scene, wavelengths_nm=scene.wavelengths_nm[::8])
    lesson = simulated_scan(SimulatedBelt(scene, 1, 1500))
    model = sorter.train(scans=[lesson], classifier="gml", split=True)
    belt = SimulatedBelt(replace(scene, blended_share=blended), 7, LINES)
    pipeline = sorter.Pipeline(model, simulated_recording(belt).calibration)
    found, things = np.zeros((LINES, scene.pixels), int), label(belt.truth(0, LINES) > 1)
    for result in (*map(pipeline.feed, read_blocks(belt)), pipeline.finish()):
        if result.objects:
            paint(result.runs, found)
    both = (things > 0) & (found > 0)
    pieces = np.bincount(np.unique([things[both], found[both]], axis=1)[0])[1:]
    print(f"{(pieces == 1).sum()} of {things.max()} whole")
    assert len(pieces) == things.max() >= 400
    assert (pieces == 1).mean() >= 0.995
