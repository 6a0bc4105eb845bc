"""Heaps composed from real grains, and which pieces of a belt the planned pulses blow on."""

from typing import NamedTuple
from unittest import mock

import numpy as np
from PIL import Image
from scipy import ndimage

import sorter
from sorter.replaying import player
from sorter.replaying.outcome.witness import Witness
from sorter.settings.reading import read_settings
from sorter_drivers.simulator.air import NozzleBar
from tests.support import read_image

_LINES, _BANDS, _PIXELS = 700, 10, 256  # of the scans in `crowd`
_BAD = 3  # in their masks


class Heap(NamedTuple):
    lines: np.ndarray  # (lines, bands, pixels)
    grains: np.ndarray  # numbered from 1, as far as they are visible
    is_bad: np.ndarray  # for each grain


def grains_in(crowd, name):
    """The good and the bad ones, each as a mask and its spectra; and the spectra of the belt."""
    cube = np.fromfile(crowd / f"{name}.raw", "<u2").reshape(_LINES, _BANDS, _PIXELS)
    cube, numbers = cube.transpose(0, 2, 1), np.array(Image.open(crowd / f"{name}-grains.png"))
    truth, kinds = read_image(crowd / f"{name}-truth.hdr"), ([], [])
    for number, box in enumerate(ndimage.find_objects(numbers), 1):
        mask = numbers[box] == number
        kinds[int(truth[box][mask][0] == _BAD)].append((mask, cube[box]))
    return kinds, cube[~ndimage.binary_dilation(numbers > 0, iterations=2)]


def compose(kinds, belt, seed, bad_share, lines=2000, cover=0.6, overlap=0.2):
    """Each grain falls at random, and stays if no more than `overlap` of it lies on others."""
    random, grains, is_bad = np.random.default_rng(seed), np.zeros((lines, _PIXELS), int), []
    cube, wanted = belt[random.integers(len(belt), size=grains.shape)], cover * grains.size
    while wanted > 0:
        kind = kinds[bad := int(random.random() < bad_share)]
        turns, step = random.integers(4), random.choice([1, -1])
        mask, spectra = (np.rot90(part, turns)[::step] for part in kind[random.integers(len(kind))])
        for top, left in random.integers(np.subtract(grains.shape, mask.shape) + 1, size=(300, 2)):
            box = slice(top, top + len(mask)), slice(left, left + mask.shape[1])
            below = grains[box][mask]
            if np.count_nonzero(below) <= overlap * len(below):
                is_bad.append(bad)
                grains[box][mask], cube[box][mask] = len(is_bad), spectra[mask]
                wanted -= np.count_nonzero(below == 0)
                break
    return Heap(cube.transpose(0, 2, 1), grains, np.array(is_bad, bool))


def centres(grains):
    return np.array(ndimage.center_of_mass(grains > 0, grains, range(1, grains.max() + 1)))


def replay_for_air(recording, model, config, mask, centroids):
    """The summary, and whether a planned pulse is on each centroid. A line is 1 ms and 1 mm."""
    witnesses, ejector = [], read_settings(config).ejector

    def witness(decider):
        witnesses.append(Witness(decider))
        return witnesses[0]

    with mock.patch.object(player, "Witness", witness):
        [summary] = sorter.replay(recording, model, config=config, truth=mask)
    pulses, start_us = witnesses[0].pulses, witnesses[0].stamps[0].capture_us
    edges = [(channel, p.open_us, p.close_us) for p in pulses for channel in p.channels]
    bar = NozzleBar(ejector.channels, recording.pixels, ejector.nozzle_distance_mm, 0)
    air = bar.blow(edges, lambda t_us: (t_us - start_us) / 1000, recording.lines)
    return summary, np.array([bar.hits_centre(air, centroid) for centroid in centroids])
