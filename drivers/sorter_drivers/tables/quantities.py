"""What a table's values are: reflectance, percent, absorbance or counts; and its references."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MOST_REFLECTANCE, Array
from sorter_drivers.tables.positions import MIN_BANDS
from sorter_drivers.tables.table import Table

log = logging.getLogger("sorter.drivers")

_MOST_PERCENT, _MOST_ABSORBANCE, _OTHER_SCALE = 100 * MOST_REFLECTANCE, 10, 20
_SIGNS = {  # ABS in capitals is a plastic, and what stands before a colon is a setting's name
    "absorbance": r"(absorb[aâ]n[cz]|assorbanz|optical density)(?!\w* ?[:=])"
    r"|log(10)? ?[(\[]? ?1 ?/ ?[RT]|- ?log(10)? ?[(\[]?[RT]\b|(?<![^\W_])(?-i:Abs)(?![^\W_])"
    r"|(^|[:=(\[] ?)((?-i:abs|OD)(_value)?[)\]]?|(?<=[:=] )abs)$",
    "reflectance": r"reflect|reflexion|% ?R\b|\bR ?%",
    "another quantity": r"absorption|extin[ck]tion|kubelka|\bF\(R\)|^[(\[]?(?-i:m?AU)[)\]]?$"
    r"|absorb[aâ]n[cz]\w* ?[:=](?! ?(false|no|off|0)\b)",
}
_COUNTS = re.compile(r"[(\[]?(counts?|dn)[)\]]?|.*[(\[]counts?[)\]]", re.IGNORECASE)
_TAIL = r"([ _-]?(ref(erence)?|spectrum|current|scan|counts))?( ?[(\[].*)?"
_DARK = re.compile(f"(dark|black){_TAIL}", re.IGNORECASE)
_WHITE = re.compile(f"(white|ref(erence)?|spectralon|blank|lamp){_TAIL}", re.IGNORECASE)


def stated_quantity(table: Table, titles: list[str], units: Sequence[list[str]] = ()) -> str | None:
    """By the user, or by the table's titles and each spectrum's units. Percent is found apart."""
    if table.quantity:
        return table.quantity
    remarks = [*titles, *sorted({unit for own in units for unit in own})]
    found = {
        quantity: remark
        for quantity, sign in _SIGNS.items()
        for remark in remarks
        if re.search(sign, remark, re.IGNORECASE)
    }
    absorbs = re.compile(_SIGNS["absorbance"], re.IGNORECASE).search
    are_all = any(map(absorbs, titles)) or all(any(map(absorbs, own)) for own in units)
    if [*found] == ["absorbance"] and are_all:
        return "absorbance"
    if not found and "absorbanc" in (name := Path(table).name).casefold():
        found = {"absorbance": name}
    if found.keys() - {"reflectance"}:
        raise DriverError(
            f"{table} speaks of {' and '.join(map(repr, dict.fromkeys(found.values())))}, so its "
            "values may be no reflectance; give --quantity absorbance for log(1/R), or else "
            "reflectance, percent or counts"
        )
    return "counts" if any(map(_COUNTS.fullmatch, remarks)) else None


def from_absorbance(table: Table, values: Array) -> Array:
    if (most := np.nanmax(np.abs(values), initial=0)) > _MOST_ABSORBANCE:
        raise DriverError(
            f"{table}: its values reach {most:g}, which no absorbance does; give --quantity "
            "reflectance, percent or counts"
        )
    return 10.0**-values


def without_references(table: Table, names: list[str], values: Array) -> tuple[Array, Array, bool]:
    """Which spectra are specimens, all the values, and whether these have been calibrated."""
    kept = np.ones(len(names), bool)
    if not len(names):
        return kept, values, False
    known = np.isfinite(values).sum(axis=1)
    levels = np.nansum(np.abs(values), axis=1) / known.clip(min=1) * (known >= MIN_BANDS)
    dark, white = (np.array([bool(p.fullmatch(n)) for n in names]) for p in (_DARK, _WHITE))
    others = ~(dark | white)
    listed = " and ".join(map(repr, dict.fromkeys(np.array(names)[~others].tolist())))
    own = levels[others].max(initial=0)
    is_pair = dark.sum() == white.sum() == 1 and levels[dark][0] < levels[white][0] / 2
    is_named = is_pair and any(re.search("(?i)ref", name) for name in np.array(names)[~others])
    is_named = is_named or (is_pair and levels[dark][0] < levels[white][0] / 1000)
    are_counts = levels[~others].max(initial=0) > _MOST_PERCENT
    if is_pair and others.any() and (own > _MOST_PERCENT or table.quantity == "counts"):
        if table.quantity == "counts":
            with np.errstate(all="ignore"):
                return others, (values - values[dark]) / (values[white] - values[dark]), True
        if not table.quantity:
            raise DriverError(
                f"{table}: {listed} look like references, beside spectra in counts; give "
                "--quantity counts to calibrate with them, or reflectance to keep them as classes"
            )
    elif others.any() and (is_named or (are_counts and levels.max() > _OTHER_SCALE * own > 0)):
        are_apart = is_named or own <= _MOST_PERCENT
        if are_apart and table.quantity != "counts":
            log.warning("%s: leaving out %s, the instrument's references", table, listed)
            kept = others
    if table.quantity != "counts":
        _require_one_scale(table, np.array(names)[kept].tolist(), levels[kept])
    return kept, values, False


def _require_one_scale(table: Table, names: list[str], levels: Array) -> None:
    order = np.argsort(levels)
    for low, high in pairwise(order):
        if levels[high] > _MOST_PERCENT and levels[high] > 5 * _OTHER_SCALE * levels[low] > 0:
            raise DriverError(
                f"{table}: {names[high]!r} is about {levels[high]:.3g} and {names[low]!r} about "
                f"{levels[low]:.3g}, so they are not on one scale; remove what is no specimen, or "
                "give --quantity counts"
            )
