"""Which treatments and regressions are tried: all usual ones, or those that the user names."""

from collections.abc import Sequence
from typing import NamedTuple

from sorter_models.errors import require
from sorter_models.values.regressions import REGRESSIONS
from sorter_models.values.treatments import Treatment, all_treatments

_ORDERS = {"derivative": 1, "derivative2": 2}
_STEPS = ("absorbance", "reflectance", "snv", *_ORDERS)


class Method(NamedTuple):
    steps: frozenset[str]
    regressions: tuple[str, ...]
    components: int | None  # of PLS
    averages: bool

    def treatments(self, bands: int) -> list[Treatment]:
        if not self.steps:
            return [one for one in all_treatments(bands) if one.absorbance or not one.order]
        order = max(_ORDERS.get(step, 0) for step in self.steps)
        wanted = ("absorbance" in self.steps, "snv" in self.steps, order)
        found = [one for one in all_treatments(bands) if one[:3] == wanted]
        require(found, f"{bands} bands are too few for a derivative")
        return found

    def for_lots(self) -> "Method":
        """Only a linear regression gives, for a lot, the mean of what it gives for its pieces."""
        linear = tuple(name for name in self.regressions if not name.endswith("kernel"))
        require(linear, "results for whole recordings need a linear method: pls or ridge")
        return self._replace(regressions=linear)


def parse_method(words: Sequence[str]) -> Method:
    """Of words such as `absorbance`, `snv` and `pls=8`. A named regression is not averaged."""
    steps, named, components = set(), [], None
    for word in words:
        name, _, count = (part.strip() for part in word.partition("="))
        require(
            name in (*_STEPS, *REGRESSIONS, "auto"),
            f"a value's method is made of {', '.join((*_STEPS, *REGRESSIONS))}; not {name!r}",
        )
        require(
            not count or (name == "pls" and count.isdecimal() and 0 < int(count[:9]) <= 100),
            f"only pls takes a number, from 1 to 100, as in pls=8; not {word!r}",
        )
        components = int(count) if count else components
        steps |= {name} & set(_STEPS)
        named += [name] * (name in REGRESSIONS)
    require(len(named) < 2, f"name one regression, not {' and '.join(named)}")
    for rivals in (_STEPS[:2], _STEPS[3:]):
        require(not steps >= set(rivals), f"name {' or '.join(rivals)}, not both")
    return Method(frozenset(steps), tuple(named or REGRESSIONS), components, not named)
