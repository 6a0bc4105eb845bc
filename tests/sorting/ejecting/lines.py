"""A narrow belt of labels for a virtual line."""

import numpy as np

from sorter.settings.schema import Belt, Rule
from sorter_drivers.lines import Stamp

BELT = Belt(speed_mm_s=1000, width_mm=70)  # a pixel, and a line, is 1 mm
START_US = 200_000
PEARS = (Rule("reject", label="pear"),)


def feed(line, labels, numbers=None):
    """Lines a millisecond apart, each of which arrives 2 ms after its capture."""
    for number in range(len(labels)) if numbers is None else numbers:
        capture_us = START_US + 1000 * number
        line.sort(labels[number], Stamp(number, capture_us + 2000, capture_us, number))


def pear(lines=slice(10, 30), pixels=slice(15, 30), length=600):
    labels = np.zeros((length, 70), np.uint8)
    labels[lines, pixels] = 2
    return labels


def plan_of(line):
    return [(e.channels, e.open_us - START_US, e.close_us - START_US) for e in line.ejects]
