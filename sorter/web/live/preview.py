"""What a threshold would have done to the last objects."""

from collections import Counter, deque
from types import SimpleNamespace
from typing import Any

from sorter.errors import SorterError
from sorter.settings.recipes import changed
from sorter.settings.schema import ACCEPT, Rule
from sorter.sorting.matching import bounds_of, first_match, measure
from sorter.sorting.novelty_doubts import novelty_doubts

_OBJECTS = 3000


class Preview:
    """It forgets the objects when the recipe or the model changes."""

    def __init__(self) -> None:
        self._items: deque[Any] = deque(maxlen=_OBJECTS)

    def forget(self) -> None:
        self._items.clear()

    def add(self, message: dict[str, Any]) -> None:
        in_part = [flag for flag in message["flags"] if flag != "outside"]
        self._items.append(SimpleNamespace(**message | {"outline": ()}, seen_in_part=in_part))

    def of(self, rules: tuple[Rule, ...], index: int, key: str, value: float) -> dict[str, Any]:
        """The shares that are not accepted, now and with `value`, and the range of the measure.

        `more` and `fewer` count by label the objects that would be ejected, or no longer.
        """
        if not (0 <= index < len(rules) and key in bounds_of(rules[index])):
            raise SorterError("the rules have changed; look again")
        items, rule = list(self._items.copy()), rules[index]
        moved = changed(rule, {key: int(value) if value.is_integer() else value})
        measures = sorted(m for item in items if (m := measure(rule, key, item)) is not None)
        tried = (*rules[:index], moved, *rules[index + 1 :])
        now, rejects_now = _outcome(rules, index, items)
        then, rejects_then = _outcome(tried, index, items)
        return {
            "objects": len(items),
            "now": now,
            "then": then,
            "more": Counter(items[at].label for at in rejects_then - rejects_now).most_common(),
            "fewer": Counter(items[at].label for at in rejects_now - rejects_then).most_common(),
            "range": [measures[0], measures[-1]] if measures else None,
            "doubts": [*novelty_doubts(tried)] if key == "min_novelty" else [],
        }


def _outcome(
    rules: tuple[Rule, ...], index: int, items: list[Any]
) -> tuple[dict[str, float], set[int]]:
    """The shares that all rules eject and that rule `index` takes, and the rejects' indices."""
    matches = [first_match(rules, item) for item in items]
    rejects = {at for at, m in enumerate(matches) if m is not None and rules[m].action != ACCEPT}
    counts = {"rejected": len(rejects), "by_rule": matches.count(index)}
    return {name: count / (len(items) or 1) for name, count in counts.items()}, rejects
