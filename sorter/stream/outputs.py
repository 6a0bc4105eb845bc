"""Where a run's results go."""

from dataclasses import dataclass

from sorter.live.recorder import Recorder
from sorter.replaying.files import ReplayFiles
from sorter.wire.actuator_link import ActuatorLink
from sorter.wire.publisher import Publisher


@dataclass
class Outputs:
    publisher: Publisher | None = None
    actuator: ActuatorLink | None = None
    files: ReplayFiles | None = None
    recorder: Recorder | None = None
