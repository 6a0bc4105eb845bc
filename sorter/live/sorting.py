"""The sorting of a live line, and what is done between its lines."""

import logging
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sorter.errors import user_errors
from sorter.live.dashboard import DashboardProcess
from sorter.live.feeds import Feed
from sorter.live.loading import Loader, load_setup
from sorter.live.recorder import Recorder
from sorter.live.recorder_process import Plan
from sorter.live.requests import Requests, Show
from sorter.live.stations import Stations
from sorter.settings.schema import Archive, LineSettings
from sorter.sorting import events
from sorter.sorting.decider import Decider
from sorter.sorting.line_path import Setup
from sorter.stream.outputs import Outputs
from sorter.stream.run import Run
from sorter.supervisor import notify_alive
from sorter.web.live.image_alarms import NAMES as IMAGE_ALARMS
from sorter.web.live.line_watch import UseModel
from sorter_drivers.collector import rest_collector
from sorter_drivers.lines import now_us

log = logging.getLogger("sorter")

_SWITCH_INTERVAL_S = 0.0002  # how long a thread that loads a model may hold up the sorting one
_DASHBOARD_START_S = 10


def sort_line(
    path: Path,
    settings: LineSettings,
    stations: Stations,
    requests: Requests,
    wait_subscribers: int,
    show: Show | None,
) -> dict[str, Any]:
    feed, acquisition, dashboard = stations.feed, stations.acquisition, stations.dashboard
    setup = load_setup(settings, feed, path)
    with user_errors(settings.model):
        decider = Decider(setup, settings, feed.source.format, now_us, cuts=True)
    log.info("publishing on %s", stations.publisher.address)
    stations.publisher.await_subscribers(wait_subscribers, lambda: requests.stop)

    with ExitStack() as stack:
        outputs = Outputs(stations.publisher, stations.actuator, show.files if show else None)
        name = settings.name or path.stem
        facts = {"name": name, "simulated": feed.simulated}
        run = Run(acquisition, decider, settings, outputs, facts)
        stack.push(
            lambda _, error, __: run.status.announce_end(
                error, "stopped" if requests.stop else "finished"
            )
        )
        recorder = None
        if settings.recording:
            plan = _recording_plan(settings.recording, feed)
            outputs.recorder = recorder = stack.enter_context(Recorder(plan, acquisition))
            recorder.note(events.Start(0, decider.sorting, setup.rules, name, settings.belt), setup)
        stack.callback(acquisition.close)
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        loader = Loader(path, settings, feed, decider, stack.enter_context(ThreadPoolExecutor(1)))
        chores = _Chores(run, decider, feed, loader, requests, recorder, dashboard, show)
        if dashboard:
            chores.await_dashboard(dashboard)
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
    feed: Feed
    loader: Loader
    requests: Requests
    recorder: Recorder | None
    dashboard: DashboardProcess | None
    show: Show | None
    choices: list[UseModel] = field(default_factory=list)  # that wait for the loader

    def __call__(self) -> None:
        notify_alive()
        health, loader = self.run.health, self.loader
        if self.requests.stop:
            self.run.wind_down()
        if loader.attend():
            self._show_setup()
        if self.requests.reload and not loader.busy:
            self.requests.reload = False
            loader.reload()
        if self.dashboard:
            self.choices += self.dashboard.attend()
            if self.choices and not loader.busy:
                loader.use_model(self.choices.pop(0).path)
            for name in (*IMAGE_ALARMS, "object_log", "dashboard"):
                health.set_alarm(name, self.dashboard.alarms.get(name))
        if self.recorder:
            self.recorder.refresh()
            health.set_alarm("recording", self.recorder.alarm)
        health.set_alarm("reload", loader.failure)
        health.set_alarm("references", _staleness(self.decider.setup, loader.settings))
        if self.show:
            self.show.on_progress(self.run.tally.lines)

    def await_dashboard(self, dashboard: DashboardProcess) -> None:
        """The first line waits for it, so that the object log is whole."""
        self._show_setup()
        patience = time.monotonic() + _DASHBOARD_START_S

        def started() -> bool:
            dashboard.attend()
            return dashboard.started or self.requests.stop or time.monotonic() > patience

        self.run.wait_until(started)
        log.info("the dashboard is at %s", dashboard.url)
        if self.show:
            self.show.on_start(dashboard.url)

    def _show_setup(self) -> None:
        if self.dashboard:
            loader = self.loader
            swapping = {
                "file": loader.model_name,
                "swaps": self.decider.swaps,
                "refusals": loader.failures,
                "refusal": loader.failure,
            }
            self.dashboard.show(self.decider.setup, self.feed.fields, swapping)


def _recording_plan(archive: Archive, feed: Feed) -> Plan:
    header = archive.folder / f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%f}"[:-3] / "belt.hdr"
    return Plan(
        header, feed.wavelengths_nm, feed.fields, feed.references, archive.budget_gb, archive.folder
    )


def _staleness(setup: Setup, settings: LineSettings) -> str | None:
    limit = settings.references.max_age_hours
    if setup.references and (setup.references.age_hours or 0) > limit:
        return f"the references are more than {limit:g} hours old; stop, and run `sorter calibrate`"
    return None
