"""Following a lamp that fades, and nothing else."""

import json

import numpy as np
import pytest

import sorter
from sorter.settings.schema import Sorting
from sorter.sorting.engine import Engine
from sorter_models.labelling.pixel_labeller import PixelLabeller
from tests.support import SPECTRA, WAVELENGTHS, call_sorter, read_image, write_envi, write_mask

LINES = 4800


def fading(lines, bands, pixels, loss=1 / 3, over=4000, start=300):
    """It loses more at one end of the belt, and of the bands."""
    gone = loss * ((np.arange(lines) - start) / over).clip(0, 1)[:, None, None]
    shape = np.linspace(1.1, 0.9, bands)[:, None] * np.linspace(0.7, 1.3, pixels)
    return (1 - gone * shape).astype(np.float32)


def counts(reflectance, light=1):
    noise = np.random.default_rng(0).normal(0, 3, reflectance.shape)
    return (100 + 3000 * reflectance * light + noise).astype(np.uint16)


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """Goods that differ only in brightness, so that any error in the light shows."""
    folder, labels = tmp_path_factory.mktemp("light"), np.zeros((LINES, 96), np.uint8)
    random = np.random.default_rng(1)
    for line in range(5, LINES - 20, 22):
        pixel = random.integers(8, 80)
        labels[line : line + 16, pixel : pixel + 16] = random.integers(1, 3)
    spectra = np.array([2 * SPECTRA[0], SPECTRA[1], 0.85 * SPECTRA[1]])
    reflectance = spectra[labels].transpose(0, 2, 1)
    references = {
        kind: write_envi(
            folder / f"{kind}.hdr", np.full((2, 12, 96), level, "u2"), wavelength=WAVELENGTHS
        )
        for kind, level in (("dark", 100), ("white", 3100))
    }
    lesson = write_envi(folder / "a.hdr", counts(reflectance[:400]), wavelength=WAVELENGTHS)
    lesson = sorter.open_recording(lesson, **references)
    mask = write_mask(folder / "m.hdr", labels[:400] + 1, ["background", "a", "b"])
    model = sorter.train(scans=[(lesson, mask)], classifier="lda", unknown="off")
    return model, lesson.calibration, reflectance, labels, references


def sort(scene, raw, block=LINES, **options):
    pipeline = sorter.Pipeline(*scene[:2], **{"follow_light": True, **options})
    results = [pipeline.feed(raw[at : at + block]) for at in range(0, len(raw), block)]
    return np.concatenate([result.pixels for result in results]), pipeline._engine.light


def right(scene, found):
    return np.mean((found == scene[3])[scene[3] > 0])


def test_a_fading_lamp_is_followed_whatever_the_blocks_and_threads(scene):
    raw = counts(scene[2], light := fading(*scene[2].shape))
    assert right(scene, sort(scene, raw, follow_light=False)[0]) < 0.7
    found, follower = sort(scene, raw)
    assert right(scene, found) > 0.995
    zones = light[-1].mean(axis=0).reshape(8, -1).mean(axis=1)
    assert follower.correction == pytest.approx(1 / zones, rel=0.03)
    assert (sort(scene, raw, block=7, threads=2)[0] == found).all()


def test_a_fast_camera_is_looked_at_less_often(scene):
    """Four times the lines for the same belt and the same fading."""
    raw = counts(scene[2], fading(*scene[2].shape)).repeat(4, axis=0)
    engine, found = Engine(*scene[:2], Sorting(follow_light=True, look_lines=320)), []
    while len(raw):
        lines, raw = np.split(raw, [engine.room(len(raw))])
        found.append(engine.vote(engine.label(lines)).pixels)
    assert {len(lines) for lines in found[:-1]} == {96, 320}
    assert right(scene, np.concatenate(found)[::4]) > 0.995


def test_a_white_strip_serves_on_a_full_belt_and_is_no_object(scene):
    reflectance = np.broadcast_to(SPECTRA[1][:, None], scene[2].shape).copy()
    reflectance[..., :4] = 0.9
    raw = counts(reflectance, fading(LINES, 12, 1, loss=0.45))
    found, _ = sort(scene, raw, white_strip_pixels=(0, 3))
    assert (found[:, :4] == 0).all()
    assert (found[:, 4:] == 1).all()
    assert sort(scene, raw[..., ::-1][..., [5] * 96])[1].correction == [1] * 8


