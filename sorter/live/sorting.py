"""The sorting of a live line, and what is done between its lines."""

import logging
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sorter.errors import user_errors
from sorter.live.control.chooser import Chooser
from sorter.live.control.cookbook import Cookbook, Shelf
from sorter.live.control.desk import Desk
from sorter.live.control.journal import BATCH, Journal
from sorter.live.control.references import ReferenceTaker
from sorter.live.control.wording import model_name
from sorter.live.feeds import Feed
from sorter.live.recorder import Recorder
from sorter.live.requests import Requests, Show
from sorter.live.stations import Stations
from sorter.live.tapes import Plan, time_name
from sorter.settings.recipes import errors_of
from sorter.settings.schema import Archive, LineSettings, ReplaySettings, SimulatorSettings
from sorter.sorting import events
from sorter.sorting.decider import Decider
from sorter.sorting.line_path import Setup
from sorter.stream.outputs import Outputs
from sorter.stream.run import Run
from sorter.supervisor import notify_alive
from sorter.web.live.image_alarms import NAMES as IMAGE_ALARMS
from sorter_drivers.collector import rest_collector
from sorter_drivers.lines import now_us
from sorter_drivers.valves import SimulatedSettings

log = logging.getLogger("sorter")

_SWITCH_INTERVAL_S = 0.0002  # how long a thread that loads a model may hold up the sorting one
_HELPERS_START_S = 10


def sort_line(
    path: Path,
    settings: LineSettings,
    stations: Stations,
    requests: Requests,
    wait_subscribers: int,
    show: Show | None,
) -> dict[str, Any]:
    feed, acquisition, dashboard = stations.feed, stations.acquisition, stations.dashboard
    outputs = Outputs(stations.publisher, stations.actuator, show.files if show else None)
    if dashboard:
        outputs.chronicle, outputs.view = dashboard.ledger, dashboard.labels
    book = Cookbook.read(path, settings, feed, Shelf(stations.state))
    journal = Journal(stations.state, outputs.chronicle)
    first = book.as_written(recipe := book.recipe(journal.values))
    with errors_of(book.title(recipe)), user_errors(first.model):
        decider = Decider(book.setup(recipe, {}), settings, feed.source.format, now_us, cuts=True)
    name = settings.name or path.stem
    facts = {"name": name, "simulated": feed.simulated, "rehearsal": _stand_ins(settings)}
    run = Run(acquisition, decider, settings, outputs, facts)
    chooser = Chooser(book, journal, decider, run)
    chooser.begin()
    decider.batch = str(batch) if (batch := chooser.value(BATCH)) else None
    log.info("publishing on %s", stations.publisher.address)
    stations.publisher.await_subscribers(wait_subscribers, lambda: requests.stop)

    with ExitStack() as stack:
        stack.push(
            lambda _, error, __: run.status.announce_end(
                error, "stopped" if requests.stop else "finished"
            )
        )
        recorder = keep = None
        if settings.recording:
            plan, setup = _recording_plan(settings.recording, feed), decider.setup
            outputs.recorder = recorder = stack.enter_context(Recorder(plan, acquisition))
            context = (name, settings.belt, setup.recipe, decider.batch)
            recorder.note(events.Start(0, decider.sorting, setup.rules, *context), setup)
            keep = recorder.keep if plan.keep_minutes else None
        stack.callback(acquisition.close)
        stack.callback(run.errands.close)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        references = ReferenceTaker(chooser, acquisition, stations.state)
        stations.control.desk = Desk(chooser, references, decider, run, outputs, keep)
        chores = _Chores(run, decider, chooser, stations, requests, recorder, show)
        chooser.on_swap = chores.show_setup
        chores.await_helpers()
        if show:
            run.await_actuator()
        rest_collector()
        run.sort(chores)
    return run.status.summary()


@dataclass
class _Chores:
    """What is done between lines, a few times a second."""

    run: Run
    decider: Decider
    chooser: Chooser
    stations: Stations
    requests: Requests
    recorder: Recorder | None
    show: Show | None
    reloading: threading.Thread | None = None
    reload_failure: str | None = None

    def __call__(self) -> None:
        notify_alive()
        health, dashboard, opcua = self.run.health, self.stations.dashboard, self.stations.opcua
        if self.requests.stop:
            self.run.wind_down()
        if self.requests.reload and not (self.reloading and self.reloading.is_alive()):
            self.requests.reload, self.reload_failure = False, None
            self.reloading = threading.Thread(target=self._reload, daemon=True)
            self.reloading.start()
        if dashboard:
            dashboard.attend()
            for name in (*IMAGE_ALARMS, "object_log", "history", "dashboard"):
                health.set_alarm(name, dashboard.alarms.get(name))
        if opcua:
            opcua.attend()
            health.set_alarm("opcua", opcua.alarm)
        if self.recorder:
            self.recorder.sorted_up_to(self.decider.engine.next_line)
            self.recorder.refresh()
            health.set_alarm("recording", self.recorder.alarm)
        health.set_alarm("reload", self.reload_failure)
        health.set_alarm("state", self.chooser.journal.problem)
        health.set_alarm("references", _staleness(self.decider.setup, self.chooser.book.settings))
        if self.show:
            self.show.on_progress(self.run.tally.lines)

    def await_helpers(self) -> None:
        """The first line waits for them, so that a line that is ready can be watched."""
        dashboard = self.stations.dashboard
        helpers = [helper for helper in (dashboard, self.stations.opcua) if helper]
        patience = time.monotonic() + _HELPERS_START_S

        def started() -> bool:
            for helper in helpers:
                helper.attend()
            is_over = self.requests.stop or time.monotonic() > patience
            return is_over or all(helper.started for helper in helpers)

        self.show_setup()
        self.run.wait_until(started)
        if dashboard:
            log.info("the dashboard is at %s", dashboard.url)
        if dashboard and self.show:
            self.show.on_start(dashboard.url)

    def show_setup(self) -> None:
        if dashboard := self.stations.dashboard:
            chooser = self.chooser
            facts = {"file": model_name(chooser.model.id), "swaps": self.decider.swaps}
            facts |= {"id": chooser.model.id, "recipe": chooser.recipe}
            dashboard.show(self.decider.setup, chooser.book, facts)

    def _reload(self) -> None:
        try:
            with self.chooser.turn, user_errors():
                self.chooser.reload("SIGHUP")
        except Exception as error:  # whatever is wrong with new files, the old ones still work
            self.reload_failure = f"nothing was swapped, and the line runs on as before: {error}"


def _stand_ins(settings: LineSettings) -> list[str]:
    """The parts that are not real."""
    parts = {
        "replay": isinstance(settings.source, ReplaySettings),
        "simulator": isinstance(settings.source, SimulatorSettings),
        "simulated valves": settings.ejector
        and isinstance(settings.actuator.output, SimulatedSettings),
    }
    return [name for name, is_used in parts.items() if is_used]


def _recording_plan(archive: Archive, feed: Feed) -> Plan:
    header = archive.folder / time_name() / "belt.hdr"
    limits = (archive.budget_gb, archive.folder, None, archive.keep_minutes)
    return Plan(header, feed.wavelengths_nm, feed.fields, feed.references, *limits)


def _staleness(setup: Setup, settings: LineSettings) -> str | None:
    limit = settings.references.max_age_hours
    if setup.references and (setup.references.age_hours or 0) > limit:
        return f"the references are more than {limit:g} hours old; take new ones"
    return None
