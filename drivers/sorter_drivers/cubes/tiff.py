"""TIFF files as arrays."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array


def is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff")


def layout_of(path: Path) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """Its shape and axes. Unless it says otherwise, each page is a band."""
    with _opened(path) as file:
        pages = _pages(path, file)
        shape = (len(pages),) * (len(pages) > 1) + pages[0].shape
        axes = file.series[0].axes if file.series[0].shape == shape else "QYX"
        axes = axes if {"X", "Y"} <= set(axes) else "QYX"
        return shape, tuple({"Y": "lines", "X": "pixels"}.get(axis, "bands") for axis in axes)


def load(path: Path) -> Array:
    with _opened(path) as file:
        pages = _pages(path, file)
        array = np.empty((len(pages), *pages[0].shape), pages[0].dtype)
        for page, out in zip(pages, array, strict=True):
            try:
                out[:] = page.asarray()
            except (ValueError, NotImplementedError) as error:
                if "imagecodecs" not in str(error):
                    raise
                out[:] = _by_pillow(path, page)
        if "GDAL_NODATA" in pages[0].tags and (nodata := pages[0].nodata):
            array = np.where(array == nodata, np.float32("nan"), array)
    return array if len(pages) > 1 else array[0]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from tifffile import TiffFile, TiffFileError

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    try:
        with TiffFile(path) as file:
            yield file
    except TiffFileError as error:
        raise DriverError(f"{path} is damaged ({error}); save it again") from error


def _pages(path: Path, file: Any) -> list[Any]:
    pages = [page for page in file.pages if not (page.is_reduced or page.is_mask)]
    first = pages[0]
    # A file that is cut short just has fewer pages, unless it says how many it should have.
    promised = math.prod(file.series[0].shape)
    is_whole = promised <= len(pages) * first.size and not _ends_early(file)
    if not is_whole:
        raise DriverError(f"{path} is truncated, or keeps its pages in other files; save it again")
    if len({(page.shape, page.dtype) for page in pages}) > 1:
        raise DriverError(f"{path} has pages of different sizes; save only the bands")
    is_picture = first.photometric.name != "MINISBLACK" and first.samplesperpixel in (3, 4)
    if is_picture or (len(pages) > 1 and first.ndim > 2):
        raise DriverError(
            f"{path} is a picture in colour; a cube has a grey page for each band, and a mask can "
            "be a PNG"
        )
    return pages


def _ends_early(file: Any) -> bool:
    """Its last page points on to one that is not there."""
    handle, size = file.filehandle, file.tiff.offsetsize
    handle.seek(file.pages.next_page_offset)
    return bool(handle.read(size) != bytes(size))


def _by_pillow(path: Path, page: Any) -> Array:
    """It has LZW, for which tifffile needs a large package."""
    from PIL import Image

    if page.ndim != 2:
        raise DriverError(
            f"{path} is compressed with {page.compression.name}; save it with Deflate"
        )
    with Image.open(path) as image:
        image.seek(page.index)
        return np.array(image)
