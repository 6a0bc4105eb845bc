"""Data files that are compressed with gzip."""

import gzip
import io
import tempfile
import zlib
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import IO

from sorter_drivers.errors import DriverError

_CHUNK_BYTES = 1 << 20


def unpacked(path: Path, most_bytes: int) -> IO[bytes]:
    """A nameless copy, since gzip cannot jump to a line. The last few are kept open."""
    return _unpack(path.absolute(), path.stat().st_mtime_ns, most_bytes)


@lru_cache(maxsize=8)
def _unpack(path: Path, _: int, most_bytes: int) -> IO[bytes]:
    copy = _Copy(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
    try:
        # A file that ends early shows as a short copy.
        with gzip.open(path) as packed, suppress(EOFError):
            while chunk := packed.read1(min(_CHUNK_BYTES, most_bytes + 1 - copy.tell())):
                copy.write(chunk)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise DriverError(
            f"{path} should be gzip data, but is not ({error}); copy it again"
        ) from error
    copy.flush()
    return copy


class _Copy(io.BufferedRandom):
    """Closes without a warning when the cache drops it."""

    def __del__(self) -> None:
        self.close()
