"""`sorter listen`"""

import json
import logging
from typing import Annotated

import typer
from typer import Argument, Option

from sorter import defaults
from sorter.cli import options

log = logging.getLogger("sorter")

_TOPICS = ("line", "object", "eject", "status")


def listen(
    address: Annotated[str, Argument(help="Where the sorter publishes.")] = defaults.ADDRESS,
    topics: Annotated[
        list[str] | None,
        Option("--topic", metavar="|".join(_TOPICS), help="Repeatable. [default: all]"),
    ] = None,
    labels: Annotated[bool, Option("--labels", help="Print each line's labels too.")] = False,
    follow: Annotated[bool, Option("--follow", help="Go on after a run has ended.")] = False,
    keys: options.Keys = None,
    unencrypted: options.Unencrypted = False,
) -> None:
    """Print a sorter's messages, one JSON object a line."""
    from sorter.settings.schema import Link
    from sorter.wire import subscriber

    if unknown := set(topics or ()) - set(_TOPICS):
        raise typer.BadParameter(f"--topic is one of {', '.join(_TOPICS)}; not {unknown.pop()!r}")
    log.info("listening to %s", address)
    for message in subscriber.listen(
        Link(address, keys, unencrypted), topics or _TOPICS, follow=follow
    ):
        if not labels:
            message.pop("labels", None)
        print(json.dumps(message), flush=True)
