"""A decider and a controller joined by the real messages, on a clock that only the test moves."""

import heapq
import itertools

import numpy as np

from sorter.actuator.controller import Controller
from sorter.sorting.decider import Decider
from sorter.wire.messages import EJECT, Numbering
from sorter.wire.protocol import HEARTBEAT, POSITION, Heartbeat, Position, fields_of
from sorter_drivers.errors import DeviceLostError
from sorter_drivers.valves import Inputs, Signals
from sorter_models.labelling.pixel_labeller import Labelled

ACTUATOR_AHEAD_US = 987_654_321  # the two clocks have nothing to do with each other


class VirtualLine:
    """Times are on the sorter's clock. It is the decider's listener and the controller's output."""

    def __init__(self, settings):
        self.now, self.settings = 0, settings
        self.ejects, self.objects, self.events, self.pulses = [], [], [], []
        self.inputs, self.signals, self.open = Inputs(), Signals(False, False), {}
        self.request_us = 0  # that the output takes
        self.sorter_alive = self.output_works = self.inspecting = True
        self.numbering, self.outages, self.refusal = Numbering(), 0, None
        parts = (settings.belt, settings.ejector, settings.actuator)
        self.controller = Controller(*parts, self, lambda: self.now + ACTUATOR_AHEAD_US)
        self._random, self._agenda, self._order = np.random.default_rng(0), [], itertools.count()
        self._wake = self._arrival = self._position_due = 0
        self.at(0, self._ask_for_heartbeat)

    paused = False

    def at(self, t_us, action, *arguments):
        heapq.heappush(self._agenda, (t_us, next(self._order), action, arguments))

    def run_until(self, t_us):
        while (soonest := min(self._wake, self._agenda[0][0])) <= t_us:
            self.now = max(self.now, int(np.ceil(soonest)))
            if self._agenda[0][0] <= self.now:
                *_, action, arguments = heapq.heappop(self._agenda)
                action(*arguments)
            else:
                self._wake = self.controller.act() - ACTUATOR_AHEAD_US
        self.now = max(self.now, t_us)

    def send(self, topic, message):
        body = self.numbering.encode(topic, fields_of(message))
        self._arrival = max(self._arrival, self.now + self._network_us())
        self.at(self._arrival, self._deliver, [topic, body])

    def start_sorting(self, setup, format):
        self.decider = Decider(setup, self.settings, format, lambda: self.now, cuts=True)
        self.decider.listener = self

    def sort(self, labels, stamp):
        while stamp.t_us - self.now > 5000:
            self.idle(5000)
        self.run_until(stamp.t_us)
        self.decider.advance(Labelled(labels[None]), [stamp])
        track = self.decider.planner.track
        if track.has_encoder and self.now >= self._position_due:
            self._position_due = self.now + 2000
            self.send(
                POSITION, Position(stamp.capture_us, track.position_mm(stamp), track.speed_mm_s)
            )

    def idle(self, duration_us, camera_lost=False):
        for _ in range(duration_us // 5000):
            self.run_until(self.now + 5000)
            self.decider.idle(camera_lost=camera_lost)

    def _network_us(self):
        return 100 + int(self._random.exponential(300))

    def _deliver(self, parts):
        self.controller.receive(parts)
        self._wake = self.now

    def _ask_for_heartbeat(self):
        self.at(self.now + 50_000, self._ask_for_heartbeat)
        self.at(self.now + self._network_us(), self.answer, self.now + ACTUATOR_AHEAD_US)

    def answer(self, asked_us):
        if self.sorter_alive:
            facts = (self.settings.ejector.all_channels, self.numbering.sent(EJECT), self.outages)
            state = (self.inspecting, False, self.refusal, self.paused)
            self.send(HEARTBEAT, Heartbeat(asked_us, self.now, *facts, *state))

    def eject(self, pulse):
        self.ejects.append(pulse)
        self.send(EJECT, pulse)

    def labelled(self, window, stamps):
        pass

    def decided(self, result):
        self.objects += result.objects

    def happened(self, event, setup):
        self.events.append(event)

    def set_valves(self, channels):
        if not self.output_works:
            raise DeviceLostError("the module is gone")
        self.now += self.request_us
        self.pulses += [(n, self.open.pop(n), self.now) for n in sorted(set(self.open) - channels)]
        self.open = dict.fromkeys(channels, self.now) | self.open

    def set_signal(self, name, on):
        self.now += self.request_us
        self.signals = self.signals._replace(**{name: on})

    def read_input(self, name):
        self.now += self.request_us
        return getattr(self.inputs, name)
