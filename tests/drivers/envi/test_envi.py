import os

import numpy as np
import pytest
from spectral.io import envi

from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.locate import find_pair, find_reference
from sorter_drivers.envi.writers import write_labels
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import read_lines
from tests.support import read_image, write_envi, write_mask

LINES = np.random.default_rng(0).integers(0, 250, (9, 3, 5)).astype(np.uint16)


@pytest.mark.parametrize("interleave", ["bil", "bip", "bsq"])
@pytest.mark.parametrize(
    "dtype", ["u1", "<u2", ">u2", ">i2", "<i4", ">u4", ">f4", "<f8", ">i8", "<u8"]
)
def test_any_range_of_lines_in_any_layout(tmp_path, interleave, dtype):
    cube = Cube.open(write_envi(tmp_path / "a.hdr", LINES.astype(dtype), interleave, offset=7))
    assert (read_lines(cube, 2, 6) == LINES[2:8]).all()


def test_pixels_without_values_read_as_zero(tmp_path):
    lines = np.array([[[1, np.nan, np.inf, -1.23e34]]], np.float32)
    cube = Cube.open(write_envi(tmp_path / "a.hdr", lines, data_ignore_value="-1.23000002e+034"))
    assert read_lines(cube, 0, 1).tolist() == [[[1, 0, 0, 0]]]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_an_untidy_header(tmp_path, encoding):
    text = (
        "; by us\r\nENVI\r\nByteOrder = 0\r\n; bands = 9\r\n"
        "description = {lines = 1,\r\n é {x} }\r\nSamples=5\r\n"
        " LINES  = 9\r\nbands = 3\r\nData  Type = 12\r\ninterleave = BIL\r\n"
        "wavelength units = µm\r\nwavelength =\r\n{\r\n0.4 ; blue\r\n,0.5\r\n,0.6,\r\n}\r\n"
    )
    (tmp_path / "a.hdr").write_bytes(text.encode(encoding))
    header = Header.read(tmp_path / "a.hdr")
    assert (header.shape, header.dtype, header.interleave) == ((9, 3, 5), "<u2", "bil")
    assert header.wavelengths_nm.tolist() == [400, 500, 600]


@pytest.mark.parametrize(
    "fields",
    [
        {"wavelength": [0.4, 0.5, 0.625]},
        {"wavelength": [400, 500, 625], "wavelength_units": "Micrometers"},
        {"wavelength": [25000, 20000, 16000], "wavelength_units": "cm⁻¹"},
        {"wavelength": [4000, 5000, 6250], "wavelength_units": "Angstroms"},
        {"wavelength": ["400,0", "500,00", "625,0"]},
        {"wavelengths": [400, 500, 625]},
        {"band_names": ["400 Nanometers", "500.0 Nanometers", "625 Nanometers"]},
    ],
)
def test_wavelengths_in_any_form(tmp_path, fields):
    cube = Cube.open(write_envi(tmp_path / "a.hdr", LINES, **fields))
    assert cube.wavelengths_nm.tolist() == [400, 500, 625]


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"wavelength": [400, 500]}, "2 wavelengths for 3 bands"),
        ({"wavelength": [400, 500, 600], "wavelength_units": "GHz"}, "not wavelengths of light"),
        ({"samples": 4}, "longer than expected"),
    ],
)
def test_what_is_left_unread_is_said(tmp_path, caplog, fields, warning):
    assert Cube.open(write_envi(tmp_path / "a.hdr", LINES, **fields)).wavelengths_nm is None
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"samples": 6}, "truncated: it has 270 bytes, and its header describes 324"),
        ({"samples": ""}, "'samples' is missing"),
        ({"bands": "three"}, "'bands' is 'three', not a number"),
        ({"bands": 0}, "at least 1"),
        ({"data_type": 6}, "'data type' is 6"),
        ({"file_compression": 1}, "should be gzip"),
        ({"bbl": "{1, 0}"}, "1 of 2 bands as bad, and there are 3"),
        ({"major_frame_offsets": "{0, 8}"}, "not supported"),
        ({"Bands": 4}, "both 3 and 4"),
        ({"reflectance_scale_factor": 0}, "must be from"),
        ({"reflectance_scale_factor": 1e-320}, "must be from"),
        ({"wavelength": "{1, 2"}, "never close"),
    ],
)
def test_a_bad_header_names_its_fault(tmp_path, fields, cause):
    with pytest.raises(DriverError, match=cause):
        Cube.open(write_envi(tmp_path / "a.hdr", LINES, **fields))


