import json
from random import Random

import msgspec
import pytest

from sorter.settings.schema import Belt, Ejector, LineSettings
from sorter.wire.messages import EJECT
from sorter.wire.protocol import HEARTBEAT, POSITION, Eject, Heartbeat, Position, fields_of
from tests.fuzzing.mutations import damaged_bytes, damaged_tree, tries
from tests.rig.virtual_line import ACTUATOR_AHEAD_US, VirtualLine

MS = 1000


@pytest.mark.parametrize("encoder", [{}, {"encoder": "counter", "mm_per_step": 1}])
def test_no_message_stops_the_actuator_or_leaves_a_valve_open(encoder):
    for seed in tries(60):
        random = Random(seed)
        line = VirtualLine(LineSettings(belt=Belt(1000, 80, **encoder), ejector=Ejector(300, 8)))
        line.run_until(200 * MS)
        for _ in range(30):
            now = line.now
            positions = (now / MS + 5, now / MS + 20) if encoder else ()
            topic, message = random.choice(
                [
                    (EJECT, Eject(1, [1, 2], now + 5 * MS, now + 20 * MS, "reject", *positions)),
                    (POSITION, Position(now, now / MS, 1000)),
                    (HEARTBEAT, Heartbeat(now + ACTUATOR_AHEAD_US, now, 8, 0, 0, True, False)),
                ]
            )
            body = line.numbering.encode(topic, fields_of(message))
            if random.random() < 0.2:
                body = damaged_bytes(body, random)
            elif random.random() < 0.7:
                body = json.dumps(damaged_tree(json.loads(body), random)).encode()
            line.controller.receive(
                random.choice([[topic, body]] * 8 + [[body], [topic, body, b""]])
            )
            line.run_until(now + 3 * MS)
            assert line.controller.report().open_channels == sorted(
                set(line.controller.report().open_channels) & set(range(8))
            )
            msgspec.json.encode(line.controller.report())
        line.run_until(line.now + 61_000 * MS * bool(line.controller.report().open_channels))
        assert line.controller.report().open_channels == [], seed
