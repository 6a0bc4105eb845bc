"""Where a run's results go."""

from dataclasses import dataclass

from sorter.actuator.link import ActuatorLink
from sorter.live.recorder import Recorder
from sorter.replay_files import ReplayFiles
from sorter.stream.publisher import Publisher


@dataclass
class Outputs:
    publisher: Publisher | None = None
    actuator: ActuatorLink | None = None
    files: ReplayFiles | None = None
    recorder: Recorder | None = None
