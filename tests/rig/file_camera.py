"""Setting up the file-playing GenTL producer."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

HERE = Path(__file__).parent
CODES = {
    entry.get("Name"): int(entry[0].text, 16)
    for entry in ElementTree.parse(HERE / "file_camera.xml").findall(".//{*}EnumEntry")
}


def build(folder, fails=0):
    producer = folder / ("broken.cti" if fails else "file_camera.cti")
    flags = ["-shared", "-fPIC", "-Wl,-Bsymbolic", "-Wall", "-Werror", f"-DFAILS={fails}"]
    subprocess.run(["cc", *flags, "-o", producer, HERE / "file_camera.c"], check=True)
    return producer


def stepped_clock(folder):
    """The environment for a wall clock that is ahead by the int64 seconds in the file given too."""
    step, library = folder / "clock_step", folder / "clock_step.so"
    step.write_bytes(bytes(8))
    compiling = ["cc", "-shared", "-fPIC", "-o", library, HERE / "clock_step.c", "-ldl"]
    subprocess.run(compiling, check=True)
    return {"LD_PRELOAD": str(library), "CLOCK_STEP": str(step)}, step


def bits_of(format):
    return int(format.removeprefix("Mono").rstrip("Packedp"))


def pack(values, format):
    """Bit by bit, as the standards word it. Bit 0 of a byte comes first."""
    depth = bits_of(format)
    bits = values.astype(np.uint16)[:, None] >> np.arange(16) & 1
    if format.endswith("Packed"):  # high bits of the first, low bits of both, high of the second
        pairs = np.pad(bits, ((0, len(bits) % 2), (0, 0))).reshape(-1, 2, 16)
        high, low = pairs[..., depth - 8 : depth], pairs[..., :4] * (np.arange(4) < depth - 8)
        stream = np.hstack([high[:, 0], low[:, 0], low[:, 1], high[:, 1]]).ravel()
        stream = stream[: 12 * len(values)]
    else:
        stream = bits[:, : depth if format.endswith("p") or depth == 8 else 16].ravel()
    return np.packbits(stream.astype(np.uint8), bitorder="little").tobytes()


def payload(frame, format, padding):
    if padding:
        return b"".join(pack(row, format) + b"\xff" * padding for row in frame)
    return pack(frame.ravel(), format)


class FileCamera:
    def __init__(self, producer, folder):
        self.producer, self.folder = producer, folder
        folder.mkdir()
        shutil.copy(HERE / "file_camera.xml", folder)

    def load(self, frames, format="Mono12", padding=0, dark=None, timetable_s=None, **settings):
        for name, lines in (("frames", frames), ("dark", frames * 0 if dark is None else dark)):
            payloads = [payload(frame, format, padding) for frame in lines]
            (self.folder / name).write_bytes(b"".join(payloads))
        settings = {
            "height": frames.shape[1],
            "width": frames.shape[2],
            "format": CODES[format],
            "payload": len(payloads[0]),
            "padding": padding,
            "rate": 1000,
            "count": 10**9 if timetable_s is None else len(timetable_s),
            "timestamps": 1,
            **settings,
        }
        (self.folder / "settings").write_text("".join(f"{k} {v}\n" for k, v in settings.items()))
        if timetable_s is not None:
            (np.asarray(timetable_s) * 1e9).astype(np.int64).tofile(self.folder / "timetable")

    def show(self, frame):
        """Hold one frame of Mono12 before the lens, as a panel. None takes it away."""
        if frame is None:
            (self.folder / "shown").unlink()
        else:
            (self.folder / "next").write_bytes(payload(frame, "Mono12", 0))
            (self.folder / "next").replace(self.folder / "shown")

    def fault(self, name, present=True):
        (self.folder / name).touch() if present else (self.folder / name).unlink()

    @property
    def started_us(self):
        return int((self.folder / "started").read_text()) // 1000

    def table(self, *rows):
        return "\n".join(
            ["[source]", 'kind = "genicam"', f'producer = "{self.producer}"', *rows, ""]
        )
