"""One way to read a table."""

from dataclasses import dataclass, field

from sorter_drivers.tables.positions import Bands
from sorter_drivers.tables.words import Row


@dataclass(frozen=True, eq=False)
class Reading:
    layout: str
    headings: Row
    bands: Bands
    entries: dict[str, Row]  # by the place that a message would name
    titles: list[Row]  # all else that may say what the values are
    notes: list[str] = field(default_factory=list)  # what it leaves out
    leaves_out_words: bool = False  # a whole column of them

    @property
    def corner(self) -> str:
        """The first heading that is no band."""
        return next((self.headings[at] for at in self.texts), "")

    @property
    def texts(self) -> list[int]:
        """The places that are no bands."""
        return sorted(set(range(len(self.headings))) - set(self.bands.places))
