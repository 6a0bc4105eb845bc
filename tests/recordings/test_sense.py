"""Recordings and references that are easily calibrated to a wrong reflectance."""

import numpy as np
import pytest
import tifffile
from PIL import Image

import sorter
from tests.support import call_sorter, write_envi

LAMP = np.sin(np.linspace(0.4, 2.7, 20))[:, None] * np.ones(24)
FRACTIONS = np.linspace(0.1, 0.9, 5 * 20 * 24, dtype=np.float32).reshape(5, 20, 24)


def lines(count, light=0, dark=300, ceiling=60_000):
    light = np.reshape(light, (-1, 1, 1)) if np.ndim(light) < 2 else light
    noise = np.random.default_rng(count).normal(0, 2, (count, 20, 24))
    return np.minimum((dark + light * LAMP + noise).round(), ceiling).astype(np.uint16)


@pytest.fixture
def save(tmp_path):
    def save(name, values, *rows, **fields):
        header = write_envi(tmp_path / f"{name}.hdr", values, **fields)
        header.write_text(header.read_text() + "\n".join(rows), encoding="utf-8")
        return header

    return save


def check(scan, count=6, **references):
    """It is half as bright as white, and so is a copy of it."""
    call_sorter("convert", scan, "--out", copy := scan.parent / "copy/copy.hdr")
    for header in (scan, copy):
        reflectance = sorter.open_recording(header, **references).reflectance()
        assert len(reflectance) == count
        assert reflectance.mean(axis=(0, 2)) == pytest.approx(np.full(20, 0.5), abs=0.003)


@pytest.mark.parametrize(
    ("ours", "whites"),
    [
        (";Exposure (ms) = 9", ";Exposure (ms) = 3"),
        ("; exposure time: 9 ms", "; exposure time: 3000 us"),
        ("shutter = 1/100", "shutter = 1/300"),
        ("exposure time = 7,5 ms", "exposure time = 2,5"),
        ("exposure = .03", "integration time = .01"),
        ("description = {Dry. Exposure time: 9 ms}", "exposure time (microseconds) = 3000"),
        ("", "panel reflectance = 33,33%"),
        ("exposure (ms) = 9", "exposure time (us) = 3000"),
        (";exposure = 1\nexposure = 9", "exposure = 3"),
        ("description = {\nExposure time = 9}", "description = {\nExposure time = 3}"),
    ],
)
def test_exposures_wherever_they_are_written(save, ours, whites):
    save("darkReference", lines(4))
    save("whiteReference", lines(4, 2000), whites)
    check(save("scan", lines(6, 3000), ours))


def test_a_white_with_a_dark_of_its_own(save):
    save("DARKREF_leaf", lines(4, dark=700), tint=20)
    save("WHITEREF_leaf", lines(4, 1000, dark=258), tint=5)
    save("WHITEDARKREF_leaf", lines(4, dark=258), tint=5)
    check(save("leaf", lines(6, 2000, dark=700), tint=20))


@pytest.mark.parametrize("closing", [0, 900])
def test_dark_lines_at_the_end_of_each_file(save, closing):
    for name, count, light, dark in (("WHITEREF_ore", 9, 3000, 200), ("ore", 6, 1500, 400)):
        values = lines(count + 10, [*[light] * count, closing, *[0] * 9], dark)
        scan = save(name, values, autodarkstartline=count)
    check(scan)


