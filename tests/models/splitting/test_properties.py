"""What holds for any picture, however it is cut into blocks."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import label

from sorter_models.splitting.pieces import Pieces
from sorter_models.votes import records
from sorter_models.votes.objects import NO_VALUES, joined
from sorter_models.votes.pieces import PieceVote
from tests.fuzzing.mutations import tries
from tests.models.splitting import shapes

SEEDS = tries(24)


def case(seed):
    """Things that touch, blots, static or a closed bed, with settings that need not suit them."""
    random = np.random.default_rng(seed)
    size = int(random.integers(40, 260)), int(random.choice([1, 5, 48, 90, 130]))
    noise, area = random.random(size), float(random.choice([9, 30, 120, 400, 2500]))
    if seed % 4 == 0 and size[1] > 40:
        goods = shapes.lay(shapes.chip, area := 120, 0.5, seed, size=size) > 0
    elif seed % 4 <= 1:
        goods = ndimage.gaussian_filter(noise, random.uniform(1, 4)) > random.uniform(0.47, 0.51)
    else:
        goods = noise < (random.uniform(0.3, 0.8) if seed % 4 == 2 else 0.995)
    classes = ndimage.gaussian_filter(random.random(size), random.uniform(0, 5)).argsort(axis=None)
    labels = np.array([1, 1, 2, 2, 255])[classes.argsort().reshape(size) * 5 // goods.size] * goods
    light = ndimage.gaussian_filter(random.random(size, np.float32), 1)
    pieces = Pieces(area, aspect=float(random.choice([1, 1, 0.3, 4])))
    pieces = replace(pieces, least_patches=(0.15, 0.4) * (seed % 3 > 0))
    least, longest = int(random.choice([1, 6, 25])), int(random.choice([20, 4096]))
    return labels.astype(np.uint8), light, (size[1], 2, 0.6, least, longest, 0, pieces)


def decide(labels, light, settings, starts, cuts=()):
    vote, found = PieceVote(*settings), []
    for start, stop in zip(starts, [*starts[1:], len(labels)], strict=True):
        found.append(vote.vote(labels[start:stop], start, NO_VALUES, light[start:stop]))
        if stop in cuts:
            found.append(vote.cut(stop - 3))
    return joined([*found, vote.decide_all(records.END_OF_STREAM)])


def owners(decisions, size):
    """How many pieces have each pixel, and the last one's number from 1."""
    counts, image = np.zeros((2, *size), int)
    for index, line, start, stop in decisions.runs:
        counts[line, start:stop] += 1
        image[line, start:stop] = index + 1
    return counts, image


@pytest.mark.parametrize("cuts", [(), range(7, 260, 23)], ids=["in time", "with deadlines"])
def test_each_pixel_is_in_one_piece_unless_it_is_a_speck(cuts):
    divided = 0
    for seed in SEEDS:
        labels, light, settings = case(seed)
        decisions = decide(labels, light, settings, range(len(labels)), cuts)
        counts, image = owners(decisions, labels.shape)
        assert (counts <= (labels > 0)).all(), seed
        lost = label((labels > 0) & (counts == 0), connectivity=2)
        assert (np.bincount(lost.ravel())[1:] < settings[3]).all(), seed
        for number, record in enumerate(decisions.objects, 1):
            own = labels[image == number]
            assert record[records.AREA] == len(own) > 0
            assert record[records.TALLY :].tolist() == [(own == n).sum() for n in (1, 2, 255)]
        assert decisions.line_numbers.tolist() == [*range(len(labels))]
        assert ((decisions.voted > 0) == (counts > 0)).all(), seed
        divided += len(decisions.objects) > label(counts, connectivity=2).max()
    assert divided > len(SEEDS) / 2


def test_a_cut_between_classes_that_hands_over_nothing_is_not_tried_for_ever():
    labels = (1 + np.indices((40, 40)).sum(axis=0) % 2).astype(np.uint8)
    for area in (9, 100, 700):
        settings = (40, 2, 0.6, 1, 4096, 0, Pieces(area))
        decisions = decide(labels, np.ones(labels.shape, np.float32), settings, [0])
        assert decisions.objects[:, records.AREA].sum() == labels.size


def test_block_size_changes_nothing():
    for seed in SEEDS:
        labels, light, settings = case(seed)
        lines = np.arange(len(labels))
        uneven = lines[(lines == 0) | (np.random.default_rng(seed).random(len(lines)) < 0.1)]
        singly, *others = (
            decide(labels, light, settings, starts.tolist())
            for starts in (lines, lines[::15], uneven, lines[:1])
        )
        for other in others:
            assert all(map(np.array_equal, singly, other)), seed


def test_a_piece_of_an_endless_clump_is_given_out_soon_after_its_end():
    y, x = np.mgrid[:3200, :64]
    labels = (np.hypot(y % 16 - 7.5, x % 16 - 7.5) < 8.2).astype(np.uint8)
    assert label(labels).max() == 1
    vote, waits = PieceVote(64, 1, 0.6, 20, 4096, 0, Pieces(210)), []
    for line in range(len(labels)):
        objects = vote.vote(labels[line : line + 1], line).objects
        assert (abs(objects[:, records.AREA] - 210) < 20).all()
        waits += (line - objects[:, records.LAST_LINE]).tolist()
    assert len(waits) >= 4 * 198
    assert max(waits) <= 24  # a piece is 16 lines long
