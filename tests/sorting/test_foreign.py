"""The tests of the belt, of each piece and of each pixel, on drawn belts."""

from dataclasses import replace

import numpy as np
import pytest

import sorter
from tests.support import write_envi, write_mask

GRID = np.linspace(450, 950, 40)


def bump(nm, width=40):
    return np.exp(-(((GRID - nm) / width) ** 2))


BELT = 0.04 + 0.02 * bump(500, 120)
SEAM = 0.05 + 0.15 * bump(800, 90)
RED = 0.08 + 0.6 / (1 + np.exp((620 - GRID) / 20))
GREEN = 0.1 + 0.3 * bump(550) + 0.4 / (1 + np.exp((720 - GRID) / 15))
IMITATION = RED * (1 + 0.03 * np.cos(GRID / 9))  # too fine a ripple for the test of pixels
DARK_BLUE = 0.01 + 0.07 * bump(640, 50)


class Belt:
    def __init__(self, lines=120, pixels=128):
        self.image = np.tile(BELT, (lines, pixels, 1))

    def disc(self, line, pixel, radius):
        lines, pixels = np.indices(self.image.shape[:2])
        return np.hypot(lines - line, pixels - pixel) <= radius

    def lay(self, spectrum, *disc):
        self.image[self.disc(*disc)] = spectrum
        return self

    def lines(self, noise=0.002):
        image = np.random.default_rng(0).normal(self.image, noise)
        return np.ascontiguousarray(image.transpose(0, 2, 1), np.float32)


def taught(folder, reds=(RED,) * 6, **options):
    belt = Belt(220)
    labels = np.ones((220, 128), np.uint8)
    belt.image[200:212] = SEAM
    for row, red in enumerate(reds):
        for value, spectrum in ((2, red), (3, GREEN)):
            place = (18 + 32 * row, 50 * value - 70, 12)
            belt.lay(spectrum * (0.8 + 0.07 * row), *place)
            labels[belt.disc(*place)] = value
    scan = write_envi(folder / "lesson.hdr", belt.lines(), wavelength=GRID)
    mask = write_mask(folder / "mask.hdr", labels, ["background", "red", "green"])
    return sorter.train(scans=[(scan, mask)], **{"classifier": "lda"} | options)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return taught(tmp_path_factory.mktemp("foreign"))


def pipeline_for(model, lines, **options):
    dark = np.zeros(lines.shape[1:])
    return sorter.Pipeline(model, sorter.calibrate(dark, dark + 1, wavelengths_nm=GRID), **options)


def objects_on(model, lines, block=1000, **options):
    pipeline = pipeline_for(model, lines, **options)
    results = [pipeline.feed(lines[at : at + block]) for at in range(0, len(lines), block)]
    objects = [item for result in (*results, pipeline.finish()) for item in result.objects]
    return sorted(objects, key=lambda item: item.centroid[::-1])


def labels_on(model, belt, **options):
    return [item.label for item in objects_on(model, belt.lines(), **options)]


def as_stored(model):
    return replace(model, belt_test=None, novelty_test=None)


def test_an_imitation_is_unknown_as_a_whole_though_no_pixel_is(model):
    lines = Belt().lay(RED, 30, 30, 12).lay(IMITATION, 30, 90, 12).lines()
    real, imitation = objects_on(model, lines)
    assert (real.label, imitation.label) == ("red", "unknown")
    assert real.novelty < 0.6 < 1 < imitation.novelty
    assert imitation.counts == real.counts
    assert set(np.unique(pipeline_for(model, lines).feed(lines).voted[:, 64:])) == {0, 255}
    stored = objects_on(as_stored(model), lines)
    assert [(item.label, item.novelty) for item in stored] == [("red", None)] * 2


def test_a_dark_piece_that_the_classifier_calls_belt_is_found(model):
    belt = Belt().lay(DARK_BLUE, 40, 60, 10)
    assert labels_on(replace(as_stored(model), unknown=None), belt) == []
    [item] = objects_on(model, belt.lines())
    assert item.label == "unknown"
    assert item.area > 0.8 * belt.disc(40, 60, 10).sum()


