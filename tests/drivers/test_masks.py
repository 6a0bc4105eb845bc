import numpy as np
import pytest
from PIL import Image

from sorter_drivers.errors import DriverError
from sorter_drivers.masks import read_mask
from tests.support import write_mask

VALUES = np.array([[0, 1, 3], [3, 0, 0]], np.uint8)
COLOURS = np.array([[0, 0, 0], [0, 0, 255], [9, 9, 9], [255, 0, 0]], np.uint8)


def names_of(mask):
    return np.array(["", *mask.names])[mask.labels].tolist()


def test_every_kind_of_mask_gives_the_same_classes(tmp_path):
    palette = Image.fromarray(VALUES)
    palette.putpalette(COLOURS.ravel().tolist())
    grey = Image.fromarray(VALUES)
    images = [grey, grey.convert("RGB"), palette, Image.fromarray(COLOURS[VALUES])]
    masks = [read_mask(write_mask(tmp_path / "m.hdr", VALUES, ["a", "absent", "b"]))]
    for image in images:
        image.save(tmp_path / "m.png")
        masks.append(
            read_mask(tmp_path / "m.png", {"1": "a", "3": "b", "#0000ff": "a", "#ff0000": "b"})
        )
    assert [names_of(mask) for mask in masks] == [[["", "a", "b"], ["b", "", ""]]] * 5


def test_values_without_names(tmp_path):
    Image.fromarray(VALUES).save(tmp_path / "m.png")
    assert read_mask(tmp_path / "m.png").names == ("class 1", "class 3")
    with pytest.raises(DriverError, match="uses 3, which has no class name"):
        read_mask(tmp_path / "m.png", {"1": "a"})


def test_what_is_not_a_mask_is_refused(tmp_path):
    photo = np.random.default_rng(0).integers(0, 256, (30, 30, 3), np.uint8)
    Image.fromarray(photo).save(tmp_path / "m.png")
    with pytest.raises(DriverError, match="not a mask"):
        read_mask(tmp_path / "m.png")
    (tmp_path / "m.png").write_text("text")
    with pytest.raises(DriverError, match="not a readable PNG"):
        read_mask(tmp_path / "m.png")


def test_a_palette_can_be_named_by_its_colours(tmp_path):
    image = Image.fromarray(3 - VALUES)  # as an editor may renumber it
    image.putpalette(COLOURS[::-1].ravel().tolist())
    image.save(tmp_path / "m.png")
    mask = read_mask(tmp_path / "m.png", {"#0000ff": "a", "#ff0000": "b"})
    assert names_of(mask) == [["", "a", "b"], ["b", "", ""]]
