"""What a threshold would have done to the last objects."""

from collections import deque
from types import SimpleNamespace
from typing import Any

from sorter.errors import SorterError
from sorter.settings.recipes import changed
from sorter.settings.schema import ACCEPT, Rule
from sorter.sorting.matching import bounds_of, first_match, measure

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
        """The shares that are not accepted, now and with `value`, and the range of the measure."""
        if not (0 <= index < len(rules) and key in bounds_of(rules[index])):
            raise SorterError("the rules have changed; look again")
        items, rule = self._items.copy(), rules[index]
        moved = changed(rule, {key: int(value) if value.is_integer() else value})
        measures = sorted(m for item in items if (m := measure(rule, key, item)) is not None)

        def shares(rules: tuple[Rule, ...]) -> dict[str, float]:
            matches = [m for item in items if (m := first_match(rules, item)) is not None]
            rejects = sum(rules[match].action != ACCEPT for match in matches)
            counts = {"rejected": rejects, "by_rule": matches.count(index)}
            return {name: count / (len(items) or 1) for name, count in counts.items()}

        return {
            "objects": len(items),
            "now": shares(rules),
            "then": shares((*rules[:index], moved, *rules[index + 1 :])),
            "range": [measures[0], measures[-1]] if measures else None,
        }
