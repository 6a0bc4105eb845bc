"""A batch's report, for its page and as CSV."""

import csv
import io
import math
from datetime import UTC, datetime
from typing import Any

from sorter.errors import SorterError
from sorter.settings.schema import ACCEPT
from sorter.web.history.store import History, decoded
from sorter.wire.messages import FATES
from sorter_drivers.text import as_cell_text

_MOST_EVENTS = 500


def report(history: History, id: int) -> dict[str, Any]:
    """A reject of whose air nothing is known yet counts as unconfirmed."""
    with history.transaction():
        if not (found := history.rows("SELECT * FROM batches WHERE id = ?", id)):
            raise SorterError(f"there is no batch number {id}")
        batch = found[0]
        events = history.rows(
            "SELECT kind, name, text, started FROM events WHERE started <= ? "
            "AND (ended IS NULL OR ended >= ?) ORDER BY id LIMIT ?",
            *(batch["ended"] or math.inf, batch["started"], _MOST_EVENTS),
        )
    sums = decoded(batch.pop("sums"))
    groups = sorted((key[1:] for key in sums if key[0] == "objects"), key=str)
    names = sorted({key[4] for key in sums if key[0] in ("measured", "outside")})
    rows: list[dict[str, Any]] = []
    for group in groups:
        objects = sums["objects", *group]
        air = {fate: sums["air", *group, fate] for fate in FATES}
        air["unconfirmed"] += (objects - sum(air.values())) * (group[2] != ACCEPT)
        counts = {name: sums["measured", *group, name] for name in names}
        values = {
            name: {
                "mean": sums["value", *group, name] / count if count else None,
                "outside": sums["outside", *group, name],
            }
            for name, count in counts.items()
        }
        place = dict(zip(("recipe", "label", "action"), group, strict=True))
        rows.append(place | {"objects": objects, "air": air, "values": values})
    return batch | {
        "objects": sum(row["objects"] for row in rows),
        "rejects": sum(row["objects"] for row in rows if row["action"] != ACCEPT),
        "seconds": sums["seconds",],
        "paused_seconds": sums["paused",],
        "lines": sums["lines",],
        "lines_lost": sums["lost",],
        "rehearsal": [key[1] for key in sums if key[0] == "rehearsal"],
        "values": names,
        "rows": rows,
        "events": events,
    }


def report_csv(batch: dict[str, Any]) -> str:
    """One table, whose rows each name the batch, so that several reports can be joined."""
    text = io.StringIO()
    table = csv.writer(text)
    measured = [f"{name} {what}" for name in batch["values"] for what in ("mean", "outside")]
    own = ["batch", "started", "ended", "rehearsal", "lines lost"]
    counted = ["recipe", "class", "action", "objects", "share", *FATES]
    table.writerow(map(as_cell_text, [*own, *counted, *measured]))
    times = (_iso(batch[key]) for key in ("started", "ended"))
    facts = [
        as_cell_text(batch["name"]),
        *times,
        ", ".join(batch["rehearsal"]),
        batch["lines_lost"],
    ]
    for row in batch["rows"]:
        names = (as_cell_text(row[key] or "") for key in ("recipe", "label", "action"))
        figures = [row["objects"], f"{row['objects'] / batch['objects']:.4f}", *row["air"].values()]
        for value in row["values"].values():
            figures += ["" if value["mean"] is None else f"{value['mean']:.6g}", value["outside"]]
        table.writerow([*facts, *names, *figures])
    return text.getvalue()


def _iso(time: float | None) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(timespec="seconds") if time else ""
