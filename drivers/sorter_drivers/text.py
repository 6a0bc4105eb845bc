"""The text files that users save, and text for their spreadsheets."""

import codecs
import csv
import io
import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from sorter_drivers.errors import DriverError

log = logging.getLogger("sorter.drivers")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with Unix line ends, from UTF-8, UTF-16 or Windows-1252."""
    with path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        data = b"" if size > max_bytes else file.read(size or max_bytes + 1)
    if max(size, len(data)) > max_bytes:
        raise DriverError(f"{path} is larger than the {max_bytes >> 20} MiB allowed for its kind")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", "replace")
    elif b"\0" in data[:2]:
        text = data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            log.warning("%s is not UTF-8; reading it as Windows-1252", path)
            text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """With the mark by which a spreadsheet knows UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue().encode("utf-8-sig")


def as_cell_path(path: str) -> str:
    """One that is no formula, and still leads to its file."""
    return path if as_cell_text(path) == path else f"./{path}"


def as_cell_text(cell: str) -> str:
    """A spreadsheet would run a name such as "=1+1" as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
