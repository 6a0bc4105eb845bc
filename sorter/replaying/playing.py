"""Streaming recordings through the service, as a camera would."""

import dataclasses
import logging
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import chain, count
from os import PathLike
from pathlib import Path
from typing import Any, Self

from msgspec.structs import replace

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress, silent
from sorter.recordings.compatibility import check_fit
from sorter.recordings.model_store import as_model
from sorter.recordings.recording import PathName, Recording, as_recording
from sorter.replaying.files import replay_files, write_overview
from sorter.replaying.rerun import Rerun
from sorter.replaying.spreading import on_cluster, on_cores
from sorter.settings.reading import read_settings
from sorter.settings.schema import LineSettings, Link, Sorting
from sorter.sorting.decider import Decider
from sorter.sorting.ejecting.geometry import check_geometry
from sorter.stream.acquisition import Acquisition
from sorter.stream.outputs import Outputs
from sorter.stream.run import Run
from sorter.wire.actuator_link import ActuatorLink, actuator_link
from sorter.wire.publisher import Publisher, publishing
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.lines import now_us
from sorter_drivers.playback import Playback
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.staging import staged_folder
from sorter_models.model import Model

log = logging.getLogger("sorter")


@user_errors()
def replay(
    recordings: Recording | PathName | Iterable[Recording | PathName],
    model: Model | PathName,
    *,
    out: PathName | None = None,
    config: PathName | None = None,
    min_pixels: int | None = None,
    window: int | None = None,
    share: float | None = None,
    threads: int | None = None,
    publish: str | None = None,
    keys: PathName | None = None,
    unencrypted: bool = False,
    wait_subscribers: int = 0,
    rate: float | None = None,
    loop: int = 1,
    actuate: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress = silent,
) -> list[dict[str, Any]]:
    """Sort each recording as a run of its own, and return their summaries.

    The arguments are the options of `sorter replay`.
    """
    if isinstance(recordings, Recording | str | PathLike):
        recordings = [recordings]
    model, opened = as_model(model), [as_recording(recording) for recording in recordings]
    settings = read_settings(Path(config)) if config else None
    if not opened:
        raise SorterError("there is no recording to replay")
    if wait_subscribers and not publish:
        raise SorterError("--wait-subscribers needs an address to wait on; add --publish")
    if actuate and not (settings and settings.ejector and rate):
        raise SorterError(
            "--actuate needs the belt's real pace and an [ejector]; add --rate and --config"
        )
    if settings and settings.ejector:
        check_geometry(settings)
    check_fit(model, opened)
    if model.foreground.kind == "none":
        log.info("the model has no foreground, so there are no votes and no objects")

    chosen = {"min_pixels": min_pixels, "window_lines": window, "share": share, "threads": threads}
    overrides = {key: value for key, value in chosen.items() if value is not None}
    player = _Player(model, settings, overrides, rate, loop, wait_subscribers, progress)
    if (cluster or (jobs or 1) > 1) and (publish or actuate):
        raise SorterError("recordings that are spread out cannot be published or fire valves")
    cores = 1 if publish or actuate or rate else min(jobs or os.cpu_count() or 1, len(opened))
    with ExitStack() as stack:
        if publish:
            link = Link(publish, Path(keys) if keys else None, unencrypted)
            player.publisher = stack.enter_context(publishing(link, lossless=not rate))
        if actuate and settings:
            player.actuator = stack.enter_context(actuator_link(settings.actuator))
        stack.enter_context(player)
        maps = [
            Path(name, f"abundances.{end}")
            for name in folder_names(opened)
            for end in ("hdr", "img")
        ]
        stage = stack.enter_context(staged_folder(Path(out), outdated=maps)) if out else None
        folders = [stage and stage.absolute() / name for name in folder_names(opened)]
        if cluster or cores > 1:
            alone = dataclasses.replace(player, progress=silent)
            work = [
                partial(_play, alone, _portable(r), f) for r, f in zip(opened, folders, strict=True)
            ]
            return (
                on_cluster(work, cluster, progress) if cluster else on_cores(work, cores, progress)
            )
        return list(map(player.play, opened, folders))


