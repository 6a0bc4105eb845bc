"""The routes of trends, alarms and batches."""

import time
from collections.abc import Callable
from typing import Any

from starlette.responses import Response
from starlette.routing import Route

from sorter.web.history.batches import report, report_csv
from sorter.web.history.store import History
from sorter.web.history.trends import trends
from sorter.web.http.replies import ORIGIN, Handler, Query, route

_LISTED = 200
_UNSEEN = "kind = 'alarm' AND acknowledged IS NULL"


def history_routes(history: History, catch_up: Callable[[], None]) -> list[Route]:
    def alarms(*_: object) -> Any:
        with history.transaction():
            [unseen] = history.rows(f"SELECT count(*) AS count FROM events WHERE {_UNSEEN}")
            newest = "SELECT * FROM events WHERE kind = 'alarm' ORDER BY id DESC LIMIT ?"
            return {"unseen": unseen["count"], "alarms": history.rows(newest, _LISTED)}

    def acknowledge(query: Query, _: bytes) -> None:
        """Those from `first` to `last`, so that one that has just come is not among them."""
        with history.transaction():
            history.rows(
                "UPDATE events SET acknowledged = ?, acknowledged_by = ? "
                f"WHERE {_UNSEEN} AND id BETWEEN ? AND ?",
                *(time.time(), query[ORIGIN], _id(query["first"]), _id(query["last"])),
            )

    def batches(*_: object) -> Any:
        with history.transaction():
            newest = "SELECT id, name, started, ended FROM batches ORDER BY id DESC LIMIT ?"
            return history.rows(newest, _LISTED)

    def table(query: Query, _: bytes) -> Response:
        text = report_csv(report(history, id := _id(query["id"])))
        named = {"content-disposition": f'attachment; filename="batch-{id}.csv"'}
        return Response(text.encode("utf-8-sig"), media_type="text/csv", headers=named)

    def fresh(handler: Handler) -> Handler:
        def handle(query: Query, body: bytes) -> Any:
            catch_up()
            return handler(query, body)

        return handle

    readers: dict[str, Handler] = {
        "/api/trends": lambda query, _: trends(history, query["span"], time.time()),
        "/api/alarms": alarms,
        "/api/batches": batches,
        "/api/batch": lambda query, _: report(history, _id(query["id"])),
        "/batch.csv": table,
    }
    return [
        *(route("GET", path, fresh(handler)) for path, handler in readers.items()),
        route("POST", "/api/acknowledge", acknowledge),
    ]


def _id(text: str) -> int:
    return max(0, min(int(text), 2**62))