@pytest.mark.parametrize(
    "light",
    [
        [3000] * 30 + [2800, 1500] + [150] * 12,
        [150] * 40 + [1000] + [3000] * 8 + [150] * 10,
        [3000] * 30 + [2200] * 10,
        [3000] * 30 + [9000] + [3000] * 5,
        [3000] * 97 + [3450] * 3,
        [3000] * 10 + [0] * 2 + [3000] * 10,
        [3000 + 240 * (-1) ** n for n in range(40)],
        np.where(np.arange(40)[:, None, None] < 25 + np.arange(24) // 2, 3000, 150),
    ],
    ids=["runs off", "passes by", "bright belt", "glint", "mild glint", "gap", "flicker", "slant"],
)
def test_a_white_that_is_not_all_panel(save, light):
    save("DARKREF_scan", lines(4))
    white = save("WHITEREF_scan", lines(len(light), light))
    check(scan := save("scan", lines(6, 1500)))
    calibration = sorter.calibrate(lines(4), lines(len(light), light))
    assert calibration.gain == pytest.approx(
        sorter.open_recording(scan, white=white).calibration.gain
    )


def test_lamps_that_warm_up_are_refused_until_lines_are_chosen(save, tmp_path):
    save("DARKREF_scan", lines(4))
    white = save("WHITEREF_scan", lines(50, np.minimum(np.linspace(1500, 3200, 50), 3000)))
    scan = save("scan", lines(6, 1500))
    with pytest.raises(sorter.SorterError, match=r"lines of .*WHITEREF_scan.* differ.*--lines"):
        sorter.open_recording(scan)
    call_sorter("convert", white, "--lines", "44-49", "--out", tmp_path / "warm.hdr")
    mended = sorter.open_recording(scan, white=tmp_path / "warm.hdr")
    assert mended.reflectance().mean() == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize(
    ("count", "ceiling"),
    [(1, 3900), (12, 3900), (12, 3850 + 4 * np.arange(24)), (12, 3900 + lines(12, dark=9) % 5)],
)
def test_a_white_that_clips_below_full_scale(save, count, ceiling):
    save("DARKREF_scan", lines(4))
    save("WHITEREF_scan", lines(count, 4200, ceiling=ceiling))
    check(save("scan", lines(6, 2100)))


def test_a_white_that_does_not_clip_has_no_dead_cell():
    for white in (lines(1, 4200), lines(12, 4200), (300 + 4200 * LAMP).round(), 0 * LAMP + 4200):
        assert sorter.calibrate(lines(4), white).dead_cells == 0


@pytest.mark.parametrize("values", [FRACTIONS, FRACTIONS.astype(float), lines(5, 3000)])
@pytest.mark.parametrize("order", [0, 1])
def test_a_wrong_byte_order(save, values, order):
    stored = values.astype(values.dtype.newbyteorder("><"[order]))
    with pytest.raises(sorter.SorterError, match=f"set 'byte order = {1 - order}'"):
        sorter.open_recording(save("scan", stored, byte_order=order))


def test_reflectance_that_cannot_be_names_a_cause(save, caplog):
    with pytest.raises(sorter.SorterError, match="'data type'"):
        sorter.open_recording(save("whole", lines(5, 3000).astype(np.int32), data_type=4))
    with pytest.raises(sorter.SorterError, match="holds fractions already"):
        sorter.open_recording(save("twice", FRACTIONS, reflectance_scale_factor=10_000))
    sorter.open_recording(save("percent", 100 * FRACTIONS))
    assert "if that is percent or counts" in caplog.text
    save("DARKREF_scan", lines(4))
    save("WHITEREF_scan", lines(4, 200))
    with pytest.raises(sorter.SorterError, match=r"WHITEREF_scan.* less light or exposure"):
        sorter.open_recording(save("scan", lines(6, 1500)))


def by_pillow(path, bands):
    first, *rest = map(Image.fromarray, bands)
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")


WRITERS = {
    "pages": tifffile.imwrite,
    "one by one": lambda path, bands: [tifffile.imwrite(path, band, append=True) for band in bands],
    "ImageJ": lambda path, bands: tifffile.imwrite(path, bands, imagej=True),
    "deflated": lambda path, bands: tifffile.imwrite(
        path, bands, compression="zlib", byteorder=">"
    ),
    "LZW": by_pillow,
    "planes": lambda path, bands: tifffile.imwrite(path, bands, planarconfig="separate"),
    "samples": lambda path, bands: tifffile.imwrite(
        path, bands.transpose(1, 2, 0), planarconfig="contig"
    ),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_tiff_cubes(tmp_path, write):
    write(path := tmp_path / "cube.tif", np.ascontiguousarray(FRACTIONS.transpose(1, 0, 2)))
    assert (sorter.open_recording(path).reflectance() == FRACTIONS).all()
    for kept in (0.01, 0.5, 0.9):
        (cut := tmp_path / f"{kept}.tif").write_bytes(
            path.read_bytes()[: int(kept * path.stat().st_size)]
        )
        with pytest.raises(sorter.SorterError, match=r"truncated|damaged"):
            sorter.open_recording(cut)


def test_a_tiff_that_names_its_axes_and_its_gaps(tmp_path):
    cube = np.ascontiguousarray(FRACTIONS.transpose(0, 2, 1))
    cube[2, 3, 4] = -9999
    tags = {"metadata": {"axes": "YXC"}, "extratags": [(42113, "s", 0, "-9999", True)]}
    tifffile.imwrite(tmp_path / "cube.tif", cube, **tags)
    assert sorter.open_recording(tmp_path / "cube.tif").reflectance() == pytest.approx(FRACTIONS)


def test_a_tiff_with_a_page_for_each_line_and_one_in_colour(tmp_path):
    tifffile.imwrite(tmp_path / "frames.tiff", FRACTIONS)
    call_sorter(
        "convert", "frames.tiff", "--axes", "lines,bands,pixels", "--out", "a.hdr", cwd=tmp_path
    )
    assert (sorter.open_recording(tmp_path / "a.hdr").reflectance() == FRACTIONS).all()
    Image.new("RGB", (9, 8)).save(tmp_path / "photo.tif")
    with pytest.raises(sorter.SorterError, match="picture in colour"):
        sorter.open_recording(tmp_path / "photo.tif")
