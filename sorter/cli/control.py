"""`sorter control`"""

import logging
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sorter.cli import options
from sorter.cli.console import counts_text, print_json

log = logging.getLogger("sorter")

_USAGE = {
    "status": "Say how the line is doing.",
    "recipe NAME": "Change the product.",
    "pause": "Sort on, but fire nothing.",
    "resume": "Fire again.",
    "threshold RULE KEY VALUE": "Move a rule's threshold; RULE is its name or number.",
    "set KEY VALUE": "Tune the aim, a margin, a delay or the least area.",
    "model FILE": "Use another model in this recipe.",
    "dark": "Take a dark reference; cover the lens, unless it has a shutter.",
    "white": "Take a white reference, of the panel under the camera.",
    "valve CHANNEL": "Open one valve for a tenth of a second.",
    "start-batch NAME": "Start a batch, which ends any other.",
    "end-batch": "End it.",
    "keep": "Save the newest minutes of the recording.",
    "changes": "List the last changes.",
    "undo [NUMBER]": "Take back that change, or the last.",
}
HELP = "Act on a running line. It returns once that has happened.\n\n\b\n" + "\n".join(
    f"{usage:<26}{text}" for usage, text in _USAGE.items()
)


def control(
    line: options.LineFile,
    words: Annotated[list[str], Argument(metavar="ACTION...", show_default=False)],
    panel_reflectance: Annotated[
        float | None,
        Option(metavar="R", min=0.01, max=1, help="Of the white panel. [default: as before]"),
    ] = None,
    as_json: options.Json = False,
) -> None:
    from sorter.errors import PassingError
    from sorter.wire.control import ask, find_state
    from sorter_drivers.lines import now_us

    command, folder = _command(words, panel_reflectance), find_state(line)
    answer = ask(folder, command)
    if words[0] == "status" and (silent_s := (now_us() - answer["t_us"]) / 1e6) > 2:
        raise PassingError(f"the line has not responded for {silent_s:.0f} s")
    if as_json:
        print_json(answer["changes"] if words[0] == "changes" else answer)
    elif words[0] == "status":
        _print_status(answer, ask(folder, _command(["changes"], None)))
    elif words[0] == "changes":
        for change in reversed(answer["changes"]):
            time = f"{datetime.fromisoformat(change['utc']).astimezone():%Y-%m-%d %H:%M:%S}"
            print(f"{change['number']:>4}  {time}  {change['origin']}: {change['text']}")
    else:
        print(answer["done"][0].upper() + answer["done"][1:] + ".")
    if answer.get("warning"):
        log.warning("%s", answer["warning"])


def _command(words: list[str], panel_reflectance: float | None) -> Any:
    from sorter.wire import control

    if panel_reflectance and words != ["white"]:
        raise typer.BadParameter("--panel-reflectance goes with `white`")
    match words:
        case ["status"]:
            return control.Status()
        case ["changes"]:
            return control.Describe()
        case ["recipe", name]:
            return control.Recipe(name)
        case ["pause" | "resume" as action]:
            return control.Pause(action == "pause")
        case ["threshold", rule, key, text] if not isinstance(value := _value(text), str):
            return control.Threshold(rule, key, value)
        case ["set", key, text]:
            return control.Tune(key, _value(text))
        case ["model", file]:
            return control.Model(str(Path(file).absolute()))
        case ["dark"]:
            return control.Reference("dark")
        case ["white"]:
            return control.Reference("white", panel_reflectance)
        case ["valve", channel] if channel.isdecimal():
            return control.Valve(int(channel))
        case ["start-batch", name]:
            return control.Batch(name)
        case ["end-batch"]:
            return control.Batch(None)
        case ["keep"]:
            return control.Keep()
        case ["undo"]:
            return control.Undo()
        case ["undo", number] if number.isdecimal() and int(number):
            return control.Undo(int(number))
    meant = [usage for usage in _USAGE if usage.split()[0] == words[0]]
    raise typer.BadParameter(
        f"write it as `{meant[0]}`, with a decimal point in numbers and quotes around spaces"
        if meant
        else f"{words[0]!r} is none of {', '.join(usage.split()[0] for usage in _USAGE)}"
    )


def _value(text: str) -> float | str:
    with suppress(ValueError):
        if abs(number := float(text)) < 1e15:
            return number
    return text


def _print_status(status: dict[str, Any], overview: dict[str, Any]) -> None:
    state = "paused" if status["paused"] else "sorting" if status["ready"] else "not ready"
    rehearsal = f" (a rehearsal: {', '.join(status['rehearsal'])})" * bool(status["rehearsal"])
    print(f"{status['name']}: {state}{rehearsal}")
    if status["recipe"]:
        print(f"recipe:   {status['recipe']}, of {', '.join(overview['recipes'])}")
    if status["batch"]:
        print(f"batch:    {status['batch']}")
    print(f"lines:    {status['lines_sorted']:,} sorted, {status['lines_lost']:,} lost")
    print(f"objects:  {counts_text(status['objects_by_action']) or 'none'}")
    for number, rule in enumerate(overview["rules"], 1):
        print(f"{f'rule {number}:':<10}" + ", ".join(f"{k} = {v}" for k, v in rule["rule"].items()))
    tuned = {key: both for key, both in overview["tuning"].items() if len({*both.values()}) > 1}
    for key, both in tuned.items():
        print(f"tuned:    {key} = {both['value']}; line.toml has {both['written']}")
    for alarm in status["alarms"].values():
        print(f"alarm:    {alarm}")
