"""A table's file, with what its user has said about it."""

import os
from dataclasses import KW_ONLY, dataclass

from sorter_drivers.errors import DriverError

CHOICES = {
    "layout": ("rows", "columns", "long"),
    "decimal": ("point", "comma"),
    "quantity": ("reflectance", "percent", "absorbance", "counts"),
}


@dataclass(frozen=True)
class Table:
    """Stands for a library's path, and says how to read it. What is None is worked out."""

    path: str | os.PathLike[str]
    _: KW_ONLY
    layout: str | None = None
    class_column: str | None = None
    decimal: str | None = None
    quantity: str | None = None

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return os.fspath(self.path)

    def check(self) -> None:
        for key, choices in CHOICES.items():
            if (value := getattr(self, key)) not in (None, *choices):
                raise DriverError(f"--{key} is one of {', '.join(choices)}; not {value!r}")
