import pytest

import sorter
from sorter.settings.schema import Ejector, LineSettings, Sorting
from sorter.sorting.line_path import Setup
from tests.rig.virtual_line import VirtualLine
from tests.sorting.ejecting.lines import BELT, PEARS


@pytest.fixture
def line_with(belt):
    model, recording = sorter.load_model(belt.model), sorter.open_recording(belt.scan)

    def make(rules=PEARS, belt=BELT, object_pixels=None, **ejector):
        ejector = Ejector(**{"nozzle_distance_mm": 300, "channels": 7, **ejector})
        sorting = Sorting(object_pixels=object_pixels)
        line = VirtualLine(LineSettings(belt=belt, ejector=ejector, sorting=sorting))
        line.start_sorting(Setup(model, recording.calibration, None, rules), recording.store.format)
        return line

    return make
