from collections import Counter
from random import Random

import numpy as np

import sorter
from tests.fuzzing.mutations import ODD_VALUES, damaged_bytes, tries
from tests.support import write_envi

FIELDS = {
    "wavelength": [400, 500, 600],
    "wavelength_units": "nm",
    "bbl": [1, 0, 1],
    "data_ignore_value": 7,
    "reflectance_scale_factor": 100,
    "data_reflectance_gain_values": [1, 2, 3],
    "data_reflectance_offset_values": 1,
    "file_compression": 0,
    "sorter_format": 1,
}
ODD_TEXT = [*map(str, ODD_VALUES), "{", "}", "{1e999, 0, -1}", "{1e-320, 1, 2}", "٣", "1_0", "1;2"]


def test_a_damaged_header_is_read_or_refused(tmp_path):
    header = write_envi(tmp_path / "a.hdr", np.arange(60, dtype="u2").reshape(4, 3, 5), **FIELDS)
    text, outcomes = header.read_text(), Counter()
    for seed in tries(1000):
        random, rows = Random(seed), text.splitlines()
        for at in random.sample(range(1, len(rows)), random.randrange(3)):
            rows[at] = f"{rows[at].partition('=')[0]}= {random.choice(ODD_TEXT)}"
        data = "\n".join(rows).encode()
        header.write_bytes(damaged_bytes(data, random) if seed % 2 else data)
        try:
            recording = sorter.open_recording(header)
            assert np.isfinite(recording.reflectance()).all(), seed
            outcomes["read"] += 1
        except sorter.SorterError as error:
            outcomes["refused" if "a.hdr" in str(error) or "a.raw" in str(error) else error] += 1
    assert set(outcomes) == {"read", "refused"}
    assert min(outcomes.values()) > 100
