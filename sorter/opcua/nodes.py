"""The folder `Sorter`, which mirrors the line's status."""

from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from sorter.settings.schema import ACCEPT

NAMESPACE = "urn:pushbroom-sorter"
ROOT = "Sorter"
WRITABLE = ("Recipe", "Paused")

_TEXT, _FLAG, _COUNT = ua.VariantType.String, ua.VariantType.Boolean, ua.VariantType.UInt64
_FOLDERS = ("ObjectsByClass", "ObjectsByAction")

Place = tuple[str, ...]


class Nodes:
    """A node's id is its path with dots, as `Sorter.ObjectsByClass.apple`."""

    def __init__(self, server: Any, namespace: int) -> None:
        self._server, self._namespace = server, namespace
        self._nodes: dict[Place, Any] = {}
        self._shown: dict[Place, tuple[Any, bool]] = {}

    def id(self, *place: str) -> Any:
        return ua.NodeId(".".join((ROOT, *place)), self._namespace)

    async def create(self) -> None:
        self._nodes[()] = await self._server.nodes.objects.add_folder(self.id(), self._name(ROOT))
        for name in _FOLDERS:
            self._nodes[name,] = await self._nodes[()].add_folder(self.id(name), self._name(name))

    async def show(self, status: dict[str, Any], overview: dict[str, Any], *, fresh: bool) -> None:
        """While the sorter is silent it is not ready, and the other values are marked as old."""
        alarms = list(status["alarms"].values()) if fresh else ["the sorter does not answer"]
        values: dict[Place, tuple[Any, Any]] = {
            ("Recipe",): (status["recipe"] or "", _TEXT),
            ("Recipes",): (overview["recipes"], _TEXT),
            ("Paused",): (status["paused"], _FLAG),
            ("Ready",): (status["ready"] and fresh, _FLAG),
            ("Rehearsal",): (bool(status["rehearsal"]), _FLAG),
            ("Batch",): (status["batch"] or "", _TEXT),
            ("Alarms",): (alarms, _TEXT),
            ("AlarmCount",): (len(alarms), ua.VariantType.UInt32),
            ("Objects",): (status["objects"], _COUNT),
            ("Lines",): (status["lines_sorted"], _COUNT),
            ("LinesLost",): (status["lines_lost"], _COUNT),
        }
        for folder, names, counts in (
            (_FOLDERS[0], overview["labels"], status["objects_by_label"]),
            (_FOLDERS[1], [ACCEPT, *overview["actions"]], status["objects_by_action"]),
        ):
            values |= {(folder, name): (counts.get(name, 0), _COUNT) for name in (*names, *counts)}
        for place, (value, kind) in values.items():
            is_good = fresh or place[0] in ("Ready", "Alarms", "AlarmCount")
            if self._shown.get(place) != (value, is_good):
                self._shown[place] = value, is_good
                await self._write(place, ua.Variant(value, kind), is_good=is_good)

    async def _write(self, place: Place, value: Any, *, is_good: bool) -> None:
        if place not in self._nodes:
            parent = self._nodes[place[:-1]]
            node = await parent.add_variable(self.id(*place), self._name(place[-1]), value)
            self._nodes[place] = node
            if isinstance(value.Value, list):
                await node.write_value_rank(ua.ValueRank.OneDimension)
            if place[0] in WRITABLE:
                await node.set_writable()
        code = ua.StatusCodes.Good if is_good else ua.StatusCodes.UncertainLastUsableValue
        now = datetime.now(UTC)
        data = ua.DataValue(value, ua.StatusCode(code), SourceTimestamp=now, ServerTimestamp=now)
        await self._server.write_attribute_value(self.id(*place), data)

    def _name(self, name: str) -> Any:
        return ua.QualifiedName(name, self._namespace)
