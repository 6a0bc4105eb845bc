"""`sorter teach`"""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sorter.cli.console import open_browser

log = logging.getLogger("sorter")


def teach(
    folder: Annotated[
        Path,
        Argument(
            exists=True, file_okay=False, help="With the recordings; masks and models go there."
        ),
    ],
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help="[default: 8080]")
    ] = None,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Off loopback, give a token.")
    ] = "127.0.0.1",
    token_file: Annotated[Path | None, Option(metavar="FILE", help="Holds the token.")] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Do not open the page.")] = False,
) -> None:
    """Label recordings and train in the browser."""
    from sorter.settings.schema import Dashboard
    from sorter.web.http.access import listen
    from sorter.web.server import serve

    server, access, url = listen(Dashboard(host=host, port=port, token_file=token_file))
    log.info("the teaching page is at %s", url)
    if not no_browser:
        open_browser(url)
    with server:
        serve(server, access, folder, None)
