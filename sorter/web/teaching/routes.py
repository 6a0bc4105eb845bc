"""The routes of the teaching page, under /api/teach."""

import re
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from starlette.responses import Response
from starlette.routing import Route

from sorter.errors import SorterError, user_errors
from sorter.progress import silent
from sorter.recordings.model_store import save_model
from sorter.settings.recipes import check_name
from sorter.settings.saved import file_stem, recipe_text
from sorter.settings.schema import ACCEPT, LineSettings
from sorter.sorting.pipeline import Pipeline
from sorter.teaching.clustering import propose
from sorter.web.http.replies import ORIGIN, Handler, Query, route, with_bytes
from sorter.web.live.line_watch import LineWatch
from sorter.web.teaching import capturing, results
from sorter.web.teaching.classes import ClassEditor
from sorter.web.teaching.lessons import Teacher
from sorter.web.teaching.notebook import Draft, Role
from sorter.web.teaching.review import Review, fires_by_pixels
from sorter.web.teaching.training import Goods
from sorter.web.teaching.wording import for_the_page
from sorter.web.teaching.workspace import MAX_LINES, Marks, Workspace
from sorter.wire import control
from sorter_drivers.scratch import scratch_folder
from sorter_drivers.staging import staged_folder
from sorter_models.classifiers import CLASSIFIERS


