"""`sorter actuator`"""

import re
from typing import Annotated

import typer
from typer import Option

from sorter.cli import options
from sorter.cli.console import counts_text, logging_in_background
from sorter.cli.signals import stop_flag


def actuator(
    line: options.LineFile,
    test: Annotated[bool, Option("--test", help="Open each valve in turn, then end.")] = False,
    channels: Annotated[
        str | None, Option(metavar="0-7,12", help="The valves to test. [default: all]")
    ] = None,
    pulse_ms: Annotated[int, Option(metavar="N", min=1, max=10_000, help="Of a test pulse.")] = 100,
    pause_ms: Annotated[int, Option(metavar="N", min=1, help="Between test pulses.")] = 400,
) -> None:
    """Run the reject controller, which fires the valves for a sorter."""
    from sorter.actuator.service import serve
    from sorter.actuator.valve_test import try_valves
    from sorter.settings.reading import read_settings, required

    settings = read_settings(line)
    required(settings.ejector, "[ejector]", line)
    if test:
        try_valves(
            settings,
            _numbers(channels),
            pulse_ms,
            pause_ms,
            lambda n: print("channel", n, flush=True),
        )
    elif channels:
        raise typer.BadParameter("--channels goes with --test")
    else:
        with logging_in_background():
            report = serve(settings, stop_flag())
        print("Valves shut. In the sorter's last run:", counts_text(report.counts))


def _numbers(text: str | None) -> list[int]:
    numbers: list[int] = []
    for part in text.split(",") if text else ():
        span = re.fullmatch(r"(\d{1,5})(?:-(\d{1,5}))?", part.strip())
        if not span or int(span[2] or span[1]) < int(span[1]):
            raise typer.BadParameter("write --channels like 0-7,12")
        numbers += range(int(span[1]), int(span[2] or span[1]) + 1)
    return numbers
