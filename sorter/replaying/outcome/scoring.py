"""A replay's outcome, and how it would change with `cover` and the rules' thresholds."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from sorter import defaults
from sorter.replaying.outcome import bins
from sorter.replaying.outcome.truth import Judging, find_things
from sorter.replaying.outcome.witness import Witness
from sorter.settings.schema import ACCEPT, SIZES, Belt, Ejector, Rule
from sorter.sorting.decider import Decider
from sorter.wire.protocol import Eject
from sorter_drivers.cubes.masks import Mask
from sorter_drivers.text import as_cell_text
from sorter_models.arrays import Array

_COVERS = (0.1, 0.25, 0.5, 0.75, 1)
_SHARES = (0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_FACTORS = (0.5, 0.7, 0.85, 1.2, 1.5, 2)
_SHARE_KEYS = ("min_share", "min_grade", "max_grade", "max_confidence")
_SIZE_KEYS = ("min_pixels", *(f"{end}_{size}" for size in SIZES for end in ("min", "max")))


class Outcome:
    """`lines` are the numbers of the mask's rows."""

    def __init__(
        self,
        witness: Witness,
        decider: Decider,
        belt: Belt,
        ejector: Ejector,
        mask: Mask,
        lines: Array,
    ) -> None:
        planner, setup = decider.planner, decider.setup
        assert planner
        self._witness, self._belt, self._ejector, self._rules = witness, belt, ejector, setup.rules
        track, seen = planner.track, witness.stamps
        row_mm = np.interp(lines, [s.line for s in seen], [*map(track.position_mm, seen)])
        line_mm = abs(row_mm[-1] - row_mm[0]) / max(lines[-1] - lines[0], 1) or track.pixel_mm
        share, sizes = decider.sorting.share, (line_mm, track.pixel_mm)
        judging = Judging(setup.rules, setup.model.classes, share, *sizes, ejector.by_lines)
        pieces = setup.model.pieces or decider.engine.pieces
        self._things = find_things(mask, witness.goods(lines), pieces, judging)
        self._nozzles = bins.Nozzles(planner, self._things, row_mm)
        self._graded = next((rule.graded for rule in setup.rules if rule.graded), ())

    def to_dict(self) -> dict[str, Any]:
        names = [ACCEPT, *(outlet.name for outlet in self._ejector.all_outlets)]
        actions, figures = self._score(self._witness.pulses)
        return {"outcome": bins.shares_by_class(self._things, actions, names), "figures": figures}

    def write_trade_off(self, folder: Path, title: str) -> None:
        from sorter.pictures.charts import trade_off_chart

        now = self._score(self._witness.pulses)[1]
        rows = [{"setting": "as set", "value": None, **now}]
        for setting, value, ejector, rules in self._variants():
            pulses = self._witness.replan(self._belt, ejector, rules)
            rows.append({"setting": setting, "value": value, **self._score(pulses)[1]})
        (folder / "trade-off.png").write_bytes(trade_off_chart(rows, title))
        with (folder / "trade-off.csv").open("w", encoding="utf-8-sig", newline="") as file:
            table = csv.DictWriter(file, list(rows[0]))
            table.writeheader()
            table.writerows(row | {"setting": as_cell_text(row["setting"])} for row in rows)

    def _score(self, pulses: list[Eject]) -> tuple[Array, dict[str, Any]]:
        actions, air_mm = self._nozzles.blow(pulses)
        figures = bins.figures(self._things, actions, air_mm / self._belt.speed_mm_s)
        if self._graded:
            figures |= bins.grade_figures(self._things, actions, self._graded)
        return actions, figures

    def _variants(self) -> Iterator[tuple[str, float, Ejector, tuple[Rule, ...]]]:
        """One setting at a time."""
        ejector, rules = self._ejector, self._rules
        for cover in sorted({*_COVERS, ejector.cover}):
            yield "cover", cover, replace(ejector, cover=cover), rules
        for index, rule in enumerate(rules):
            for key, value in _thresholds(rule):
                changed = (*rules[:index], replace(rule, **{key: value}), *rules[index + 1 :])
                yield f"{rule.name or f'rule {index + 1}'}: {key}", value, ejector, changed


def _thresholds(rule: Rule) -> Iterator[tuple[str, float]]:
    for key in (*_SHARE_KEYS, *_SIZE_KEYS):
        if not (now := getattr(rule, key)):
            continue
        others = _SHARES if key in _SHARE_KEYS else [type(now)(round(now * f, 2)) for f in _FACTORS]
        least = getattr(rule, f"min{key[3:]}", None) if key.startswith("max") else None
        most = getattr(rule, f"max{key[3:]}", None) if key.startswith("min") else None
        for value in sorted({now, *others}):
            if value and (least or 0) <= value <= (most or np.inf):
                yield key, value
    if rule.min_novelty:
        for value in sorted({rule.min_novelty, *defaults.NOVELTY_LIMITS}):
            yield "min_novelty", value
