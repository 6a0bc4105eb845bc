"""Handing what the decider brings to the actuator, the subscribers and the files."""

from concurrent.futures import Future

from sorter.sorting import events
from sorter.sorting.decider import Decider
from sorter.sorting.ejecting.track import Track
from sorter.sorting.engine import Result
from sorter.sorting.line_path import Setup
from sorter.sorting.objects import SortedObject
from sorter.stream.outputs import Outputs
from sorter.stream.picture_checks import Lookout
from sorter.stream.status import Status
from sorter.wire.messages import EJECT, OBJECT
from sorter.wire.protocol import POSITION, Eject, Position, fields_of
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Labels

_POSITION_PERIOD_US = 2_000


class Dispatcher:
    """The decider's listener."""

    def __init__(
        self, decider: Decider, outputs: Outputs, status: Status, lookout: Lookout
    ) -> None:
        self._decider, self._out, self._status, self._lookout = decider, outputs, status, lookout
        self._numbering = status.numbering
        self._position_us = 0

    def eject(self, pulse: Eject) -> None:
        if self._status.health.paused:
            self._status.fates.settle(pulse.object, "paused")
        else:
            self._send(pulse)

    def test_valve(self, pulse: Eject) -> Future[str]:
        """Also in a pause. Gives the pulse's fate."""
        fate = self._status.fates.follow(self._numbering.sent(EJECT))
        self._send(pulse)
        return fate

    def _send(self, pulse: Eject) -> None:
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
            publisher.send_lines(self._numbering.encode_lines(stamps), window.tobytes())
        else:
            self._numbering.skip_lines(len(stamps))
        if self._out.view:
            self._out.view.add(stamps[0].line, window)

    def decided(self, result: Result) -> None:
        messages = self._announce(result.objects) if result.objects else []
        if self._out.files:
            self._out.files.add(result, messages)

    def _announce(self, objects: list[SortedObject]) -> list[bytes]:
        publisher, chronicle = self._out.publisher, self._out.chronicle
        context = {"recipe": self._decider.setup.recipe, "batch": self._decider.batch}
        context = {key: name for key, name in context.items() if name is not None}
        messages = [self._numbering.encode(OBJECT, vars(item) | context) for item in objects]
        for item, message in zip(objects, messages, strict=True):
            self._status.count(item)
            self._lookout.see(item)
            if publisher:
                publisher.send(OBJECT, message)
            if chronicle:
                chronicle.add("object", message)
        return messages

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
