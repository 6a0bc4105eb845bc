"""The web server, with or without a running line."""

import asyncio
import logging
import os
import socket
import threading
from multiprocessing.connection import Connection
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.responses import FileResponse
from starlette.routing import BaseRoute, Mount, Router
from starlette.staticfiles import StaticFiles
from starlette.types import Receive, Scope, Send

from sorter.pictures.colours import PALETTE
from sorter.web.history.routes import history_routes
from sorter.web.http.access import Access
from sorter.web.http.guard import Guard
from sorter.web.http.replies import route
from sorter.web.live.belt_view import Scenery
from sorter.web.live.line_watch import LineWatch, Wiring
from sorter.web.live.routes import live_routes

_STATIC = Path(__file__).with_name("static")


class _Teaching:
    """Its routes are loaded at their first use, so that the dashboard starts without numba."""

    def __init__(self, folder: Path, watch: LineWatch | None) -> None:
        self._folder, self._watch, self._lock = folder, watch, asyncio.Lock()
        self._router: Router | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async with self._lock:
            self._router = self._router or await asyncio.to_thread(self._load)
        await self._router(scope, receive, send)

    def _load(self) -> Router:
        from sorter.web.teaching.routes import TeachingRoutes

        return Router(TeachingRoutes(self._folder, self._watch).routes(), redirect_slashes=False)


def serve(server: socket.socket, access: Access, folder: Path, watch: LineWatch | None) -> None:
    routes: list[BaseRoute] = [
        route(
            "GET", "/", lambda *_: FileResponse(_STATIC / ("live.html" if watch else "teach.html"))
        ),
        route("GET", "/teach", lambda *_: FileResponse(_STATIC / "teach.html")),
        route("GET", "/batch", lambda *_: FileResponse(_STATIC / "batch.html")),
        route("GET", "/api/palette", lambda *_: PALETTE.tolist()),
        *(live_routes(watch) if watch else ()),
        *(history_routes(watch.keeper.history, watch.keeper.flush) if watch else ()),
        Mount("/api/teach", _Teaching(folder, watch)),
        Mount("/static", StaticFiles(directory=_STATIC)),
    ]
    logging.getLogger("sorter").setLevel(logging.ERROR)  # the pages show what matters
    config = uvicorn.Config(
        Guard(Starlette(routes=routes), access),
        log_level="error",
        lifespan="off",
        ws="none",
        proxy_headers=False,  # they would let a client say who it is
        timeout_graceful_shutdown=1,
    )
    uvicorn.Server(config).run([server])


def serve_line(
    owner: Connection, descriptor: int, access: Access, folder: Path, wiring: Wiring
) -> None:
    """As a `Worker`'s job. The owner sends the scenery, then what `LineWatch` takes."""
    scenery: Scenery | None = owner.recv()
    if not scenery:
        return
    os.nice(10)
    watch = LineWatch(owner, wiring, scenery)
    arguments = (socket.socket(fileno=descriptor), access, folder, watch)
    threading.Thread(target=serve, args=arguments, daemon=True).start()
    watch.follow()