def test_shadows_wear_scratches_and_a_taught_seam_are_no_objects(model):
    belt = Belt().lay(0.2 * BELT, 20, 30, 15).lay(1.6 * BELT, 20, 90, 15)
    belt.image[50:62], belt.image[70:110, 64:66] = SEAM, 2.7 * BELT
    assert labels_on(model, belt) == []


def test_a_piece_in_deep_shade_is_noisy_but_not_novel(model):
    [item] = objects_on(model, Belt().lay(0.25 * RED, 40, 40, 24).lines(noise=0.003))
    cells = np.random.default_rng(0).normal(0.25 * RED, 0.003 / 2, (99, len(GRID)))
    assert item.label == "red"
    assert item.novelty < 1 < np.median(model.novelty_test.measure(cells))


def test_a_blend_of_two_classes_is_not_novel(model):
    [item] = objects_on(model, Belt().lay(0.7 * RED + 0.3 * GREEN, 30, 30, 12).lines())
    assert item.novelty < 0.6


@pytest.mark.parametrize(("radius", "label"), [(2, "red"), (9, "unknown")])
def test_an_inclusion_shows_in_the_pixels(model, radius, label):
    belt = Belt().lay(RED, 30, 30, 16)
    belt.image[30 - radius : 30 + radius, 30 - radius : 30 + radius] = 0.1 + 0.5 * bump(700)
    [item] = objects_on(model, belt.lines())
    assert (item.label, item.counts["unknown"]) == (label, 4 * radius**2)


