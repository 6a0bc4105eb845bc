"""`sorter replay`: checking what is asked, and handing each recording to a player."""

import dataclasses
import os
from collections.abc import Iterable
from contextlib import ExitStack
from functools import partial
from itertools import chain, count
from os import PathLike
from pathlib import Path
from typing import Any

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress, silent
from sorter.recordings.recording import PathName, Recording, as_recording
from sorter.replaying.player import Player
from sorter.replaying.spreading import on_cluster, on_cores
from sorter.replaying.wishes import Wishes
from sorter.settings.reading import read_settings
from sorter.settings.saved import read_saved, with_saved
from sorter.settings.schema import LineSettings, Link
from sorter.teaching.labelled import MaskNames, gather
from sorter.wire.actuator_link import actuator_link
from sorter.wire.control import state_folders
from sorter.wire.publisher import publishing
from sorter_drivers.cubes.masks import Mask
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.staging import staged_folder
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.model import Model

_OPTIONAL_FILES = (
    *("abundances.hdr", "abundances.img", "objects.hdr", "objects.img"),
    *("trade-off.png", "trade-off.csv"),
)


@user_errors()
def replay(
    recordings: Recording | PathName | Iterable[Recording | PathName],
    model: Model | PathName | None = None,
    *,
    out: PathName | None = None,
    config: PathName | None = None,
    recipe: str | None = None,
    min_pixels: int | None = None,
    window: int | None = None,
    share: float | None = None,
    threads: int | None = None,
    object_pixels: int | None = None,
    object_map: bool = False,
    truth: PathName | Iterable[PathName] = (),
    mask_names: MaskNames = None,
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
    settings = _read_config(Path(config), recipe) if config else None
    if recipe is not None and not settings:
        raise SorterError("--recipe needs the file that has it; add --config")
    opened = [as_recording(recording) for recording in recordings]
    truths = _truths(truth, mask_names, opened, settings, loop)
    if object_map and not out:
        raise SorterError("--object-map needs a folder to write into; add --out")
    if not opened:
        raise SorterError("there is no recording to replay")
    if wait_subscribers and not publish:
        raise SorterError("--wait-subscribers needs an address to wait on; add --publish")
    if actuate and not (settings and settings.ejector and rate):
        raise SorterError(
            "--actuate needs the belt's real pace and an [ejector]; add --rate and --config"
        )
    chosen = {"min_pixels": min_pixels, "window_lines": window, "share": share, "threads": threads}
    chosen["object_pixels"] = object_pixels
    overrides = {key: value for key, value in chosen.items() if value is not None}
    wishes = Wishes.read(model, settings, recipe, overrides, opened)
    player = Player(wishes, rate, loop, wait_subscribers, progress, object_map)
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
        maps = [Path(name, file) for name in folder_names(opened) for file in _OPTIONAL_FILES]
        stage = stack.enter_context(staged_folder(Path(out), outdated=maps)) if out else None
        folders = [stage and stage.absolute() / name for name in folder_names(opened)]
        if cluster or cores > 1:
            alone = dataclasses.replace(player, progress=silent)
            work = [
                partial(_play, alone, _portable(recording), folder, mask)
                for recording, folder, mask in zip(opened, folders, truths, strict=True)
            ]
            return (
                on_cluster(work, cluster, progress) if cluster else on_cores(work, cores, progress)
            )
        return list(map(player.play, opened, folders, truths))


def _read_config(path: Path, recipe: str | None) -> LineSettings:
    """With the recipes that its line's teaching page has saved."""
    settings = read_settings(path)
    state = next((at for at in state_folders(path, settings.state) if os.access(at, os.R_OK)), None)
    if state and (settings.model or settings.recipes or recipe):
        return with_saved(settings, read_saved(state))
    return settings


def _truths(
    paths: PathName | Iterable[PathName],
    names: MaskNames,
    recordings: list[Recording],
    settings: LineSettings | None,
    passes: int,
) -> list[Mask | None]:
    if not (masks := [paths] if isinstance(paths, str | PathLike) else list(paths or ())):
        return [None] * len(recordings)
    if not (settings and settings.ejector):
        raise SorterError("--truth needs the nozzles; add a --config with [belt] and [ejector]")
    if len(masks) != len(recordings):
        raise SorterError(
            f"each recording needs one --truth; there are {len(recordings)} and {len(masks)}"
        )
    if passes > 1:
        raise SorterError("a mask is the truth for one pass; leave out --loop")
    labelled = gather(zip(recordings, masks, strict=True), (), None, names, silent)
    for item, path in zip(labelled, masks, strict=True):
        if set(item.mask.names) <= {BACKGROUND_NAME}:
            raise SorterError(f"the mask {path} labels no goods, so they have no outcome")
    return [item.mask for item in labelled]


@user_errors()
def _play(
    player: Player, recording: Recording, folder: Path | None, truth: Mask | None
) -> dict[str, Any]:
    own = dataclasses.replace(player)  # a cluster's threads share `player`
    return own.play(recording, folder, truth)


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
