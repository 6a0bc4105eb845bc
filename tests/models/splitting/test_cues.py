"""Each sign that two things touch, and single things that only look as if they did."""

import numpy as np
import pytest

from sorter_models.splitting.pieces import Pieces
from sorter_models.training.piece_fitting import fit_pieces
from sorter_models.votes import records
from sorter_models.votes.images import split_image
from sorter_models.votes.objects import NO_VALUES, joined
from sorter_models.votes.pieces import PieceVote
from tests.models.splitting.shapes import (
    arc,
    chip,
    discs,
    elbow,
    ellipse,
    found_singly,
    holed,
    lay,
    peanut,
    ring,
    stalk,
)


def silhouette(things):
    return (things > 0).astype(np.uint8)


def areas(image):
    return sorted(np.bincount(image.ravel())[1:].tolist())


@pytest.mark.parametrize("area", [100, 1200])
@pytest.mark.parametrize(
    "shape", [ellipse(1), ellipse(2.2), chip], ids=["discs", "grains", "chips"]
)
def test_things_that_touch_are_parted_by_their_outline(shape, area):
    things = lay(shape, area, 0.4, seed=11, size=(400, 400) if area > 100 else (200, 160))
    found = split_image(silhouette(things), Pieces(area))
    assert found_singly(things, found).mean() >= 0.97


@pytest.mark.parametrize("times", [1, 3])
@pytest.mark.parametrize("shape", [ellipse(4), chip, stalk, arc, elbow, ring, holed])
def test_long_bent_holed_and_large_things_stay_whole(shape, times):
    things = lay(shape, 300 * times, 0.15, seed=12, size=(600, 500), gap=2)
    found = split_image(silhouette(things), Pieces(300))
    assert things.max() >= 30
    assert found.max() <= things.max() + (shape in (arc, elbow)) * 2


@pytest.mark.parametrize(("lines", "pixels"), [(3, 1), (1, 3)])
def test_pixels_need_not_be_square(lines, pixels):
    lesson, belt = (
        lay(ellipse(1.5), 900, cover, seed=13, size=(700, 500), gap=gap)[::lines, ::pixels]
        for cover, gap in ((0.2, 7), (0.4, 0))
    )
    pieces, _ = fit_pieces([silhouette(lesson)])
    assert pieces.aspect == pytest.approx(pixels / lines, rel=0.1)
    for known in (pieces, Pieces(300)):
        assert found_singly(belt, split_image(silhouette(belt), known)).mean() >= 0.95


def test_a_waist_that_single_pieces_have_is_learned():
    lesson, belt = (lay(peanut, 400, 0.2, seed, spread=0.08, gap=2) for seed in (14, 15))
    pieces, singles = fit_pieces([silhouette(lesson)])
    assert singles == lesson.max()
    assert split_image(silhouette(belt), pieces).max() == belt.max()


def test_the_size_is_learned_from_a_lesson_in_which_many_touch():
    pieces, singles = fit_pieces([silhouette(things := lay(ellipse(1.5), 300, 0.25, seed=16))])
    assert 5 <= singles < things.max() / 2
    assert pieces.typical_pixels == pytest.approx(300, rel=0.12)


def test_a_boundary_between_classes_parts_what_the_outline_does_not():
    labels = np.zeros((50, 70), np.uint8)
    labels[15:35, 15:35], labels[15:35, 35:55] = 1, 2
    assert areas(split_image(labels, Pieces(400))) == [400, 400]
    assert areas(split_image(labels, Pieces(800))) == [800]
    assert areas(split_image(silhouette(labels), Pieces(400))) == [800]


@pytest.mark.parametrize("typical", [700, 300])
def test_a_bruise_and_a_vein_stay_part_of_their_piece(typical):
    inner, at_the_rim = (discs((50, 50), (25, 25, 15, 1), (25, pixel, 6, 2)) for pixel in (27, 35))
    veined = discs((50, 50), (25, 25, 15, 1))
    veined[:, 22:27] *= 2
    for labels in (inner, at_the_rim, veined):
        assert split_image(labels, Pieces(typical)).max() == 1


def test_a_foreign_body_that_lies_against_product_is_a_piece():
    labels = discs((60, 60), (30, 30, 20, 1))
    labels[26:32, 44:50], labels[20, 20:23] = 255, 255  # the second is noise
    assert areas(split_image(labels, Pieces(1250))) == [36, np.count_nonzero(labels) - 36]


def test_dark_seams_part_a_heap_whose_gaps_are_filled():
    centres = [(20 + 19 * i, 20 + 22 * j + 11 * (i % 2)) for i in range(4) for j in range(4)]
    y, x = np.indices((100, 120))
    distance = np.min([np.hypot(y - line, x - pixel) for line, pixel in centres], axis=0)
    labels, counts = (distance < 13).astype(np.uint8), []
    for light in (1 - 0.7 * (distance / 13) ** 2, np.ones(labels.shape)):
        vote = PieceVote(120, 1, 0.6, 20, 4096, 0, Pieces(420))
        decided = vote.vote(labels, 0, NO_VALUES, light.astype(np.float32))
        objects = joined([decided, vote.decide_all(0)]).objects
        found = objects[:, [records.LINE_SUM, records.PIXEL_SUM]] / objects[:, [records.AREA]]
        counts.append(sum(np.hypot(*(found - centre).T).min() < 2 for centre in centres))
    assert counts[0] == 16 > counts[1]