class TeachingRoutes:
    """Where a body is a `Draft`, the answer is about that, and about the lesson that is named."""

    def __init__(self, folder: Path, watch: LineWatch | None) -> None:
        self._files, self._watch = Workspace(folder), watch
        self._teacher, self._classes = Teacher(self._files), ClassEditor(self._files)
        self._captured = 0.0

    def routes(self) -> list[Route]:
        handlers: dict[str, Handler] = {
            "GET /state": self._state,
            "GET /picture": self._picture,
            "GET /mask": self._mask,
            "PUT /mask": self._keep_mask,
            "GET /objects": self._objects,
            "GET /clusters": self._clusters,
            "PUT /role": self._role,
            "POST /class": lambda q, _: self._classes.rename(q["old"], q.get("new"), q["name"]),
            "POST /class/undo": lambda *_: self._classes.undo(),
            "GET /capture": lambda *_: self._captured,
            "POST /capture": self._capture,
            "POST /reject": self._keep_reject,
            "POST /train": self._train,
            "GET /lesson": self._lesson,
            "PUT /draft": self._keep_draft,
            "POST /pieces": self._pieces,
            "POST /figures": self._figures,
            "POST /numbers": self._number,
            "GET /values": self._values,
            "PUT /values": self._enter_value,
            "POST /values": self._upload_values,
            "GET /values.csv": self._values_table,
            "POST /recipe": self._save_recipe,
            "POST /save": self._save_model,
            "POST /use": self._use,
        }
        places = ((key.split(), self._reworded(job)) for key, job in handlers.items())
        return [route(method, path, job) for (method, path), job in places]

    def _reworded(self, handler: Handler) -> Handler:
        def reworded(query: Query, body: bytes) -> Any:
            try:
                with user_errors():
                    return handler(query, body)
            except SorterError as error:
                raise SorterError(self._words(str(error))) from error

        return reworded

    def _words(self, text: str) -> str:
        return for_the_page(text, self._files.folder)

    def _state(self, *_: object) -> Any:
        files, notes, line = self._files, self._files.notebook.read(), self._settings
        masked, marks = files.masked(), {}
        for name in masked:
            with suppress(SorterError), user_errors():  # opening it, or training, will tell
                marks[name] = files.read_mask(name).counts
        return {
            "recordings": files.recordings(),
            "roles": notes.roles,
            "marks": marks,
            "draft": msgspec.to_builtins(notes.draft),
            "models": files.models(),
            "classifiers": ["auto", *CLASSIFIERS],
            "line": self._watch and self._watch.scenery.model,
            "actions": line.ejector and [ACCEPT, *(o.name for o in line.ejector.all_outlets)],
            "has_belt": bool(line.belt),
            "by_pixels": fires_by_pixels(line),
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
        name, (names, _, data) = query["name"], body.partition(b"\n")
        classes, labels = msgspec.json.decode(names, type=list[str]), np.frombuffer(data, np.uint8)
        recording = self._files.open(name)
        if len(labels) != recording.lines * recording.pixels or labels.max() > len(classes):
            raise SorterError("the labels do not fit the recording; reload the page")
        marks = Marks(classes, labels.reshape(recording.lines, -1))
        return self._files.write_masks({name: marks}, {name: query["revision"]})[name]

    def _objects(self, query: Query, _: bytes) -> Response:
        return with_bytes({}, self._files.regions(query["name"]).tobytes())

    def _clusters(self, query: Query, _: bytes) -> Response:
        count = min(max(2, int(query["count"])), 12)
        return with_bytes(
            {}, propose(self._files.open(query["name"]), count, (), 0, silent)[0].tobytes()
        )

    def _role(self, query: Query, _: bytes) -> None:
        with self._files.notebook.changing() as notes:
            notes.roles[query["name"]] = msgspec.convert(query["role"], Role)

    def _capture(self, query: Query, _: bytes) -> Any:
        def progress(_: str, done: int, total: int) -> None:
            self._captured = done / total

        self._captured, lines = 0, min(max(1, int(query["lines"])), MAX_LINES)
        return capturing.capture(self._files, self._line, lines, progress)

    def _keep_reject(self, query: Query, _: bytes) -> Any:
        if not (piece := self._line.gallery.pieces.get(int(query["id"]))):
            raise SorterError("that piece is no longer kept; press Hold, and choose again")
        return capturing.keep_piece(self._files, piece)

    def _train(self, query: Query, _: bytes) -> None:
        goods = msgspec.convert(query.get("goods", "touching"), Goods)
        pixels = self._watch.wiring.layout.format.pixels if self._watch else None
        self._teacher.start(query["classifier"], goods, self._settings, pixels)

    def _lesson(self, *_: object) -> Any:
        work, lesson = self._teacher.work, self._teacher.lesson
        report = lesson and lesson.report | {"id": lesson.id, "goods": lesson.task.goods}
        return asdict(work) | {"error": work.error and self._words(work.error), "lesson": report}

    def _keep_draft(self, _: Query, body: bytes) -> None:
        with self._files.notebook.changing() as notes:
            notes.draft = msgspec.json.decode(body, type=Draft)

    def _review(self, query: Query, body: bytes) -> Review:
        if not (lesson := self._teacher.lesson):
            raise SorterError("there is no new model yet; train one first")
        if query.get("lesson", lesson.id) != lesson.id:
            raise SorterError("another window has trained a model since; reload the page")
        return Review(self._files, lesson, msgspec.json.decode(body or b"{}", type=Draft))

    def _pieces(self, query: Query, body: bytes) -> Response:
        facts, data = self._review(query, body).recording(query["name"])
        facts["fault"] = facts["fault"] and self._words(facts["fault"])
        return with_bytes(facts | {"doubts": [*map(self._words, facts["doubts"])]}, data)

    def _figures(self, query: Query, body: bytes) -> Any:
        groups, lesson = self._review(query, body).figures(), self._teacher.lesson
        for group in groups:
            group["faults"] = [*map(self._words, group["faults"])]
        is_stale = not lesson or self._teacher.material()[2] != lesson.material
        return {"groups": groups, "stale": is_stale}

    def _number(self, query: Query, body: bytes) -> None:
        preview = self._review(query, body).preview(query["name"])
        with self._files.notebook.changing() as notes:
            if not results.number_pieces(self._files, notes, query["name"], preview):
                raise SorterError("no piece is found in this recording")

    def _values(self, query: Query, _: bytes) -> Any:
        notes = self._files.notebook.read()
        numbered = msgspec.to_builtins(notes.numbered.get(query["name"], []))
        return {"names": notes.values, "numbered": numbered}

    def _enter_value(self, query: Query, _: bytes) -> None:
        with self._files.notebook.changing() as notes:
            if "number" in query:
                results.enter(
                    notes, query["name"], int(query["number"]), query["value"], query["text"]
                )
            elif "remove" in query:
                results.remove_value(notes, query["value"])
            else:
                results.add_value(notes, query["value"])

    def _upload_values(self, query: Query, body: bytes) -> Any:
        name, preview = query["name"], None
        with self._files.notebook.changing() as notes:
            if lesson := self._teacher.lesson:
                preview = Review(self._files, lesson, notes.draft).preview(name)
            return results.upload(notes, name, preview, query["file"], body)

    def _values_table(self, query: Query, _: bytes) -> Response:
        table = results.table_for_laboratory(self._files.notebook.read(), query["name"])
        return Response(table, media_type="text/csv")

    def _fit_to_save(self, query: Query, body: bytes) -> Review:
        if (review := self._review(query, body)).is_blind:
            raise SorterError("this model finds no pieces; mark some background, and train again")
        return review

    def _save_recipe(self, query: Query, body: bytes) -> Any:
        review, name = self._fit_to_save(query, body), query["name"].strip()
        check_name(name, "recipe")
        recipe = review.recipe(Path(f"{file_stem(name)}.model"))
        if not self._watch:
            settings = self._new_file(recipe.model.with_suffix(".toml").name)
            with staged_folder(settings.parent) as stage:
                save_model(review.model, stage / self._new_file(recipe.model.name).name)
                (stage / settings.name).write_text(recipe_text(name, recipe), encoding="utf-8")
            return {"done": f"saved {settings.name} and {recipe.model}"}
        with scratch_folder() as folder:
            save_model(review.model, file := folder / recipe.model)
            fields = (recipe.rules, recipe.min_pixels, recipe.object_pixels)
            Pipeline(file, self._line.scenery.calibration)  # refuses a misfit, and compiles
            return self._line.command(control.Save(name, str(file), *fields), query[ORIGIN])

    def _save_model(self, query: Query, body: bytes) -> Any:
        name = query["name"].strip().removesuffix(".model")
        if not re.fullmatch(r"\w[\w .-]{0,99}", name):
            raise SorterError("a model's name has letters, digits, spaces, dots and hyphens")
        save_model(self._fit_to_save(query, body).model, path := self._new_file(f"{name}.model"))
        return path.name

    def _new_file(self, name: str) -> Path:
        if (path := self._files.inside(name)).exists():
            raise SorterError(f"{path.name} exists already; choose another name")
        return path

    def _use(self, query: Query, _: bytes) -> None:
        """Without a name, it goes back to the model before."""
        path = self._files.inside(query["name"]) if "name" in query else None
        if path:
            Pipeline(path, self._line.scenery.calibration)  # refuses a misfit, and compiles
        self._line.command(control.Model(str(path) if path else None), query[ORIGIN])

    @property
    def _settings(self) -> LineSettings:
        return self._watch.scenery.settings if self._watch else LineSettings()

    @property
    def _line(self) -> LineWatch:
        if not self._watch:
            raise SorterError("no line is running here; use the teaching page of `sorter run`")
        return self._watch
