"""Pieces that lie on each other, and parts of one piece that only look as if they did."""

import numpy as np
import pytest

from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import find_scene
from sorter_models.errors import ModelError
from sorter_models.labels import UNKNOWN
from sorter_models.splitting.pieces import Pieces, usual_pieces
from sorter_models.training.piece_fitting import fit_pieces
from sorter_models.votes.images import split_image
from sorter_models.votes.objects import NO_VALUES, joined
from sorter_models.votes.pieces import PieceVote
from tests.models.splitting.shapes import discs, found_singly

PIECES = usual_pieces(700, 2)


def count(labels, light, pieces):
    vote = PieceVote(labels.shape[1], 2, 0.6, 5, 4096, 0, pieces)
    decided = vote.vote(labels, 0, NO_VALUES, light.astype(np.float32))
    return len(joined([decided, vote.decide_all(0)]).objects)


@pytest.mark.parametrize("label", [2, UNKNOWN])
@pytest.mark.parametrize("typical", [700, 2800], ids=["pixels", "cells"])
def test_a_patch_of_a_pieces_size_is_cut_out_of_a_closed_bed(label, typical):
    radius = 0.75 * np.sqrt(typical / np.pi)
    patch = discs((200, 200), (90, 110, radius, 1))
    labels = np.where(patch, label, 1).astype(np.uint8)
    assert found_singly(patch, split_image(labels, usual_pieces(typical, 2))).all()


def test_a_foreign_body_is_not_outvoted_by_the_blend_around_it():
    labels = discs((90, 90), (45, 45, 99, 1), (45, 45, 17, 2), (45, 45, 12, UNKNOWN))
    body = (labels == UNKNOWN).astype(int)
    assert found_singly(body, split_image(labels, PIECES)).all()


def test_a_small_piece_on_a_large_one_is_parted_only_by_class():
    labels = discs((60, 80), (30, 30, 16, 1), (30, 47, 10, 2))
    assert found_singly(labels, split_image(labels, PIECES)).all()
    assert split_image(labels, Pieces(700)).max() == 1


@pytest.mark.parametrize("typical", [700, 400])
def test_a_bruise_a_core_and_a_vein_stay_part_of_their_piece(typical):
    fruit = (25, 25, 15, 1)
    spots = [discs((50, 50), fruit, spot) for spot in ((25, 35, 6, 2), (25, 27, 11, 2))]
    spots[0] *= discs((50, 50), fruit)
    veined, halved = discs((50, 50), fruit), discs((50, 50), fruit)
    veined[:, 20:30] *= 2
    halved[:, 25:] *= 2
    for labels in (*spots, veined, halved):
        assert count(labels, 1 / (1 + labels), usual_pieces(typical, 2)) == 1


def test_a_bruise_in_a_heap_stays_with_its_fruit():
    fruits = (30, 25, 15, 1), (30, 50, 15, 2), (30, 75, 15, 1)
    labels = discs((60, 100), *fruits, (30, 44, 6, 3))
    found = split_image(labels, usual_pieces(700, 3))
    assert found.max() == 3
    assert set(found[labels == 3]) == {found[30, 55]}


def test_the_rim_of_an_upper_piece_parts_two_of_one_class():
    pair = discs((60, 80), (30, 30, 15, 1), (30, 47, 10, 2))
    labels, pieces = (pair > 0).astype(np.uint8), Pieces(700, least_patches=(0.2, 0.2))
    texture = np.random.default_rng(0).uniform(0.5, 1, pair.shape)
    assert count(labels, np.where(pair == 2, 0.7, 1), pieces) == 2
    assert count(labels, np.ones(pair.shape), pieces) == 1
    assert count(labels, texture, pieces) == 1


def test_the_least_patch_follows_the_smallest_piece_and_the_largest_bruise():
    radii = np.linspace(10, 20, 12)
    fruits = [(25, 25 + 50 * n, radius, 1) for n, radius in enumerate(radii)]
    pieces, _ = fit_pieces([discs((50, 600), *fruits, (25, 575, 10, 2))], 2)
    smallest = bruise = np.pi * 10**2 / pieces.typical_pixels
    assert 0.5 * smallest < pieces.least_patches[0] < 0.8 * smallest
    assert bruise < pieces.least_patches[1] < 1


@pytest.mark.slow
def test_the_size_is_learned_from_a_lesson_of_heaps():
    belt = SimulatedBelt(find_scene("ore", cover=0.7, overlap=0.2), 1, 800)
    areas = [item["area"] for item in belt.objects()]
    pieces, singles = fit_pieces([belt.truth(0, 800) - 1], 5)
    assert singles < 10
    assert pieces.typical_pixels == pytest.approx(np.median(areas), rel=0.2)
    assert pieces.least_patches[0] * pieces.typical_pixels < np.percentile(areas, 1)


@pytest.mark.parametrize("share", [0, -1, 1.5, float("nan")])
def test_a_least_patch_that_cannot_be_is_refused(share):
    with pytest.raises(ModelError, match="out of range"):
        Pieces(300, least_patches=(share,))
