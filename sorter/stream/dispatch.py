"""Handing what the decider brings to the actuator, the subscribers and the files."""

from sorter.sorting import events
from sorter.sorting.ejecting.track import Track
from sorter.sorting.engine import Result
from sorter.sorting.line_path import Setup
from sorter.stream.outputs import Outputs
from sorter.stream.picture_checks import Lookout
from sorter.stream.status import Status
from sorter.wire.messages import EJECT, LINE, OBJECT
from sorter.wire.protocol import POSITION, Eject, Position, fields_of
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Labels

_POSITION_PERIOD_US = 2_000


class Dispatcher:
    """The decider's listener."""

    def __init__(self, outputs: Outputs, status: Status, lookout: Lookout) -> None:
        self._out, self._status, self._lookout = outputs, status, lookout
        self._numbering = status.numbering
        self._position_us = 0

    def eject(self, pulse: Eject) -> None:
        seq, body = self._numbering.sent(EJECT), self._numbering.encode(EJECT, fields_of(pulse))
        if self._out.actuator and self._out.actuator.send(EJECT, body):
            self._status.fates.sent(seq, pulse)
        else:
            self._status.fates.settle(pulse.object, "unsent")
        if self._out.publisher:
            self._out.publisher.send(EJECT, body)

    def labelled(self, window: Labels, stamps: list[Stamp]) -> None:
        publisher = self._out.publisher
        if publisher and publisher.lines_are_wanted:
            for row, (line, t_us, capture_us, _) in enumerate(stamps):
                body = self._numbering.encode_line(line, t_us, capture_us)
                publisher.send(LINE, body, window[row].tobytes())
        else:
            self._numbering.skip_lines(len(stamps))

    def decided(self, result: Result) -> None:
        publisher = self._out.publisher
        messages = [self._numbering.encode(OBJECT, vars(item)) for item in result.objects]
        for item, message in zip(result.objects, messages, strict=True):
            self._status.count(item)
            self._lookout.see(item)
            if publisher:
                publisher.send(OBJECT, message)
        if self._out.files:
            self._out.files.add(result, messages)

    def happened(self, event: events.Event, setup: Setup) -> None:
        if isinstance(event, events.Gap):
            self._status.health.lost(event.lines)
        if isinstance(event, events.Swap):
            self._status.announce()  # before the first line that has the new classes
            if self._out.files:
                self._out.files.use_classes(setup.model.classes)
        if self._out.recorder:
            self._out.recorder.note(event, setup)

    def send_position(self, stamp: Stamp, track: Track | None) -> None:
        link = self._out.actuator
        if link and track and track.has_encoder and stamp.t_us >= self._position_us:
            self._position_us = stamp.t_us + _POSITION_PERIOD_US
            news = Position(stamp.capture_us, track.position_mm(stamp), track.speed_mm_s)
            link.send(POSITION, self._numbering.encode(POSITION, fields_of(news)))
