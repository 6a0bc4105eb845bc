"""A line with two recipes, and the three ways to command it."""

import json
from contextlib import contextmanager

from asyncua import sync

import sorter
from tests import support
from tests.rig.line import RATE
from tests.rig.web import request
from tests.support import call_sorter, free_port

OURS = {"X_Requested_With": "test"}
PASSWORD = "correct horse"
FRUIT, NUTS = "fruit", "<b>x</b>"
FORMULA = "=1+1"  # the class that NUTS has in place of apples
RULES = {  # label and flaws, to the action
    FRUIT: {"apple": "accept", "pear": "reject", "mixed": "accept"},
    NUTS: {FORMULA: "reject", "shell": "accept", "mixed": "accept"},
}
RECIPES = f"""
[recipes.{FRUIT}]
model = "fruit.model"
[[recipes.{FRUIT}.rules]]
name = "pears"
contains = "pear"
min_share = 0.8
action = "reject"

[recipes."{NUTS}"]
model = "nuts.model"
min_pixels = 2
cover = 0.5
[[recipes."{NUTS}".rules]]
name = "{NUTS}"
contains = "{FORMULA}"
min_share = 0.8
action = "reject"
"""


class Operated:
    """It adds recipes, pages and an OPC UA server to a `Line`."""

    def __init__(self, line, belt):
        self.line, self.page_port, self.opcua_port = line, free_port(), free_port()
        names = ["background", FORMULA, "shell"]
        mask = support.write_mask(line.folder / "m.hdr", belt.labels + 1, names)
        model = sorter.train(scans=[(belt.scan, mask)], classifier="gml", unknown="off")
        sorter.save_model(model, line.folder / "nuts.model")
        (line.folder / "password").write_text(PASSWORD + "\n")
        self.opcua_table = f'[opcua]\nport = {self.opcua_port}\npassword_file = "password"\n'

    def write(self, *tables, rate=RATE, dashboard=(), source=()):
        ejector = f"[belt]\nspeed_mm_s = {rate}\nwidth_mm = 70\n"
        ejector += "[ejector]\nnozzle_distance_mm = 200\nchannels = 7\nvalve_delay_ms = 3"
        self.line.camera.load(self.line.played, rate=rate, dark=0 * self.line.played + 100)
        dashboard = (
            ["enabled = false"] if dashboard is None else [f"port = {self.page_port}", *dashboard]
        )
        self.line.write(
            ejector, RECIPES, *tables, source=["buffers = 4000", *source], dashboard=dashboard
        )
        self.edit('model = "fruit.model"', f'recipe = "{FRUIT}"')

    def edit(self, old, new):
        text = self.line.file.read_text()
        assert old in text
        self.line.file.write_text(text.replace(old, new, 1))

    def control(self, *words, fails=False):
        done = call_sorter("control", self.line.file, *words, fails=fails)
        return done.stderr if fails else done.stdout

    def status(self):
        return json.loads(self.control("status", "--json"))

    def changes(self):
        """The oldest first."""
        return json.loads(self.control("changes", "--json"))[::-1]

    def post(self, headers=OURS, **command):
        return request(self.page_port, "/api/control", "POST", json.dumps(command), **headers)

    def get(self, path):
        code, body = request(self.page_port, path)
        assert code == 200, body
        return json.loads(body)

    @contextmanager
    def client(self, password=PASSWORD, prepare=None):
        """Gives a function from a name under `Sorter` to its node."""
        with sync.ThreadLoop() as loop:
            client = sync.Client(f"opc.tcp://127.0.0.1:{self.opcua_port}/", 30, loop)
            if password is not None:
                client.set_user("operator")
                client.set_password(password)
            if prepare:
                prepare(client)
            with client:
                yield lambda *names: client.nodes.objects.get_child(
                    [f"2:{name}" for name in ("Sorter", *names)]
                )
