"""A piece's own spectrum on the line, and the rules about its values."""

from dataclasses import replace

import numpy as np
import pytest
from msgspec.structs import replace as replace_rule

import sorter
from sorter.settings.schema import Rule, Sorting
from sorter.sorting.engine import Engine
from sorter.sorting.objects import SortedObject
from sorter.sorting.rules import check_rules, judge
from sorter_models.sensor.calibration import Calibration
from sorter_models.values.cells import CellRing
from sorter_models.values.meter import read_value
from tests.rig.orchard import BELT, GRID, PIXELS, laid_out, spectra_for

SPECTRA = spectra_for([7, 11, 15], seed=9)
FLAT = Calibration.from_scale(len(GRID), PIXELS, wavelengths_nm=GRID)


def sort(model, image, step=10_000, calibration=FLAT, **options):
    pipeline = sorter.Pipeline(model, calibration, **options)
    results = [pipeline.feed(image[at : at + step]) for at in range(0, len(image), step)]
    return [item for result in [*results, pipeline.finish()] for item in result.objects]


def sugars(objects):
    return [item.values["sugar"] for item in objects]


def expected(model, spectra=SPECTRA):
    return pytest.approx(read_value(model.values.each[0], np.array(spectra)).values, abs=2e-3)


@pytest.mark.parametrize("kind", ["u1", "u2", "i2", "f4", "f8"])
@pytest.mark.parametrize(("bands", "pixels"), [(3, 21), (37, 40), (64, 23)])
def test_cells_give_the_mean_reflectance_for_any_counts(kind, bands, pixels):
    raw = np.random.default_rng(0).uniform(-200 * (kind == "i2"), 250, (12, bands, pixels))
    raw = (raw * (1 if kind == "u1" else 130)).astype(kind)
    ring = CellRing(Calibration.from_scale(bands, pixels, 100), 0)
    cells = ring.gather(raw, np.ones((12, pixels), np.uint8), np.ones((12, pixels), np.float32))
    ring.keep(cells, 7, 12)
    [spectrum] = ring.spectra(np.array([(0, line, 2, 18) for line in range(7, 19)]), 1)
    assert spectrum == pytest.approx(raw[2:10, :, 4:16].mean(axis=(0, 2)) / 100, rel=1e-5, abs=1e-4)


def test_rim_and_glints_do_not_count(fruit):
    image, centres = laid_out(SPECTRA)
    for line, pixel in centres:
        piece = image[line - 10 : line + 10, :, pixel - 10 : pixel + 10]
        inside = piece[2:-2, :, 2:-2].copy()
        piece[:] = 0.7 * piece + 0.2 * np.linspace(0, 1, len(GRID))[:, None]
        piece[2:-2, :, 2:-2] = inside
        piece[6:9, :, 7:10] += 0.3
        piece[12, :, 11] = 1
    objects = sort(fruit.model, image)
    assert sugars(objects) == expected(fruit.model)
    assert not any(item.flags or item.outside for item in objects)


def test_the_brighter_side_of_a_piece_is_no_glint(fruit):
    image, _ = laid_out(SPECTRA[:1])
    image[16:25, :, 3:23] = (bright := 1.3 * SPECTRA[2])[:, None]
    assert sugars(sort(fruit.model, image)) == expected(
        fruit.model, [(9 * SPECTRA[0] + 7 * bright) / 16]
    )


def test_dead_cells_pixels_and_bands_are_mended(fruit):
    image, _ = laid_out(SPECTRA)
    white = np.random.default_rng(0).uniform(2000, 3000, image.shape[1:])
    white[20, 13] = white[:, 44] = white[12] = 0
    raw = np.where(white > 0, image * white, 4000).astype(np.float32)
    calibration = sorter.calibrate(white[None] * 0, white[None], wavelengths_nm=GRID)
    assert sugars(sort(fruit.model, raw, calibration=calibration)) == pytest.approx(
        [7, 11, 15], abs=0.1
    )


def test_pieces_that_touch_have_each_their_own(fruit):
    image = np.full((60, len(GRID), PIXELS), BELT)
    lines, pixels = np.ogrid[:60, :PIXELS]
    for number, spectrum in enumerate(SPECTRA):
        disc = np.hypot(lines - 25 - number, pixels - 20 - 23 * number) < 12.5
        image.transpose(0, 2, 1)[disc] = spectrum
    assert len(sort(fruit.model, image)) == 1
    objects = sorted(sort(fruit.model, image, object_pixels=480), key=lambda item: item.centroid[1])
    assert sugars(objects) == expected(fruit.model)