@dataclass
class _Player:
    """Plays one run after another. Leaving it sends the last status."""

    model: Model
    settings: LineSettings | None
    overrides: dict[str, Any]
    rate: float | None
    passes: int
    wait_subscribers: int
    progress: Progress
    publisher: Publisher | None = None
    actuator: ActuatorLink | None = None
    run: Run | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if self.run:
            self.run.status.announce_end(error, "finished")

    def play(self, recording: Recording, folder: Path | None) -> dict[str, Any]:
        rerun = Rerun(recording, enabled=self.passes == 1)
        simulator = isinstance(recording.store, SimulatedBelt)
        source = Playback(recording.store, self.rate, self.passes, rerun.timing, simulator)
        settings = self._settings_for(rerun)
        setup = rerun.first_setup(self.model, self.settings.rules if self.settings else None)
        self.progress("Compiling", 0, 0)
        cuts = source.live and not rerun.start
        with ExitStack() as stack:
            wakers = [self.actuator.fileno()] if self.actuator else []
            acquisition = stack.enter_context(Acquisition(source, wakers=wakers))
            acquisition.warm_up()
            decider = Decider(setup, settings, source.format, now_us, cuts=cuts)
            if self.publisher and not self.run:
                self.publisher.await_subscribers(self.wait_subscribers)
            files = None
            if folder:
                files = stack.enter_context(replay_files(folder, self.model, recording))
            outputs = Outputs(self.publisher, self.actuator, files)
            facts = {"recording": recording.name, "simulated": recording.simulated}
            if rerun.start and rerun.start.name:
                facts["name"] = rerun.start.name
            self.run = run = Run(acquisition, decider, settings, outputs, facts, rerun)
            if self.actuator:
                self.progress("Waiting for the actuator", 0, 0)
                run.await_actuator()
            task = f"Sorting {recording.name}"
            run.sort(lambda: self.progress(task, run.tally.lines, source.lines))
        summary = run.status.summary()
        if folder and files:
            self.progress("Drawing the preview", 0, 0)
            overview = (folder, recording, rerun.timing, files.names[1:], summary)
            with ThreadPoolExecutor(1) as pool:
                drawing = pool.submit(
                    write_overview, *overview, voted=self.model.foreground.kind != "none"
                )
                run.wait_until(drawing.done)
            drawing.result()
        return summary

    def _settings_for(self, rerun: Rerun) -> LineSettings:
        """Options come before the settings file, and that before the recorded run's settings."""
        settings = self.settings or LineSettings()
        sorting = settings.sorting or (rerun.start.sorting if rerun.start else Sorting())
        return replace(settings, source=None, sorting=replace(sorting, **self.overrides))


@user_errors()
def _play(player: _Player, recording: Recording, folder: Path | None) -> dict[str, Any]:
    return dataclasses.replace(player).play(recording, folder)  # a cluster's threads share `player`


def _portable(recording: Recording) -> Recording:
    """With paths that hold in another working directory."""
    cube = recording.store
    if not isinstance(cube, Cube):
        return recording
    header = Header(cube.header.path.absolute(), cube.header.fields)
    return dataclasses.replace(
        recording, store=dataclasses.replace(cube, header=header, path=cube.path.absolute())
    )


def folder_names(recordings: list[Recording]) -> list[str]:
    """Each recording's folder under the output folder. A single one needs none."""
    if len(recordings) == 1:
        return [""]
    names: dict[str, str] = {}
    for recording in recordings:
        candidates = chain([recording.name], (f"{recording.name}-{number}" for number in count(2)))
        name = next(name for name in candidates if name.casefold() not in names)
        names[name.casefold()] = name
    return list(names.values())
