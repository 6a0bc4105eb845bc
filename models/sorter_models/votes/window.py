"""The window vote: the newest line takes the winners of the components in the last few lines."""

from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Integers, Labels
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.kernels.unions import find_root, join
from sorter_models.votes.runs import (
    COUNTS,
    NO_WINNER,
    START,
    STOP,
    find_contacts,
    find_runs,
    find_winner,
    most_runs,
    run_size,
)


class _Window(NamedTuple):
    """Line `t` is kept in slot `t % length`."""

    runs: Integers  # (length, runs, run size)
    run_counts: Integers  # (length,)
    contacts: Integers  # (length, contacts, 2) with the line before
    contact_counts: Integers  # (length,)
    parent: Integers  # union-find over the window's runs, the newest line's first
    tallies: Integers  # (runs, classes + 1) for the components that reach the newest line


class WindowVote:
    def __init__(self, pixels: int, classes: int, length: int, share: float) -> None:
        runs = most_runs(pixels)
        self._share = float(share)
        self._seen = 0
        self._window = _Window(
            runs=np.zeros((length, runs, run_size(classes)), np.int32),
            run_counts=np.zeros(length, np.int64),
            contacts=np.zeros((length, 2 * runs, 2), np.int32),
            contact_counts=np.zeros(length, np.int64),
            parent=np.zeros(length * runs, np.int64),
            tallies=np.zeros((runs, classes + 1), np.int64),
        )
        self._vote = unchecked(_vote, np.zeros((1, pixels), np.uint8), self._window, 0, 0.0)

    def vote(self, labels: Labels) -> Labels:
        """Take the next lines, (lines, pixels), and return them after the vote."""
        voted = labels.astype(np.uint8, "C")
        self._vote(voted, self._window, self._seen, self._share)
        self._seen += len(labels)
        return voted

    def forget(self) -> None:
        """Start again from an empty belt."""
        self._window.run_counts.fill(0)
        self._window.contact_counts.fill(0)


@kernel
def _vote(labels: Labels, window: _Window, seen: int, share: float) -> None:
    length = len(window.runs)
    for line in range(len(labels)):
        slot, before = (seen + line) % length, (seen + line - 1) % length
        window.run_counts[slot] = find_runs(labels[line], window.runs[slot])
        runs = window.runs[slot, : window.run_counts[slot]]
        earlier = window.runs[before, : window.run_counts[before]]
        window.contact_counts[slot] = find_contacts(earlier, runs, window.contacts[slot])
        _tally(window, slot, _connect(window, slot))
        for run in range(len(runs)):
            winner = find_winner(window.tallies[find_root(window.parent, run)], share)
            if winner != NO_WINNER:
                labels[line, runs[run, START] : runs[run, STOP]] = winner


@kernel_part
def _connect(window: _Window, newest: int) -> int:
    """Join runs from the newest line backwards, and return how many lines that reached."""
    length, parent = len(window.runs), window.parent
    first = 0
    for run in range(window.run_counts[newest]):
        parent[run] = run
    for age in range(length - 1):
        slot = newest - age  # a negative slot counts from the end
        if window.contact_counts[slot] == 0:
            return age + 1
        older = first + window.run_counts[slot]
        for node in range(older, older + window.run_counts[slot - 1]):
            parent[node] = node
        contacts = window.contacts[slot]
        for contact in range(window.contact_counts[slot]):
            join(parent, older + contacts[contact, 0], first + contacts[contact, 1])
        first = older
    return length


@kernel_part
def _tally(window: _Window, newest: int, lines: int) -> None:
    tallies = window.tallies[: window.run_counts[newest]]
    tallies[:] = 0
    node = 0
    for age in range(lines):
        runs = window.runs[newest - age]
        for run in range(window.run_counts[newest - age]):
            root = find_root(window.parent, node)
            if root < len(tallies):  # the lowest node is the root, so it is in the newest line
                for index in range(tallies.shape[1]):
                    tallies[root, index] += runs[run, COUNTS + index]
            node += 1
