"""What the words in a table's headings mean."""

import re
from itertools import pairwise

from sorter_drivers.wavelengths import PER_CM

Row = list[str]

GAPS = ("", "na", "n/a", "nan", "#n/a", "none", "null", "-")
UNMERGE = "where cells are merged, unmerge them and fill each"
POSITION_UNITS = f"nm|[uµμ]m|{PER_CM}"


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


CLASS = _words(r"class( ?name)?|label|material|category")
KIND = _words(
    r"(class|label|material|category|species|variety|cultivar|mineral|polymer)([ _.]?name)?"
)
VAGUE_KIND = _words(rf"(.*[ _.])?({KIND.pattern}|type|kind|grade|group|target)|name")
SAMPLE = _words(r"(sample|specimen)([ _.]?name)?")
ASIDE = _words(  # about a specimen or its measurement, and so seldom the class
    r"(.*[ _.])?(id|code|no\.?|number|sample|specimen|file|date|time|operator|notes?|comments?"
    r"|remarks?|batch|lot|rep(licate)?|scan|instrument)([ _.]?(name|stamp))?"
)
FOOTER = _words(
    r"total|summe?|mean|average|avg|median|min(imum)?|max(imum)?|variance|mittelwert|moyenne"
    r"|r?sd|std|(st|std|standard)\.? ?(dev|deviation|abw|abweichung)\.?"
)
WIDTHS = _words(r"(fwhm|band ?width)\b.*")
UNITS = _words(r"(y ?)?(units?|mode|quantity|data)")
INDEX = _words(r"|#|id|index|no\.?|unnamed: \d+|(band|channel|pixel)( ?(no\.?|number))?")
AXES = [  # the surest first
    _words(
        r"(.*[\W_])?(wave ?(length|number)|wellen(länge|zahl)|longueur d.onde|longitud de onda).*"
    ),
    _words(rf"[(\[]?({POSITION_UNITS}|wave|wv?l|lambda|λ)[)\]]?(_nm| ?[(\[].*)?"),
    _words(rf"(?!fwhm|band ?width)\D+[(\[]({POSITION_UNITS})[)\]]"),
]
PERCENT = _words(r"% ?[RT]?|[RT] ?%|percent|reflectance ?(in )?[(\[]?%[)\]]?")
MEASURE = _words(  # names the values, not what they are of
    r"(value|refl(ectance|exion)?|(?-i:R|[Aa]bs(_value)?)|absorbance|log(10)? ?\(?1/[RT]\)?"
    r"|intensity|counts?|signal|trans(mittance|mission)|a\.? ?u\.?|dn)( ?[(\[].*)?"
)
_BRACKETED = re.compile(r"[(\[].*[)\]]")


def is_axis(cell: str) -> bool:
    return any(axis.fullmatch(cell) for axis in AXES)


def is_unit(cell: str) -> bool:
    return not cell or any(p.fullmatch(cell) for p in (_BRACKETED, PERCENT, MEASURE))


def counts_up(cells: Row) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(numbers) > len(cells) / 2 and all(b == a + 1 for a, b in pairwise(numbers))


def cell_at(row: Row, at: int) -> str:
    return row[at] if 0 <= at < len(row) else ""