def test_a_recording_is_found_by_header_data_or_folder(tmp_path):
    capture = tmp_path / "café scan" / "capture"
    capture.mkdir(parents=True)
    header = write_envi(capture / "a.hdr", LINES).rename(capture / "a.raw.HDR")
    dark = write_envi(capture / "DARKREF_a.hdr", LINES)
    white = write_envi(capture / "whiteReference.hdr", LINES)
    write_envi(capture / "WHITEDARKREF_a.hdr", LINES)
    write_mask(capture / "mask.hdr", LINES[:, 0], ["x"])
    for path in (header, capture / "a.raw", capture, capture.parent):
        assert find_pair(path) == (header, capture / "a.raw")
    assert (find_reference(header, "dark"), find_reference(header, "white")) == (dark, white)
    write_envi(capture / "b.hdr", LINES)
    with pytest.raises(DriverError, match="several recordings"):
        find_pair(capture)


def test_other_software_reads_label_images(tmp_path):
    with write_labels(tmp_path / "l.hdr", 2, ["background", "a"], {}) as image:
        image.write(np.array([[0, 1]]))
        image.skip_to(2)
    names = envi.read_envi_header(str(tmp_path / "l.hdr"))["class names"]
    assert read_image(tmp_path / "l.hdr").tolist() == [[0, 1], [255, 255]]
    assert (names[0], names[1], names[255]) == ("background", "a", "unknown")


def test_headers_from_many_makers(data):
    paths = sorted((data / "envi-headers").glob("*.hdr"))
    assert len(paths) == 35
    for path in paths:
        header = Header.read(path)
        if path.name == "plantcv__darkReference4.hdr":
            with pytest.raises(DriverError, match="'bup'"):
                _ = header.interleave
            continue
        assert header.interleave in ("bil", "bip", "bsq")
        assert header.dtype.kind in "uif"
        grid = header.wavelengths_nm
        if "wavelength" in header.fields and path.name != "fpipy__house_crop_4b_RAW.hdr":
            assert 300 < grid.min() <= grid.max() < 2700, path


@pytest.mark.parametrize(
    "name", ["envi_rgbsmall_bil", "envi_rgbsmall_bip", "envi_rgbsmall_bsq", "uint16_envi_bigendian"]
)
def test_gdals_files_read_as_in_spectral_python(data, name):
    path = data / "envi-gdal" / f"{name}.hdr"
    cube = Cube.open(path)
    expected = envi.open(str(path)).open_memmap().transpose(0, 2, 1)
    assert (read_lines(cube, 0, cube.lines) == expected).all()


def test_all_of_gdals_files_open(data):
    cubes = {path.stem: Cube.open(path) for path in (data / "envi-gdal").glob("*.hdr")}
    lines = {name: read_lines(cube, 0, cube.lines) for name, cube in cubes.items()}
    assert len(lines) == 10
    assert lines["aea"].any()
    assert (lines["aea_compressed"] == lines["aea"]).all()


@pytest.mark.parametrize("missing", [np.nan, -9999])
def test_gaps_are_bridged_along_the_spectrum(tmp_path, missing):
    spectrum = np.array(
        [missing, 2, missing, missing, 8, missing], "f4" if np.isnan(missing) else "i2"
    )
    cube = Cube.open(
        write_envi(tmp_path / "a.hdr", spectrum[None, :, None], data_ignore_value=-9999)
    )
    assert read_lines(cube, 0, 1).ravel().tolist() == [2, 2, 4, 6, 8, 8]


@pytest.mark.parametrize(("interleave", "whole"), [("bil", 7), ("bip", 7), ("bsq", 5)])
def test_the_whole_lines_of_a_short_file(tmp_path, interleave, whole):
    header = write_envi(tmp_path / "a.hdr", LINES, interleave, offset=3)
    os.truncate(tmp_path / "a.raw", 3 + LINES.nbytes - 35)
    with pytest.raises(DriverError, match=f"238 bytes.* 273 .*its {whole} whole lines"):
        Cube.open(header)
    cube = Cube.open(header, salvage=True)
    assert read_lines(cube, 0, cube.lines).tolist() == LINES[:whole].tolist()
