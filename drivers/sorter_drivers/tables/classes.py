"""Which of a table's columns of text names the classes."""

import re
from collections.abc import Collection

from sorter_drivers.errors import DriverError
from sorter_drivers.tables import words
from sorter_drivers.tables.layouts.reading import Reading
from sorter_drivers.tables.layouts.weighing import LEAD
from sorter_drivers.tables.numbers import are_measured
from sorter_drivers.tables.results import are_results
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import Row, cell_at, counts_up

_SPECIMENS = (
    words.SAMPLE,
    re.compile(r"(?i)((sample|specimen)[ _.]?)?(id|no\.?|number|code|name)"),
)
_MANY_SPECIMENS = 10
_MOMENT = re.compile(r"\d+[-/.:]\d+[-/.:]\d+.*")


def name_columns(table: Table, reading: Reading) -> tuple[int, int, list[str]]:
    """Those of the class and of the specimen, or -1; and the headings of those that go unused."""
    headings = reading.headings
    columns = {at: [cell_at(row, at) for row in reading.entries.values()] for at in reading.texts}
    filled = [at for at, cells in columns.items() if any(cells)]
    if not filled:
        raise DriverError(f"{table} names no classes; add a 'class' column")
    specimen_at = next((at for at in filled if headings[at].casefold() == "specimen"), -1)
    idle = [
        at
        for at in filled
        if (words.INDEX.fullmatch(headings[at]) and counts_up(columns[at]))
        or all(map(words.is_unit, columns[at]))
    ]
    name_at = _stated(table, headings, filled)
    if name_at is None:
        usable = [at for at in filled if at not in idle] or filled[:1]
        usable = [at for at in usable if at != specimen_at] or usable
        name_at = _weigh(table, {at: (headings[at], columns[at]) for at in usable})
    unused = [headings[at] for at in filled if at not in (name_at, specimen_at, *idle)]
    return name_at, specimen_at, unused


def names_beside_results(
    table: Table, reading: Reading, results: Collection[int]
) -> tuple[int, int, list[str]]:
    """Like `name_columns`. Results need no classes, so only a clear heading gives them."""
    headings = reading.headings
    columns = {at: [cell_at(row, at) for row in reading.entries.values()] for at in reading.texts}
    filled = [at for at, cells in columns.items() if any(cells) and at not in results]
    name_at = _stated(table, headings, filled)
    others = [at for at in filled if at != name_at]
    named = [at for pattern in _SPECIMENS for at in others if pattern.fullmatch(headings[at])]
    texts = [at for at in others if not are_results(columns[at])]
    many = min(len(reading.entries), _MANY_SPECIMENS)
    varied = [at for at in texts if len(set(columns[at])) >= many]
    specimen_at = next(iter(named or varied), -1)
    return (
        -1 if name_at is None else name_at,
        specimen_at,
        [headings[at] for at in texts if at != specimen_at],
    )


def _stated(table: Table, headings: Row, filled: list[int]) -> int | None:
    """By the user, or by its heading."""
    wanted = " ".join((table.class_column or "class").split()).casefold()
    found = [at for at in filled if headings[at].casefold() == wanted]
    if table.class_column is None:
        return next(
            iter(found or [at for at in filled if words.CLASS.fullmatch(headings[at])]), None
        )
    if wanted.isdecimal() and len(wanted) < 9 and not found:
        found = [at for at in filled if at + 1 == int(wanted)]
    if not found:
        listed = ", ".join(repr(headings[at]) for at in filled)
        raise DriverError(f"{table} has no class column {table.class_column!r}; it has {listed}")
    return found[0]


def _weigh(table: Table, columns: dict[int, tuple[str, Row]]) -> int:
    if all(are_measured(cells) for _, cells in columns.values()):
        return min(columns)
    weights = {at: _weight(*column) for at, column in columns.items()}
    best = max(weights, key=weights.__getitem__)
    rivals = [at for at, weight in weights.items() if weights[best] - weight < LEAD]
    if rivals[1:]:
        ways = " or ".join(
            f"--class-column {columns[at][0] or at + 1!r} "
            f"({', '.join([*dict.fromkeys(columns[at][1])][:3])}...)"
            for at in rivals
        )
        raise DriverError(f"{table}: several columns could name the classes; give {ways}")
    return best


def _weight(heading: str, cells: Row) -> int:
    kinds = len(set(cells))
    weight = (repeats := 1 < kinds < len(cells)) - 2 * (kinds == 1 < len(cells)) - 3 * ("" in cells)
    if words.KIND.fullmatch(heading):
        weight += 2
    elif words.is_axis(heading) or words.VAGUE_KIND.fullmatch(heading):
        weight += 1
    elif words.ASIDE.fullmatch(heading) and not (repeats and words.SAMPLE.fullmatch(heading)):
        weight -= 2
    return weight - 4 * (any(map(_MOMENT.fullmatch, cells)) or are_measured(cells))
