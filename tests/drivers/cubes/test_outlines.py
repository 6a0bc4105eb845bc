"""Values of a mask that are no classes, and names that are given more than once."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import sorter
from sorter_drivers.cubes.masks import keyed_names, read_mask
from sorter_drivers.errors import DriverError
from tests.models.splitting.shapes import discs
from tests.support import call_sorter

NUTS = discs((50, 90), (25, 22, 14, 1), (25, 66, 16, 2))


@pytest.fixture
def areas(tmp_path):
    def read(image, names=None):
        Image.fromarray(image.astype(np.uint8)).save(tmp_path / "m.png")
        mask = read_mask(tmp_path / "m.png", keyed_names(names))
        return dict(zip(mask.names, np.bincount(mask.labels.ravel())[1:].tolist(), strict=True))

    return read


def outlined(value, width):
    return np.where(ndimage.binary_dilation(NUTS, iterations=width) & (NUTS == 0), value, NUTS)


RIGHT = {"a": (NUTS == 1).sum(), "b": (NUTS == 2).sum()}


@pytest.mark.parametrize("width", [1, 5])
def test_255_round_the_objects_is_unlabelled_unless_it_is_named(areas, caplog, width):
    assert areas(outlined(255, width), "a,b") == RIGHT
    assert "255 only outlines" in caplog.text
    assert [*areas(outlined(255, width))] == ["class 1", "class 2"]
    assert [*areas(outlined(255, width), "a,b,255=peel")] == ["a", "b", "peel"]


def test_what_may_be_no_class_is_refused_with_the_way_out(areas):
    with pytest.raises(DriverError, match=r"7 lie only along the edges.*'1=NAME,2=NAME,\*='"):
        areas(outlined(7, 2))
    assert areas(outlined(7, 2), "1=a,2=b,*=") == RIGHT
    ignored = NUTS.copy()
    ignored[:8] = 255
    with pytest.raises(DriverError, match="--mask-names 255="):
        areas(ignored)
    assert areas(ignored, "a,b,255=") == RIGHT


def test_the_stray_colours_of_smoothing(areas):
    colours = np.array([[0, 0, 0], [255, 0, 0], [0, 0, 255]], float)[NUTS]
    smooth = ndimage.uniform_filter(colours, (3, 3, 1)).round()
    with pytest.raises(DriverError, match="stray colours"):
        areas(smooth)
    kept = areas(smooth, "#ff0000=a,#0000ff=b,*=")
    assert kept == {
        name: ndimage.binary_erosion(n == NUTS, np.ones((3, 3))).sum()
        for n, name in enumerate("ab", 1)
    }


def test_small_objects_that_were_smoothed(areas):
    small = discs((40, 40), (10, 10, 5, 240), (28, 26, 5, 240)).astype(float)
    with pytest.raises(DriverError, match="stray colours"):
        areas(ndimage.uniform_filter(small, 2).round())


def test_true_classes_that_look_like_those(areas):
    assert [*areas((NUTS > 0) * 255)] == ["class 255"]
    assert [*areas(np.array([0, 128, 255])[NUTS])] == ["class 128", "class 255"]
    marked = NUTS.copy()
    marked[2, 5:80], marked[24:27, 20:23] = 3, 4  # a stroke on the belt, and a bruise
    assert len(areas(marked)) == 4


def test_outlines_that_were_not_filled(areas, caplog):
    areas(outlined(3, 1) == 3)
    assert "has only outlines" in caplog.text


def test_each_mask_has_its_own_names_and_no_option_overrides_itself(belt, tmp_path):
    command = ["train", "--classifier", "gml", "--out", tmp_path / "m.model"]
    for value, name in enumerate(["apple", "pear"], 1):
        Image.fromarray(np.uint8(belt.labels == value) * np.uint8(255)).save(
            tmp_path / f"{name}.png"
        )
        command += [
            "--scan",
            belt.scan,
            "--mask",
            tmp_path / f"{name}.png",
            "--mask-names",
            f"255={name}",
        ]
    call_sorter(*command, "--classifier", "gml")
    pixels = sorter.load_model(tmp_path / "m.model").training["pixels"]
    assert pixels == {"apple": (belt.labels == 1).sum(), "pear": (belt.labels == 2).sum()}
    for more, cause in (
        (["--mask-names", "x"], "--mask-names is given 3 times, for 2 masks"),
        (["--classifier=lda"], "--classifier is given twice ('gml' and 'lda')"),
    ):
        assert cause in call_sorter(*command, *more, fails=True).stderr
    with pytest.raises(DriverError, match="calls 1 both 'a' and 'b'"):
        keyed_names("1=a,1=b")
