"""All that surrounds a line's sorting: its sockets and its other processes.

Nothing here imports numba, so those processes start while the sorter still loads its kernels.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from sorter.live.control.server import ControlServer
from sorter.live.control.state import is_shared, state_folder
from sorter.live.dashboard import DashboardProcess
from sorter.live.feeds import Feed, open_calibrated_feed
from sorter.opcua.process import OpcUaProcess
from sorter.settings.schema import LineSettings
from sorter.stream.acquisition import Acquisition
from sorter.wire.actuator_link import ActuatorLink, actuator_link
from sorter.wire.publisher import Publisher, publishing
from sorter_drivers.scratch import scratch_folder


@dataclass(frozen=True)
class Stations:
    feed: Feed
    acquisition: Acquisition
    publisher: Publisher
    actuator: ActuatorLink | None
    dashboard: DashboardProcess | None
    state: Path
    control: ControlServer
    opcua: OpcUaProcess | None


@contextmanager
def open_stations(settings: LineSettings, path: Path) -> Iterator[Stations]:
    feed = open_calibrated_feed(settings, path)
    with ExitStack() as stack:
        dashboard = private = actuator = opcua = None
        if settings.dashboard.enabled:
            private = f"ipc://{stack.enter_context(scratch_folder())}/messages"
        publisher = stack.enter_context(publishing(settings.publish, lossless=False, also=private))
        state = stack.enter_context(state_folder(path, settings.state))
        control = stack.enter_context(ControlServer(state, for_group=is_shared(path)))
        if private:
            dashboard = stack.enter_context(DashboardProcess(settings.dashboard, path))
        if settings.opcua:
            opcua = stack.enter_context(OpcUaProcess(settings.opcua, state))
        if settings.ejector:
            actuator = stack.enter_context(actuator_link(settings.actuator))
        wakers = [actuator.fileno()] if actuator else []
        acquisition = stack.enter_context(Acquisition(feed.source, feed.supervision, wakers))
        acquisition.warm_up()
        if dashboard and private:
            dashboard.start(private, acquisition, state)
        if opcua:
            opcua.attend()
        yield Stations(feed, acquisition, publisher, actuator, dashboard, state, control, opcua)