@pytest.mark.parametrize(
    ("lines", "pixels", "factor"),
    [
        (slice(1000, None), slice(20, 50), 0.7),
        (slice(1000, None), slice(0, 24), 0.94),
        (slice(1000, 1400), slice(None), 0.7),
        (slice(1000, None), slice(30, 90), 4),
    ],
    ids=["streak", "faint streak", "patch", "jam"],
)
def test_dirt_and_jams_teach_it_nothing(scene, lines, pixels, factor):
    reflectance = scene[2].copy()
    reflectance[lines, :, pixels] *= factor
    for stop in (1400, LINES):
        assert sort(scene, counts(reflectance[:stop]))[1].correction == [1] * 8


def test_a_swapped_in_model_keeps_the_correction(scene):
    raw, sorting = counts(scene[2], fading(*scene[2].shape)), Sorting(follow_light=True)
    old, new = (Engine(*scene[:2], sorting) for _ in "12")
    for line in raw[:-32]:
        old.vote(old.label(line[None]))
    new.take_over(old)
    assert (new.label(raw[-64:-32]).labels == scene[3][-64:-32]).mean() > 0.999


@pytest.mark.parametrize(("over", "words"), [(4400, "more than can be"), (1, "too suddenly")])
def test_past_its_limit_it_raises_an_alarm(scene, tmp_path, over, words):
    light = fading(*scene[2].shape, loss=0.5, over=over, start=400)
    scan = write_envi(tmp_path / "a.hdr", counts(scene[2], light), wavelength=WAVELENGTHS)
    sorter.save_model(scene[0], tmp_path / "m.model")
    (tmp_path / "line.toml").write_text('model = "m.model"\n[sorting]\nfollow_light = true')
    references = [f"--{kind}={path}" for kind, path in scene[4].items()]
    done = call_sorter(
        "replay", scan, *references, "--config", tmp_path / "line.toml", "--out", tmp_path, "--json"
    )
    assert words in done.stderr
    assert max(json.loads(done.stdout)[0]["light_correction"]) <= 2
    assert (read_image(tmp_path / "pixels.hdr") == sort(scene, counts(scene[2], light))[0]).all()


def test_rescaling_gives_the_labels_of_a_new_calibration(belt):
    model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", grade="nnls")
    white = np.full((12, 70), 3100)
    white[3], white[5, 9], white[:, 40] = 100, 100, 100
    usual, other = (
        sorter.calibrate(100 + 0 * white, 100 + (white - 100) * f)
        for f in (1, np.linspace(0.7, 1.1, 70))
    )
    raw, labeller = sorter.open_recording(belt.scan).read(), PixelLabeller(model, usual)
    labeller.rescale(other)
    ours, expected = labeller.label(raw), PixelLabeller(model, other).label(raw)
    assert np.mean(ours.labels == expected.labels) > 0.999 > np.mean(ours.labels == belt.labels)
    assert ours.grading_rows == pytest.approx(expected.grading_rows, abs=1e-4)


@pytest.mark.parametrize("method", [(("snv",), "lda"), ((), "gml")])
def test_real_sweets_under_a_fading_and_a_steady_lamp(data, method):
    scan = sorter.open_recording(data / "sweets/sweets.hdr")
    scans = [(scan, data / "sweets/train-mask.hdr")]
    model = sorter.train(scans=scans, preprocess=method[0], classifier=method[1])
    once = scan.read()
    usual = np.tile(sorter.Pipeline(model, scan.calibration).feed(once).pixels, (17, 1))
    light, kept = fading(17 * 256, 96, 192, start=0), {}
    for name, fades, follows in (("left", 1, False), ("followed", 1, True), ("steady", 0, True)):
        pipeline = sorter.Pipeline(model, scan.calibration, follow_light=follows)
        blocks = (
            (once * part).round().astype(np.uint8) if fades else once
            for part in np.split(light, 17)
        )
        found = np.concatenate([pipeline.feed(block).pixels for block in blocks])
        kept[name] = float(np.mean((found == usual)[usual > 0]))
        assert not (follows and pipeline._engine.light.problem)
    print(model.method, kept)
    assert kept["followed"] >= 0.97
    assert kept["steady"] > 0.998
