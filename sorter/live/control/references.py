"""New references from the running camera. They replace the old files, of which a copy stays."""

import hashlib
import shutil
import time
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from sorter.errors import SorterError
from sorter.live.control.chooser import Chooser
from sorter.live.control.judging import check_dark, check_white
from sorter.live.feeds import Feed, reference_paths
from sorter.recordings.references import (
    PANEL,
    TAKEN,
    References,
    ReferenceScan,
    open_reference,
    panel_reflectance,
)
from sorter.stream.acquisition import Acquisition
from sorter.stream.ring import RingReader
from sorter_drivers.cameras.base import CameraTable
from sorter_drivers.envi.locate import own_dark_path
from sorter_drivers.lines import Array, MemoryStore, read_lines
from sorter_drivers.staging import staged_folder

_LINES, _PATIENCE_S, _COPIES = 50, 5, 20


class ReferenceTaker:
    def __init__(self, chooser: Chooser, acquisition: Acquisition, state: Path) -> None:
        self._chooser, self._folder = chooser, state / "references"
        self._ring = RingReader(acquisition.layout, acquisition.memory)

    @property
    def is_possible(self) -> bool:
        return isinstance(self._chooser.book.settings.source, CameraTable)

    @property
    def has_shutter(self) -> bool:
        return self._ring.shutter_closed is not None

    def in_use(self, kind: str) -> str:
        """Its name among the copies."""
        return _name(getattr(self._references, kind))

    def take(self, kind: str, reflectance: float | None) -> None:
        old, feed = self._references, self._chooser.book.feed
        fields = old.conditions | {TAKEN: datetime.now(UTC).isoformat(timespec="seconds")}
        if kind == "white":
            fields[PANEL] = f"{reflectance or panel_reflectance(old.white):g}"
        frames = self._capture(dark=kind == "dark")
        scan = ReferenceScan(
            f"the new {kind} reference",
            MemoryStore(frames),
            feed.wavelengths_nm,
            fields,
            getattr(old, kind).bad_bands,
        )
        assert feed.calibration
        belt_level = self._chooser.model.model.training.get("belt_level")
        try:
            if kind == "dark":
                check_dark(frames, feed.calibration, belt_level)
            else:
                check_white(frames, feed.calibration, belt_level, panel_reflectance(scan))
            new = self._fed(kind, scan)
            assert new.calibration
            if new.calibration.dead_cells > feed.calibration.dead_cells + frames[0].size / 100:
                raise SorterError("it is saturated, or unlit, where the old one was not")
        except SorterError as error:
            raise SorterError(f"the old {kind} reference stays: {error}") from error
        self._use(kind, scan, new)

    def restore(self, kind: str, name: str) -> None:
        if not (header := self._folder / name / "copy.hdr").exists():
            raise SorterError(f"that {kind} reference is no longer kept")
        scan = open_reference(header).in_memory()
        self._use(kind, scan, self._fed(kind, scan))

    @property
    def _references(self) -> References:
        references = self._chooser.book.feed.references
        if not (self.is_possible and references):
            raise SorterError(
                "only a camera takes references; a replay or the simulator has its own"
            )
        return references

    def _capture(self, *, dark: bool) -> Array:
        try:
            self._move_shutter(closed=dark)
            blocks = [batch.frames for batch in self._ring.next_lines(_LINES, _PATIENCE_S)]
        finally:
            self._move_shutter(closed=False)
        if sum(map(len, blocks)) < _LINES:
            raise SorterError("no lines are coming; check the camera, or start the belt")
        return np.concatenate(blocks)

    def _move_shutter(self, *, closed: bool) -> None:
        self._ring.want_darkness(closed)
        deadline = time.monotonic() + _PATIENCE_S
        while self._ring.shutter_closed not in (None, closed):
            if time.monotonic() > deadline:
                raise SorterError("the camera's shutter does not move; check the camera")
            time.sleep(0.02)

    def _fed(self, kind: str, scan: ReferenceScan) -> Feed:
        feed, references = self._chooser.book.feed, replace(self._references, **{kind: scan})
        calibration = references.calibrate("the camera", feed.source.format, feed.wavelengths_nm)
        return replace(feed, references=references, calibration=calibration)

    def _use(self, kind: str, scan: ReferenceScan, feed: Feed) -> None:
        book = self._chooser.book
        header = reference_paths(book.settings, book.path)[kind == "white"]
        if header.suffix != ".hdr":
            raise SorterError(f"{header} cannot be replaced; name a .hdr file under [references]")
        old = getattr(self._references, kind)
        with staged_folder(self._folder / _name(old)) as copy:
            old.write(copy / "copy.hdr")
        whites_dark = [own_dark_path(Path(header.name))] if kind == "white" else []
        with staged_folder(header.parent, outdated=whites_dark) as stage:
            scan.write(stage / header.name)
            self._chooser.use_feed(feed)
        with suppress(OSError):
            copies = sorted(self._folder.iterdir(), key=lambda copy: copy.stat().st_mtime)
            for oldest in copies[:-_COPIES]:
                shutil.rmtree(oldest)


def _name(scan: ReferenceScan) -> str:
    lines = read_lines(scan.store, 0, scan.store.lines)
    return hashlib.sha256(np.ascontiguousarray(lines).data).hexdigest()[:16]
