"""`sorter run`"""

import signal

from sorter.cli import options
from sorter.cli.console import logging_in_background, print_json, print_summary
from sorter.cli.signals import on_stop


def run(
    line: options.LineFile,
    wait_subscribers: options.WaitSubscribers = 0,
    as_json: options.Json = False,
) -> None:
    """Run a sorting line. `sorter control` acts on it, and SIGHUP reads its files again."""
    from sorter.live.requests import Requests
    from sorter.live.running import run_line

    requests = Requests()
    on_stop(lambda: setattr(requests, "stop", True))
    signal.signal(signal.SIGHUP, lambda *_: setattr(requests, "reload", True))
    with logging_in_background():
        summary = run_line(line, requests, wait_subscribers)
    (print_json if as_json else print_summary)(summary)
