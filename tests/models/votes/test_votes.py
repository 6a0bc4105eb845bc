"""Both votes against scikit-image's labelling of the same image."""

from fractions import Fraction

import numpy as np
import pytest
from skimage.measure import label, regionprops

from sorter_models.votes import records
from sorter_models.votes.objects import ObjectVote, joined
from sorter_models.votes.window import WindowVote

CLASSES = 3
VALUES = [1, 2, 3, 255]


def paint(image, share="0.6", min_pixels=0):
    """The image after a vote on all of it at once, and a description of each object."""
    voted, objects = image.copy(), []
    for region in regionprops(label(image > 0, connectivity=2)):
        where = tuple(region.coords.T)
        counts = [int(np.sum(image[where] == value)) for value in VALUES]
        won = Fraction(max(counts), sum(counts)) > Fraction(share)
        winner = VALUES[np.argmax(counts)] if won else 0
        if region.area < min_pixels:
            voted[where] = 0
            continue
        if won:
            voted[where] = winner
        top, left, bottom, right = region.bbox
        sums = region.coords.sum(axis=0).tolist()
        objects.append([sum(counts), top, left, bottom - 1, right - 1, *sums, winner, *counts])
    return voted, sorted(objects)


def spiral(size):
    shape = np.zeros((size, size), bool)
    position, direction = 0j, 1 + 0j
    for length in [size - 1, *np.repeat(np.arange(size - 1, 0, -2), 2)]:
        for _ in range(length):
            shape[int(position.imag), int(position.real)] = True
            position += direction
        direction *= 1j
    return shape


def comb(size):
    shape = np.zeros((size, size), bool)
    shape[:, ::4] = shape[-1] = True
    return shape


SHAPES = {
    "spiral": spiral(41),
    "u_shapes": comb(33),
    "arches": comb(33)[::-1],
    "diagonals": np.eye(30, dtype=bool) | np.eye(30, k=-7, dtype=bool)[:, ::-1],
    "checkerboard": np.indices((35, 21)).sum(axis=0) % 2 == 0,
    "edges": np.pad(np.zeros((28, 9), bool), 1, constant_values=True),
    "full": np.ones((40, 5), bool),
    "one_pixel_wide": np.arange(50)[:, None] % 9 > 1,
}


def coloured(shape, random):
    """Shares near 60%, so that votes go both ways."""
    return (random.choice(VALUES, shape.shape, p=[0.6, 0.25, 0.1, 0.05]) * shape).astype(np.uint8)


def random_image(random):
    shape = random.random(random.integers(1, 60, 2)) < random.uniform(0.05, 0.7)
    image = coloured(shape, random)
    return np.where(image == 1, random.choice(VALUES), image).astype(np.uint8)


def in_batches(image, random):
    return np.split(image, np.sort(random.integers(0, len(image) + 1, random.integers(0, 12))))


def stream_objects(image, random, share=0.6, min_pixels=0, max_lines=64):
    vote, decisions, line = ObjectVote(image.shape[1], CLASSES, share, min_pixels, max_lines), [], 0
    for batch in in_batches(image, random):
        decisions.append(vote.vote(batch, line))
        line += len(batch)
    decisions.append(vote.decide_all(records.END_OF_STREAM))
    objects, _, voted, numbers, _ = joined(decisions)
    return objects, voted, numbers


def check_both_votes(image, random, length=15, share="0.6", min_pixels=0):
    window = WindowVote(image.shape[1], CLASSES, length, float(share))
    lines = np.concatenate([window.vote(batch) for batch in in_batches(image, random)])
    for line in range(len(image)):
        expected, _ = paint(image[max(0, line - length + 1) : line + 1], share)
        np.testing.assert_array_equal(lines[line], expected[-1])

    objects, voted, numbers = stream_objects(image, random, float(share), min_pixels)
    expected, described = paint(image, share, min_pixels)
    np.testing.assert_array_equal(voted, expected)
    assert numbers.tolist() == list(range(len(image)))
    fields = [*range(records.FLAGS), records.WINNER, *range(records.TALLY, objects.shape[1])]
    assert sorted(objects[:, fields].tolist()) == described


@pytest.mark.parametrize("seed", range(40))
def test_random_images(seed):
    random = np.random.default_rng(seed)
    check_both_votes(random_image(random), random)


@pytest.mark.parametrize("seed", range(20))
def test_random_images_with_other_settings(seed):
    random = np.random.default_rng([1, seed])
    length, share = [1, 2, 3, 7, 30][seed % 5], ["0.5", "0.55", "0.7", "0.9"][seed % 4]
    check_both_votes(random_image(random), random, length, share, min_pixels=seed % 6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", SHAPES)
def test_hard_shapes(name, seed):
    random = np.random.default_rng(seed)
    check_both_votes(coloured(SHAPES[name], random), random)


def test_the_spiral_is_one_long_object():
    assert label(SHAPES["spiral"], connectivity=2).max() == 1
    assert 0.45 < SHAPES["spiral"].mean() < 0.55


@pytest.mark.parametrize("fifth", [1, 3, 7, 11, 49])
def test_exactly_sixty_percent_does_not_win(fifth):
    random = np.random.default_rng(0)
    tied = np.array([[1] * 3 * fifth + [2] * 2 * fifth], np.uint8)
    ahead = np.insert(tied, 0, 1, axis=1)
    for image, expected in ((tied, tied), (ahead, np.ones_like(ahead))):
        assert (WindowVote(image.shape[1], CLASSES, 15, 0.6).vote(image) == expected).all()
        assert (stream_objects(image, random)[1] == expected).all()
        check_both_votes(image.T.copy()[:60], random)


def test_a_belt_far_longer_than_the_history():
    random = np.random.default_rng(5)
    image = coloured(random.random((1500, 24)) < 0.3, random)
    image[::25] = 0
    _, voted, _ = stream_objects(image, random, max_lines=25)
    np.testing.assert_array_equal(voted, paint(image)[0])


@pytest.mark.parametrize("name", ["spiral", "u_shapes", "diagonals"])
def test_values_are_summed_through_merges(name):
    random = np.random.default_rng(0)
    image = np.pad(coloured(SHAPES[name], random), ((0, 1), (0, 0)))
    values = random.random((len(image), 2, image.shape[1]), np.float32)
    sums = ObjectVote(image.shape[1], CLASSES, 0.6, 0, 64, 2).vote(image, 0, values).sums
    components = label(image > 0, connectivity=2)
    inside = [values.transpose(0, 2, 1)[components == n] for n in range(1, components.max() + 1)]
    expected = sorted([*pixels.sum(axis=0), *np.square(pixels).sum(axis=0)] for pixels in inside)
    np.testing.assert_allclose(sorted(sums.reshape(-1, 4).tolist()), expected, rtol=1e-5)


def test_an_object_is_decided_on_the_first_line_without_it():
    vote = ObjectVote(4, CLASSES, 0.6, 0, 64)
    assert len(vote.vote(np.ones((3, 4), np.uint8), 0).objects) == 0
    assert len(vote.vote(np.zeros((1, 4), np.uint8), 3).objects) == 1


def test_an_endless_object_is_cut_and_flagged():
    objects, voted, _ = stream_objects(np.ones((150, 4), np.uint8), np.random.default_rng(0))
    assert objects[:, records.AREA].tolist() == [256, 256, 88]
    assert objects[:, records.FLAGS].tolist() == [
        records.LENGTH_LIMIT,
        records.CONTINUED | records.LENGTH_LIMIT,
        records.CONTINUED | records.END_OF_STREAM,
    ]
    assert voted.shape == (150, 4)
