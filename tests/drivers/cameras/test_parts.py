import numpy as np
import pytest

from sorter_drivers.cameras import pixel_formats
from sorter_drivers.cameras.capture_clock import CaptureClock
from sorter_drivers.cameras.counters import EncoderCounter, LineCounter
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.errors import DriverError
from tests.rig.file_camera import CODES, payload


@pytest.mark.parametrize(
    ("format", "data", "values"),
    [
        ("Mono12p", "bcfade", [0xABC, 0xDEF]),
        ("Mono12Packed", "abfcde", [0xABC, 0xDEF]),
        ("Mono10Packed", "ff1280", [0x3FE, 0x201]),
        ("Mono10p", "010830c0ff", [1, 2, 3, 0x3FF]),
    ],
)
def test_bit_layouts_worked_out_on_paper(format, data, values):
    out = np.empty((1, len(values)), np.uint16)
    layout = pixel_formats.PIXEL_FORMATS[CODES[format]]
    pixel_formats.unpacker(layout, *out.shape, 0)(
        np.frombuffer(bytes.fromhex(data), "u1"), 0, out[None]
    )
    assert out[0].tolist() == values


@pytest.mark.parametrize("code", [0x010A0046, 0x010C0047, 0x010C0004, 0x010C0006])
@pytest.mark.parametrize("padding", [0, 2])
@pytest.mark.parametrize("pixels", [1, 5, 6, 7, 8, 16, 43])
def test_widths_that_end_inside_a_group(code, padding, pixels):
    layout = pixel_formats.PIXEL_FORMATS[code]
    frame = np.random.default_rng(0).integers(0, 2**layout.bits, (3, pixels)).astype(np.uint16)
    data = payload(frame, layout.name, padding)[
        : pixel_formats.frame_bytes(layout, 3, pixels, padding)
    ]
    unpack = pixel_formats.unpacker(layout, 3, pixels, padding)
    unpack(np.frombuffer(data, np.uint8), 0, out := frame[None] * 0)
    assert (out == frame).all()


@pytest.mark.parametrize(
    ("ids", "lines"),
    [
        ([65534, 65535, 1, 2], [0, 1, 2, 3]),
        ([65534, 65535, 0, 1], [0, 1, 2, 3]),
        ([65533, 2], [0, 4]),
        ([2**32 - 1, 0, 2], [0, 1, 3]),
        ([65535, 65536, 65539], [0, 1, 4]),
        ([30000, 1, 2], [0, 1, 2]),
        ([0, 0, 0], [0, 1, 2]),
    ],
)
def test_line_numbers_from_frame_ids(ids, lines):
    assert [*map(LineCounter().number, ids)] == lines


def test_an_encoder_wraps_both_ways():
    assert [*map(EncoderCounter(16).position, [65530, 4, 65535, 10])] == [0, 10, 5, 16]


def test_the_capture_clock_follows_drift_through_jitter_and_stalls():
    random, clock, errors, arrival = np.random.default_rng(0), CaptureClock(), [], 0
    for frame in range(40_000):
        true_us = 5_000_000 + frame * 1500 * (1 + 1e-4 + 1e-5 * frame / 40_000)
        delay = 300_000 if frame % 5000 == 4000 else random.exponential(400)
        awaited = true_us + delay > arrival + 200
        arrival = max(arrival + 30, int(true_us + delay))
        errors.append(clock.capture_us(frame * 1_500_000, arrival, awaited=awaited) - true_us)
    assert np.abs(errors[200:]).max() < 100


def test_the_capture_clock_holds_while_a_slow_host_catches_up():
    true_us = 2000 * np.arange(1500)
    arrivals = np.maximum(true_us, (true_us >= 2e6) * (2_600_000 + 600 * (np.arange(1500) - 1000)))
    clock = CaptureClock()
    captures = [clock.capture_us(n, t_us, awaited=True) for n, t_us in enumerate(arrivals.tolist())]
    assert captures == true_us.tolist()


def test_the_capture_clock_holds_through_a_stall_that_is_longer_than_its_history():
    true_us = 2000 * np.arange(400)
    arrivals = np.maximum(true_us, (true_us >= 40_000) * (640_000 + 50 * np.arange(400)))
    clock, frames = CaptureClock(), enumerate(zip(true_us.tolist(), arrivals.tolist(), strict=True))
    captures = [clock.capture_us(n, t_us, awaited=t_us == due_us) for n, (due_us, t_us) in frames]
    assert captures == true_us.tolist()


def test_the_capture_clock_notices_a_slower_camera():
    clock, arrivals = CaptureClock(), np.cumsum([1000] * 3000 + [3000] * 100).tolist()
    captures = [clock.capture_us(line, t_us, awaited=True) for line, t_us in enumerate(arrivals)]
    assert captures[3030:] == arrivals[3030:]


@pytest.mark.parametrize(
    "text",
    [
        "400.5\n500\n600\n",
        '"band","Wavelength (nm)"\n"7","400.5"\n"8","500.0"\n"9","600.0"',
        "nm;fwhm\r\n400,5;2,1\r\n500;2\r\n600;2",
        "0.4005,2\n0.5,2\n0.6,2",
        "band,nm\n1,400.5\n2,500\n3,600",
        "centre,fwhm (nm)\n400.5,5.5\n500,5.5\n600,5.5",
        "Spectral bands in nm\n400.5 5.5 1 1\n500 5.5 1 1\n600 5.5 1 1",
        "Wavelength, nm\n400,5\n500\n600",
        "band,wavelength\nB1,+4.005E+02\nB2,500\nB3,600",
        "0,400.5\n1,500\n2,600",
        "Center wavelength,FWHM\n400.5,5\n500,5\n600,5",
        "Table of wavelengths\n400,5\n500\n600",
    ],
)
def test_wavelength_files(tmp_path, text):
    (tmp_path / "w").write_text(text)
    settings = CameraSettings(wavelength_file=tmp_path / "w", flip_bands=True)
    assert settings.wavelengths_nm(3).tolist() == [600, 500, 400.5]
    with pytest.raises(DriverError, match="each of 4 rows"):
        settings.wavelengths_nm(4)


def test_a_wavelength_polynomial():
    settings = CameraSettings(wavelength_polynomial_nm=(400, 2, 0.5))
    assert settings.wavelengths_nm(3).tolist() == [400, 402.5, 406]
