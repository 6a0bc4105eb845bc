"""Talking to the pages of a sorter that a test has started."""

import http.client
from contextlib import closing, contextmanager

from tests.support import SORTER, free_port, started, wait_until


def request(port, path, method="GET", body=None, **headers):
    """The status code and the body, or 0 while nothing listens. Underscores become hyphens."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as link:
        try:
            link.request(method, path, body, {k.replace("_", "-"): v for k, v in headers.items()})
            reply = link.getresponse()
        except ConnectionError:
            return 0, b""
        return reply.status, reply.read()


def write_line(folder, recording, model, *tables, dashboard=()):
    """A line that replays a recording over and over. Returns the dashboard's port."""
    port = free_port()
    rows = [
        f'name = "line <b>\\"1\\"</b>"\nmodel = "{model}"',
        f'[source]\nkind = "replay"\nrecording = "{recording}"\nloop = 100000',
        f"[publish]\naddress = {free_port()}",
        *tables,
        f"[dashboard]\nport = {port}",
        *dashboard,
    ]
    (folder / "line.toml").write_text("\n".join(rows))
    return port


@contextmanager
def running(folder, port):
    with started(*SORTER, "run", folder / "line.toml") as process:
        wait_until(lambda: process.poll() or request(port, "/healthz")[0] == 200)
        assert process.poll() is None, process.stderr.read()
        yield process
        process.terminate()
        assert "Traceback" not in process.communicate()[1]


def too_small_for_gloves(page):
    """The texts of the buttons and tabs in sight that are under 44 pixels high or wide."""
    return page.locator("button:visible, nav a:visible").evaluate_all(
        """all => all.filter(e => e.offsetWidth && Math.min(e.offsetWidth, e.offsetHeight) < 44)
            .map(e => e.textContent)"""
    )