def test_values_do_not_depend_on_batches_or_threads(fruit):
    image = np.concatenate([sorter.open_recording(fruit.path).reflectance()] * 4)
    image[600:1500, :, :40] = image[10, :, 10, None] * np.linspace(0.9, 1.1, 900)[:, None, None]
    image[600:1500, :, 40:] = image[600:1500, :, :1]  # longer than what is kept
    one_by_one = sort(fruit.model, image, 1)
    assert len(one_by_one) > 80
    assert sort(fruit.model, image) == one_by_one == sort(fruit.model, image, 7, threads=2)


def test_a_stranger_and_a_thread_are_flagged(fruit):
    image, _ = laid_out(np.array([SPECTRA[0], SPECTRA[1, ::-1]]))
    image[8:30, :, 81:83] = SPECTRA[0][:, None]
    known, stranger, thread = sort(fruit.model, image)
    assert (known.flags, known.outside) == ((), ())
    assert (stranger.flags, stranger.outside) == (("outside",), ("sugar",))
    assert (thread.values, thread.flags) == ({"sugar": None}, ("outside",))


def test_a_piece_keeps_its_cells_through_a_cut_a_dropped_batch_and_a_swap(fruit):
    image, _ = laid_out(SPECTRA[:1])
    image[15:25, :, 3:23] = spectra_for([14, 0, 0], seed=9)[0][:, None]
    [whole] = sort(fruit.model, image)
    old, new = (Engine(fruit.model, FLAT, Sorting()) for _ in "12")
    old.vote(old.label(image[:15]))
    old.label(image[15:16] * 3)
    [part] = old.cut(20).objects
    new.take_over(old)
    objects = [item for line in image[15:] for item in new.vote(new.label(line[None])).objects]
    assert [part.values["sugar"]] == expected(fruit.model, SPECTRA[:1])
    assert sugars(objects) == sugars([whole]) == pytest.approx([10.5], abs=0.2)


def test_values_follow_a_fading_lamp(fruit):
    image = np.concatenate([laid_out(SPECTRA)[0]] * 100)
    image *= np.exp(-np.outer(np.linspace(0, 0.4, len(image)), np.linspace(1, 0.5, len(GRID))))[
        ..., None
    ]
    followed, fixed = (sort(fruit.model, image, follow_light=on)[-3:] for on in (True, False))
    assert sugars(followed) == pytest.approx([7, 11, 15], abs=0.2)
    assert all(item.outside for item in fixed)


def piece(sugar, *, outside=False):
    flags = {"outside": ("sugar",), "flags": ("outside",)} if outside else {}
    return SortedObject(0, "goods", {}, 9, (0, 0, 2, 2), (1, 1), values={"sugar": sugar}, **flags)


def test_bounds_share_out_the_pieces_and_never_grade_a_flagged_one():
    rules = [Rule("low", value="sugar", max_value=0), Rule("high", value="sugar", min_value=0)]
    assert [judge(rules, piece(sugar)).action for sugar in (-0.1, 0, 5)] == ["low", "high", "high"]
    strangers = [piece(5, outside=True), piece(None, outside=True)]
    for more, actions in (
        ([], ["accept", "accept"]),
        ([Rule("check", outside=True)], ["check", "check"]),
        ([Rule("small", max_area_pixels=10)], ["small", "small"]),
        ([replace_rule(rules[1], outside=True)], ["high", "accept"]),
    ):
        assert [judge(rules + more, item).action for item in strangers] == actions


def test_rules_are_checked_against_the_model(fruit, caplog):
    rule = Rule("reject", value="sugar", max_value=9)
    check_rules([rule, Rule("reject", outside=True)], fruit.model, None)
    assert not caplog.text
    check_rules([rule], fruit.model, None)
    assert "`outside = true`" in caplog.text
    with pytest.raises(sorter.SorterError, match="did you mean 'sugar'"):
        check_rules([replace_rule(rule, value="suger")], fruit.model, None)
    with pytest.raises(sorter.SorterError, match="train the model with --value"):
        check_rules([rule], replace(fruit.model, values=None), None)
    for keys in ({"value": "a"}, {"min_value": 0}, {"value": "a", "min_value": 2, "max_value": 2}):
        with pytest.raises(ValueError, match="value"):
            Rule("reject", **keys)
