import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat
from scipy.sparse import csc_matrix

from sorter_drivers.cubes.masks import read_mask
from sorter_drivers.errors import DriverError
from tests.support import write_envi, write_mask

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


def test_black_and_transparent_are_unlabelled_at_any_index(tmp_path):
    Image.fromarray(np.uint8([[255, 1, 3]])).save(tmp_path / "m.png", transparency=255)
    assert names_of(read_mask(tmp_path / "m.png", {"1": "a", "3": "b"})) == [["", "a", "b"]]
    image = Image.fromarray(3 - VALUES)
    image.putpalette(COLOURS[::-1].ravel().tolist())
    image.save(tmp_path / "m.png")
    assert names_of(read_mask(tmp_path / "m.png"))[0] == ["", "#0000ff", "#ff0000"]


def test_black_is_a_class_on_a_white_ground(tmp_path):
    image = Image.fromarray(VALUES)
    image.putpalette([255] * 3 + [0] * 3 + [9] * 6)
    image.save(tmp_path / "m.png")
    assert names_of(read_mask(tmp_path / "m.png", {"1": "a", "3": "b"}))[0] == ["", "a", "b"]


def test_zero_is_a_class_only_when_it_is_named(tmp_path, caplog):
    mask = write_envi(tmp_path / "m.hdr", VALUES[:, None], class_names=["a", "Class 1", "x", "c"])
    assert names_of(read_mask(mask))[0] == ["", "Class 1", "c"]
    assert "--mask-names '0=a'" in caplog.text
    assert names_of(read_mask(mask, {"0": "a", "1": "b", "3": "z"}))[0] == ["a", "b", "c"]


def test_masks_in_arrays(tmp_path):
    np.save(tmp_path / "m.npy", VALUES[..., None] > 0)
    savemat(tmp_path / "m.mat", {"gt": csc_matrix(VALUES > 0)})
    for name in ("m.npy", "m.mat"):
        assert names_of(read_mask(tmp_path / name, {"1": "a"}))[0] == ["", "a", "a"]
    np.save(tmp_path / "minus.npy", VALUES.astype(int) - 1)
    with pytest.raises(DriverError, match="use 0 for unlabelled"):
        read_mask(tmp_path / "minus.npy")
