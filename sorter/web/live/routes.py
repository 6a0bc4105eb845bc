"""The routes of a running line."""

from typing import Any

import msgspec
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route

from sorter.errors import SorterError
from sorter.web.http.replies import ORIGIN, Query, route, with_bytes
from sorter.web.live.line_watch import LineWatch
from sorter.web.live.metrics import exposition
from sorter.web.live.object_log import summary_csv
from sorter.wire import control


def live_routes(watch: LineWatch) -> list[Route]:
    def news(query: Query, _: bytes) -> Response:
        if query.get("hold") == "true":
            watch.gallery.hold()
        return with_bytes(*watch.news(int(query["line"]), int(query["object"])))

    def overview(query: Query, _: bytes) -> Any:
        return watch.command(control.Describe(), query[ORIGIN])

    def command(query: Query, body: bytes) -> Any:
        wanted: control.Command = msgspec.json.decode(body, type=control.Command)
        if isinstance(wanted, control.Model | control.Save):  # its path could lead anywhere
            raise SorterError("choose a model on the teaching page")
        return watch.command(wanted, query[ORIGIN])

    def preview(query: Query, _: bytes) -> Any:
        threshold = int(query["rule"]) - 1, query["key"], float(query["value"])
        return watch.preview.of(watch.scenery.rules, *threshold)

    def spectrum(query: Query, _: bytes) -> Any:
        return watch.spectrum(int(query["line"]), int(query["pixel"]))

    def metrics(*_: object) -> Response:
        return Response(exposition(watch.status, watch.fresh), media_type=CONTENT_TYPE_LATEST)

    def healthy(*_: object) -> Response:
        return PlainTextResponse(*(("ok", 200) if watch.fresh else ("the sorter is silent", 503)))

    def ready(*_: object) -> Response:
        is_ready = watch.fresh and watch.status["ready"]
        return PlainTextResponse(*(("ready", 200) if is_ready else ("not ready", 503)))

    def summary(query: Query, _: bytes) -> Response:
        if not watch.wiring.object_log:
            raise SorterError("there is no object log; set `object_log` under [dashboard]")
        text = summary_csv(watch.wiring.object_log, query.get("from"), query.get("to"))
        return Response(text.encode("utf-8-sig"), media_type="text/csv")

    return [
        route("GET", "/api/live", news),
        route("GET", "/api/overview", overview),
        route("POST", "/api/control", command),
        route("GET", "/api/preview", preview),
        route("GET", "/api/model", lambda *_: watch.scenery.model),
        route("GET", "/api/spectrum", spectrum),
        route("GET", "/metrics", metrics),
        route("GET", "/healthz", healthy),
        route("GET", "/readyz", ready),
        route("GET", "/summary.csv", summary),
    ]
