"""The `sorter` command. Commands parse and print; each imports what it needs when it runs."""

import io
import signal
import sys
from typing import Annotated, Any

import typer

from sorter.cli import (
    actuator,
    adapt,
    bench,
    calibrate,
    cameras,
    cluster,
    control,
    convert,
    demo,
    evaluate,
    info,
    keys,
    listen,
    number,
    record,
    replay,
    run,
    simulate,
    summary,
    teach,
    train,
)
from sorter.cli.command import Command
from sorter.cli.console import start_logging
from sorter_drivers.collector import collect_seldom

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_SPECIAL: dict[object, dict[str, Any]] = {
    train.train: {"cls": train.TrainCommand},
    # So that a value may be negative.
    control.control: {"help": control.HELP, "context_settings": {"ignore_unknown_options": True}},
}
for command in (
    demo.demo,
    simulate.simulate,
    info.info,
    convert.convert,
    cluster.cluster,
    teach.teach,
    number.number,
    train.train,
    evaluate.evaluate,
    adapt.adapt,
    replay.replay,
    cameras.cameras,
    calibrate.calibrate,
    record.record,
    run.run,
    control.control,
    actuator.actuator,
    keys.keys,
    listen.listen,
    summary.summary,
    bench.bench,
):
    app.command(**{"cls": Command, **_SPECIAL.get(command, {})})(command)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("pushbroom-sorter"))
        raise typer.Exit


@app.callback()
def _sorter(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Real-time hyperspectral sorting. Try `sorter demo` first."""


def main() -> None:
    collect_seldom()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a class name must not fail in an ASCII locale
        sys.stdout.reconfigure(errors="backslashreplace")
    for kind in (signal.SIGTERM, signal.SIGHUP):  # unwind, as for Ctrl-C
        if signal.getsignal(kind) == signal.SIG_DFL:
            signal.signal(kind, lambda caught, _: sys.exit(128 + caught))
    execute(sys.argv[1:])


def execute(arguments: list[str]) -> None:
    """Run one command, which ends in `SystemExit`."""
    start_logging()
    try:
        app(arguments, prog_name="sorter")
    except Exception as error:
        from sorter.errors import SorterError

        if not isinstance(error, SorterError):
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)
