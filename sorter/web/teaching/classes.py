"""Renaming, merging and deleting a class, in all recordings that are not left out."""

from typing import Any

from msgspec.structs import replace

from sorter.errors import SorterError
from sorter.web.teaching.notebook import Draft
from sorter.web.teaching.workspace import Marks, Workspace
from sorter_models.labels import BACKGROUND_NAME


class ClassEditor:
    """The last change can be taken back, while the labels are as it left them."""

    def __init__(self, files: Workspace) -> None:
        self._files = files
        self._last: tuple[dict[str, Marks], dict[str, str], Draft] | None = None

    def rename(self, old: str, new: str | None, shown: str) -> None:
        """To the name of another class merges the two, and to None deletes it.

        The recording that is `shown` is changed even if it is left out.
        """
        if old == BACKGROUND_NAME:
            raise SorterError("the belt is always named background; erase its marks instead")
        files = self._files
        with files.notebook.changing() as notes:
            names = [n for n in files.masked() if n == shown or notes.role(n) != "unused"]
            revisions = {name: files.mask_revision(name) for name in names}
            before = {name: files.read_mask(name) for name in names}
            after = {
                name: marks.renamed({new or old: new, old: new}) for name, marks in before.items()
            }
            revisions = files.write_masks(after, revisions) if after else {}
            self._last = before, revisions, notes.draft
            if new and new != BACKGROUND_NAME and notes.draft.rules:
                rules = [_following(rule, old, new) for rule in notes.draft.rules]
                notes.draft = replace(notes.draft, rules=rules)

    def undo(self) -> None:
        if not self._last:
            raise SorterError("there is no change of classes to take back")
        masks, revisions, draft = self._last
        with self._files.notebook.changing() as notes:
            if masks:
                self._files.write_masks(masks, revisions)
            notes.draft, self._last = draft, None


def _following(rule: dict[str, Any], old: str, new: str) -> dict[str, Any]:
    def follow(names: Any) -> Any:
        if isinstance(names, list):
            return [*dict.fromkeys(map(follow, names))]
        return new if names == old else names

    return rule | {key: follow(rule[key]) for key in ("label", "contains", "grade") if key in rule}
