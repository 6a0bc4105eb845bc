"""The routes of the teaching page.

They reach models through `sorter`'s lazy names: the dashboard starts without importing numba.
"""

import re
from dataclasses import asdict
from typing import Any

import msgspec
import numpy as np
from starlette.responses import Response
from starlette.routing import Route

import sorter
from sorter.errors import SorterError
from sorter.progress import silent
from sorter.web.http.replies import ORIGIN, Query, route, with_bytes
from sorter.web.live.line_watch import LineWatch
from sorter.web.teaching.lessons import Teacher
from sorter.web.teaching.workspace import MAX_LINES, Workspace, scans_of
from sorter.wire import control
from sorter_drivers.lines import read_blocks


class TeachingRoutes:
    def __init__(self, workspace: Workspace, watch: LineWatch | None) -> None:
        self._files, self._watch, self._teacher = workspace, watch, Teacher()

    def routes(self) -> list[Route]:
        return [
            route("GET", "/api/teach/state", self._state),
            route("GET", "/api/teach/picture", self._picture),
            route("GET", "/api/teach/mask", self._mask),
            route("PUT", "/api/teach/mask", self._keep_mask),
            route("GET", "/api/teach/objects", self._objects),
            route("GET", "/api/teach/clusters", self._clusters),
            route("POST", "/api/teach/train", self._train),
            route("GET", "/api/teach/lesson", lambda *_: asdict(self._teacher.lesson)),
            route("GET", "/api/teach/overlay", self._overlay),
            route("POST", "/api/teach/save", self._save),
            route("POST", "/api/teach/capture", self._capture),
            route("POST", "/api/teach/reject", self._keep_reject),
            route("POST", "/api/teach/use", self._use),
        ]

    def _state(self, *_: object) -> Any:
        from sorter_models.classifiers import CLASSIFIERS

        return {
            "recordings": self._files.recordings(),
            "models": self._files.models(),
            "classifiers": ["auto", *CLASSIFIERS],
            "line": self._watch and self._watch.scenery.model,
        }

    def _picture(self, query: Query, _: bytes) -> Response:
        return Response(self._files.picture(query["name"]), media_type="image/png")

    def _mask(self, query: Query, _: bytes) -> Response:
        revision = self._files.mask_revision(query["name"])
        classes, labels = self._files.read_mask(query["name"])
        note = self._files.calibration_note(query["name"])
        return with_bytes(
            {"classes": classes, "revision": revision, "note": note}, labels.tobytes()
        )

    def _keep_mask(self, query: Query, body: bytes) -> str:
        names, _, labels = body.partition(b"\n")
        classes = msgspec.json.decode(names, type=list[str])
        return self._files.write_mask(query["name"], classes, labels, query["revision"])

    def _objects(self, query: Query, _: bytes) -> Response:
        return with_bytes({}, self._files.regions(query["name"]).tobytes())

    def _clusters(self, query: Query, _: bytes) -> Response:
        from sorter.teaching.clustering import propose

        count = min(max(2, int(query["count"])), 12)
        return with_bytes(
            {}, propose(self._files.open(query["name"]), count, (), 0, silent)[0].tobytes()
        )

    def _train(self, query: Query, body: bytes) -> None:
        names = msgspec.json.decode(body, type=list[str])
        split = query.get("split", "true") == "true"
        self._teacher.start(scans_of(self._files, names), query["classifier"], split)

    def _overlay(self, query: Query, _: bytes) -> Response:
        recording = self._files.open(query["name"])
        pipeline = sorter.Pipeline(self._trained(), recording.calibration, object_pixels=0)
        labels = np.concatenate(
            [pipeline.feed(block).pixels for block in read_blocks(recording.store)]
        )
        return with_bytes({"classes": self._trained().classes}, labels.tobytes())

    def _save(self, query: Query, _: bytes) -> Any:
        name = query["name"].strip().removesuffix(".model")
        if not re.fullmatch(r"\w[\w .-]{0,99}", name):
            raise SorterError("a model's name has letters, digits, spaces, dots and hyphens")
        if (path := self._files.inside(f"{name}.model")).exists():
            raise SorterError(f"{path.name} exists already; choose another name")
        sorter.save_model(self._trained(), path)
        return path.name

    def _capture(self, query: Query, _: bytes) -> Any:
        return self._files.capture(self._line(), min(max(1, int(query["lines"])), MAX_LINES))

    def _use(self, query: Query, _: bytes) -> None:
        """Without a name, it goes back to the model before."""
        path = self._files.inside(query["name"]) if "name" in query else None
        if path:
            sorter.Pipeline(
                path, self._line().scenery.calibration
            )  # refuses a misfit, and compiles
        self._line().command(control.Model(str(path) if path else None), query[ORIGIN])

    def _keep_reject(self, query: Query, _: bytes) -> Any:
        if not (piece := self._line().gallery.pieces.get(int(query["id"]))):
            raise SorterError("that piece is no longer kept; press Hold, and choose again")
        return self._files.keep_piece(piece, int(query["id"]))

    def _trained(self) -> "sorter.Model":
        if not self._teacher.model:
            raise SorterError("there is no new model yet; train one first")
        return self._teacher.model

    def _line(self) -> LineWatch:
        if not self._watch:
            raise SorterError("no line is running here; use the teaching page of `sorter run`")
        return self._watch