def test_dark_foreign_material_in_a_layer_of_goods_is_marked(tmp_path):
    layer = Belt(40)
    layer.image[:] = RED * np.linspace(0.6, 1.2, 128)[:, None]
    layer.image[20:] *= GREEN / RED
    scan = write_envi(tmp_path / "layer.hdr", layer.lines(), wavelength=GRID)
    mask = write_mask(tmp_path / "m.hdr", 1 + np.indices((40, 128))[0] // 20, ["red", "green"])
    model = sorter.train(scans=[(scan, mask)], classifier="gml")
    lines = layer.lay(0.15 * RED, 9, 30, 5).lay(0.1 + 0 * GRID, 9, 90, 5).lines()
    is_marked = pipeline_for(model, lines).feed(lines).pixels == 255
    assert (is_marked == layer.disc(9, 90, 5)).all()


@pytest.mark.parametrize("apart", [26, 17], ids=["a neck between them", "no neck"])
def test_a_foreign_piece_is_parted_from_good_ones_that_it_touches(model, apart):
    belt = Belt().lay(RED, 40, 30, 14).lay(RED, 64, 30, 14).lay(IMITATION, 40, 30 + apart, 14)
    lines = belt.lines()
    good, foreign = objects_on(model, lines)
    [clump] = objects_on(as_stored(model), lines)
    assert (good.label, foreign.label) == ("red", "unknown")
    assert foreign.centroid == pytest.approx((40, 30 + apart), abs=3)
    assert good.area + foreign.area == clump.area == good.counts["red"] + foreign.counts["red"]
    voted = pipeline_for(model, lines).feed(lines).voted
    assert [np.sum(voted == label) for label in (1, 255)] == [good.area, foreign.area]


def test_a_stalk_stays_on_its_fruit(model):
    belt = Belt().lay(RED, 60, 62, 24)
    belt.image[10:37, 59:66] = IMITATION
    assert labels_on(model, belt) == ["red"]


def crowd():
    belt, random = Belt(400), np.random.default_rng(3)
    for _ in range(30):
        spectrum = (RED, GREEN, IMITATION, DARK_BLUE)[random.integers(4)]
        belt.lay(spectrum, *random.integers((20, 0, 4), (380, 128, 16)))
    return belt.lines()


@pytest.mark.parametrize("options", [{"block": 1}, {"block": 37, "threads": 2}], ids=str)
def test_the_size_of_the_blocks_changes_nothing(model, options):
    assert objects_on(model, crowd(), **options) == objects_on(model, crowd())


def test_a_stream_that_begins_later_or_loses_lines_gives_the_same_novelties(model):
    lines = crowd()
    novelties = sorted(item.novelty for item in objects_on(model, lines))
    assert sorted(item.novelty for item in objects_on(model, lines[3:])) == novelties
    pipeline = pipeline_for(model, lines)
    pipeline.feed(lines[:2])
    pipeline.skip(5)
    assert sorted(item.novelty for item in pipeline.feed(lines[2:]).objects) == novelties


def test_each_part_of_a_long_foreign_piece_is_unknown(model):
    belt = Belt()
    belt.image[10:100, 20:60] = IMITATION
    assert labels_on(model, belt, max_object_lines=29) == ["unknown"] * 4


@pytest.mark.parametrize("options", [{}, {"preprocess": ["bands=600-750"]}], ids=str)
def test_the_line_measures_the_novelty_that_numpy_does(tmp_path, options):
    model, belt = taught(tmp_path, foreground="mean", **options), Belt(30, 192)
    spectra = np.array([RED, GREEN, 0.5 * (RED + GREEN), IMITATION, RED + bump(700), RED + SEAM])
    spectra *= 1 + 0.004 * np.cos(GRID / 7)
    for number, spectrum in enumerate(spectra):
        belt.lay(spectrum, 14, 16 + 32 * number, 11)
    model = replace(model, unknown=None)  # or unknown pixels would add to it
    measured = [item.novelty for item in objects_on(model, belt.lines(noise=0))]
    assert measured == pytest.approx(model.novelty_test.measure(spectra), abs=0.01, rel=0.001)


def test_the_limit_follows_how_the_specimens_differ(model, tmp_path):
    reds = [RED * (1 + depth * np.cos(GRID / 9)) for depth in np.linspace(-0.02, 0.02, 6)]
    varied, belt = taught(tmp_path, reds), Belt().lay(IMITATION, 30, 30, 12)
    assert (labels_on(varied, belt), labels_on(model, belt)) == (["red"], ["unknown"])
    assert varied.training["specimens"] == {"red": 6, "green": 6}


def test_a_single_specimen_is_told_however_many_strokes_lie_on_it(tmp_path, caplog):
    belt = Belt().lay(RED, 30, 30, 20).lay(GREEN, 30, 90, 12).lay(GREEN, 80, 90, 12)
    labels = np.zeros((120, 128), np.uint8)
    labels[100:], labels[[20, 21, 30, 31, 40, 41], 20:40], labels[[30, 80], 82:98] = 1, 2, 3
    scan = write_envi(tmp_path / "a.hdr", belt.lines(), wavelength=GRID)
    mask = write_mask(tmp_path / "m.hdr", labels, ["background", "red", "green"])
    model = sorter.train(scans=[(scan, mask)], classifier="lda")
    assert model.training["specimens"] == {"red": 1, "green": 2}
    assert "single specimen of 'red'." in caplog.text


def test_another_camera_keeps_stopping_imitations_and_dark_pieces(model, tmp_path):
    def recorded(name, belt, gain):
        lines = belt.lines() * gain[:, None].astype(np.float32)
        return write_envi(tmp_path / f"{name}.hdr", lines, wavelength=GRID)

    standards, gain = Belt(), 1 + 0.2 * np.sin(GRID / 25)
    for number, share in enumerate(np.linspace(0, 1, 9)):
        spectrum = (share * RED + (1 - share) * GREEN) * (0.7 + 0.2 * (number % 3))
        standards.lay(spectrum, 20 + 36 * (number // 3), 20 + 40 * (number % 3), 12)
    pair = [recorded("home", standards, gain**0), recorded("here", standards, gain)]
    belt = Belt().lay(RED, 30, 20, 12).lay(IMITATION, 30, 60, 12).lay(DARK_BLUE, 30, 100, 12)
    belt.image *= gain
    assert labels_on(model, belt)[0] == "unknown"
    assert labels_on(sorter.adapt(model, standards=pair), belt) == ["red", "unknown", "unknown"]
