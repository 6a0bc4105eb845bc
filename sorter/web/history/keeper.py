"""Entering the sorter's ledger into the history, each entry once, however often it is sent."""

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

from sorter.errors import SorterError
from sorter.web.history.store import MINUTE, History, Key, Sums, no_sums

_LAST_STATES = ("finished", "stopped")
_MOST_DEEDS = 10_000  # that wait for a disk that fails
_UNEXPECTED = "the line has started again after it had ended without being told to"


class Keeper:
    """For any thread. What it takes is on the disk, with its `place`, after the next `flush`."""

    def __init__(self, history: History) -> None:
        self.history, self.problem = history, history.problem
        self._lock = threading.Lock()
        self._place: dict[str, Any] = history.place
        self._stored = self._place.get("run"), self._place.get("next", 0)
        self._minutes: defaultdict[int, Sums] = defaultdict(no_sums)
        self._batches: defaultdict[str, Sums] = defaultdict(no_sums)
        self._deeds: list[Callable[[], object]] = []
        self._is_dirty = False

    def is_new(self, run: str, number: int) -> bool:
        return run != self._stored[0] or number >= self._stored[1]

    def add_object(self, number: int, time: float, item: dict[str, Any]) -> None:
        label, action, recipe = item["label"], item["action"], item.get("recipe")
        with self._lock:
            self._place["next"], self._is_dirty = number + 1, True
            minute = self._minutes[int(time // MINUTE)]
            batch = self._batches[item["batch"]] if "batch" in item else no_sums()
            minute["objects", label, action] += 1
            batch["objects", recipe, label, action] += 1
            for name, value in (item["values"] or {}).items():
                if value is None or name in item["outside"]:
                    batch["outside", recipe, label, action, name] += 1
                    continue
                minute["measured", name] += 1
                minute["value", name] += value
                batch["measured", recipe, label, action, name] += 1
                batch["value", recipe, label, action, name] += value

    def add_cover(self, time: float, covered: int, pixels: int) -> None:
        with self._lock:
            self._minutes[int(time // MINUTE)]["covered",] += covered
            self._minutes[int(time // MINUTE)]["pixels",] += pixels

    def add_change(self, number: int, time: float, change: dict[str, Any]) -> None:
        with self._lock:
            self._place["next"], self._is_dirty = number + 1, True
            self._event("change", change["origin"], change["text"], time, lasts=False)

    def begin_run(self, run: str, time: float) -> None:
        """Alarms that were up end with their run. A batch goes on."""
        with self._lock:
            if (place := self._place).get("run") == run:
                return
            self._follow_alarms({}, place.get("time", time))
            if "run" in place and place.get("state") not in _LAST_STATES:
                self._event("alarm", "restart", _UNEXPECTED, time, lasts=False)
            self._place = {"run": run, "next": 0, "batch": place.get("batch")}

    def add_status(
        self,
        number: int,
        time: float,
        status: dict[str, Any],
        rejects: Sequence[dict[str, Any]] = (),
    ) -> None:
        """`rejects` are those of whose `air` it tells."""
        with self._lock:
            for item in (item for item in rejects if "batch" in item):
                key = "air", item.get("recipe"), item["label"], item["action"], item["air"]
                self._batches[item["batch"]][key] += 1
            before, batch = self._place, status["batch"]
            firings = (status["actuator"] or {}).get("firings", [])
            elapsed_s = (status["t_us"] - before.get("t_us", status["t_us"])) / 1e6
            steps: dict[Key, float] = {
                ("seconds",): elapsed_s,
                ("paused",): elapsed_s * before.get("paused", False),
                ("lines",): status["lines_sorted"] - before.get("lines_sorted", 0),
                ("lost",): status["lines_lost"] - before.get("lines_lost", 0),
            }
            if before.get("batch") is not None:
                _add(self._batches[before["batch"]], steps)
                for part in status["rehearsal"]:
                    self._batches[before["batch"]]["rehearsal", part] = 1
            pairs = enumerate(zip_longest(firings, before.get("firings", ()), fillvalue=0))
            steps |= {("firings", channel): max(0, now - old) for channel, (now, old) in pairs}
            _add(self._minutes[int(time // MINUTE)], steps)
            if batch != before.get("batch"):
                self._settle_batches()
                self._deeds.append(partial(self.history.switch_batch, batch, time))
                for part in status["rehearsal"] if batch else ():
                    self._batches[batch]["rehearsal", part] = 1
            self._follow_alarms({} if status["state"] in _LAST_STATES else status["alarms"], time)
            kept = ("state", "t_us", "paused", "batch", "lines_sorted", "lines_lost")
            self._place |= {key: status[key] for key in kept}
            self._place |= {"next": number + 1, "time": time, "firings": firings}
            self._is_dirty = True

    def flush(self) -> None:
        """If the disk fails, all waits for the next time."""
        with self._lock:
            if not self._is_dirty:
                return
            try:
                with self.history.transaction():
                    for deed in self._deeds:
                        deed()
                    for name, sums in self._batches.items():
                        self.history.add_to_batch(name, sums)
                    for minute, sums in self._minutes.items():
                        self.history.add_sums(minute, sums)
                    self.history.place = self._place
            except SorterError as error:
                self.problem = f"trends and batches are not being kept, as {error}"
                if len(self._deeds) + len(self._minutes) < _MOST_DEEDS:
                    return
            else:
                self.problem = self.history.problem
            self._deeds.clear()
            self._batches.clear()
            self._minutes.clear()
            self._is_dirty = False

    def _settle_batches(self) -> None:
        """The next batch may have the same name."""
        self._deeds += (partial(self.history.add_to_batch, *it) for it in self._batches.items())
        self._batches.clear()

    def _follow_alarms(self, alarms: dict[str, str], time: float) -> None:
        before, self._place["alarms"] = self._place.get("alarms", {}), alarms
        for name in (name for name, text in before.items() if alarms.get(name) != text):
            self._deeds.append(partial(self.history.end_alarm, name, time))
        for name in (name for name, text in alarms.items() if before.get(name) != text):
            self._event("alarm", name, alarms[name], time, lasts=True)

    def _event(self, kind: str, name: str, text: str, time: float, *, lasts: bool) -> None:
        self._deeds.append(partial(self.history.add_event, kind, name, text, time, lasts=lasts))


def _add(sums: Sums, steps: dict[Key, float]) -> None:
    for key, step in steps.items():
        if step:
            sums[key] += step
