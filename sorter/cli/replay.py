"""`sorter replay`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from sorter import defaults
from sorter.cli import options
from sorter.cli.console import (
    print_json,
    print_outcome,
    print_summary,
    print_table,
    progress_display,
)

if TYPE_CHECKING:
    from sorter.replaying.comparing import Change


def replay(
    recordings: Annotated[
        list[Path], Argument(metavar="RECORDING...", help="Headers, data files or capture folders.")
    ],
    model: Annotated[
        Path | None,
        Option(
            metavar="MODEL",
            help="From `sorter train`. [default: that of --config, or the recorded run's]",
        ),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write label images, objects and a preview.")
    ] = None,
    config: Annotated[
        Path | None, Option(metavar="line.toml", help="Take the belt, ejector and rules from it.")
    ] = None,
    recipe: Annotated[
        str | None, Option(metavar="NAME", help="Of --config. [default: those that were recorded]")
    ] = None,
    dark: options.Dark = None,
    white: options.White = None,
    min_pixels: options.MinPixels = None,
    window: options.Window = None,
    share: options.Share = None,
    threads: options.Threads = None,
    object_pixels: options.ObjectPixels = None,
    object_map: Annotated[
        bool, Option("--object-map", help="Also write objects.hdr: each pixel's object id plus 1.")
    ] = False,
    truth: Annotated[
        list[Path] | None,
        Option(
            metavar="MASK", help="True classes, to say what lands in each bin. One a recording."
        ),
    ] = None,
    mask_names: options.MaskNames = None,
    publish: Annotated[
        str | None, Option(metavar="ADDRESS", help=f"Publish on ZeroMQ, as at {defaults.ADDRESS}.")
    ] = None,
    keys: options.Keys = None,
    unencrypted: options.Unencrypted = False,
    wait_subscribers: options.WaitSubscribers = 0,
    rate: Annotated[
        float | None,
        Option(metavar="LINES_PER_SECOND", help="Keep a camera's pace. [default: flat out]"),
    ] = None,
    loop: Annotated[int, Option(metavar="N", help="Passes in all, as one stream.")] = 1,
    actuate: Annotated[
        bool, Option("--actuate", help="Fire the valves of `sorter actuator`.")
    ] = False,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Recordings at a time. [default: one a core]")
    ] = None,
    cluster: Annotated[
        str | None,
        Option(metavar="ADDRESS", help="Spread them over this Dask scheduler's workers."),
    ] = None,
    compare: Annotated[
        Path | None, Option(metavar="EARLIER_OUT", help="List the objects decided otherwise there.")
    ] = None,
    tolerance: Annotated[
        float,
        Option(metavar="SHARE", min=0, max=1, help="Of the objects; more changes exit with 3."),
    ] = 0,
    as_json: options.Json = False,
) -> None:
    """Stream recordings through the sorter, line by line."""
    import sorter
    from sorter.replaying.comparing import changes, read_objects
    from sorter.replaying.playing import folder_names
    from sorter_drivers.scratch import scratch_folder

    if out and compare and out.resolve() == compare.resolve():
        raise typer.BadParameter("--out would replace the results of --compare; choose another")
    opened = [sorter.open_recording(path, dark=dark, white=white) for path in recordings]
    names = folder_names(opened)
    earlier = read_objects(compare, names) if compare else None
    with progress_display() as progress, scratch_folder() as scratch:
        folder = out or (scratch if compare else None)
        summaries = sorter.replay(
            opened,
            model,
            out=folder,
            config=config,
            recipe=recipe,
            min_pixels=min_pixels,
            window=window,
            share=share,
            threads=threads,
            object_pixels=object_pixels,
            object_map=object_map,
            truth=truth or (),
            mask_names=options.for_each("--mask-names", mask_names, 1, "set of masks")[0],
            publish=publish,
            wait_subscribers=wait_subscribers,
            rate=rate,
            loop=loop,
            keys=keys,
            unencrypted=unencrypted,
            actuate=actuate,
            jobs=jobs,
            cluster=cluster,
            progress=progress,
        )
        changed, total = (
            changes(earlier, read_objects(folder, names)) if earlier and folder else ([], 0)
        )
    if as_json:
        listed = [change._asdict() for change in changed]
        print_json({"summaries": summaries, "changes": listed} if compare else summaries)
    else:
        for summary in summaries:
            print_summary(summary)
            if truth:
                print_outcome(summary["outcome"], summary["figures"])
        if out:
            print(f"Results are in {out}; look at {out / names[0] / 'preview.png'} first.")
        if out and (out / names[0] / "trade-off.png").exists():
            print(f"{out / names[0] / 'trade-off.png'} shows what other settings would do.")
        if changed:
            _print_changes(changed)
        if compare:
            print(f"{len(changed):,} of {total:,} objects are decided otherwise than in {compare}.")
    if len(changed) > tolerance * total:
        raise typer.Exit(3)


def _print_changes(changes: list["Change"]) -> None:
    def with_novelty(decision: str, novelty: float | None) -> str:
        return decision if novelty is None else f"{decision} (novelty {novelty})"

    rows = [
        (*place, with_novelty(before, novelty_before), with_novelty(after, novelty_after))
        for *place, before, after, novelty_before, novelty_after in changes
    ]
    print_table([("recording", "line", "pixel", "before", "now"), *rows])
