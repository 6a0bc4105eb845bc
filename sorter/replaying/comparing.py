"""Which objects two replays of the same recordings decided differently."""

import json
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Any, NamedTuple

from sorter.errors import SorterError, user_errors

Objects = dict[str, list[dict[str, Any]]]  # by the recording's folder


class Change(NamedTuple):
    recording: str
    line: int
    pixel: int
    before: str
    after: str
    novelty_before: float | None
    novelty_after: float | None


@user_errors()
def read_objects(out: Path, folders: list[str]) -> Objects:
    files = {folder: out / folder / "objects.jsonl" for folder in folders}
    if missing := [file for file in files.values() if not file.exists()]:
        raise SorterError(
            f"there is no {missing[0]}; name the --out of a replay of these recordings"
        )
    kept = ("bbox", "centroid", "label", "action")
    try:
        return {
            folder: [
                {key: item[key] for key in kept} | {"novelty": item.get("novelty")}
                for item in map(json.loads, file.read_bytes().splitlines())
            ]
            for folder, file in files.items()
        }
    except (ValueError, LookupError, TypeError) as error:
        raise SorterError(f"{out} has a damaged objects.jsonl ({error})") from error


def changes(earlier: Objects, later: Objects) -> tuple[list[Change], int]:
    """The changes, and how many objects there are in either. Objects are paired by overlap."""
    if not any([*earlier.values(), *later.values()]):
        raise SorterError("neither replay found an object, so there is nothing to compare")
    found, total = [], 0
    for name, before in earlier.items():
        for old, new in _pairs(before, later[name]):
            total += 1
            if (decisions := (_decision(old), _decision(new)))[0] != decisions[1]:
                line, pixel = (old or new or {})["centroid"]
                novelties = (old and old["novelty"], new and new["novelty"])
                found.append(Change(name, round(line), round(pixel), *decisions, *novelties))
    return sorted(found), total


def _decision(item: dict[str, Any] | None) -> str:
    return f"{item['label']}, {item['action']}" if item else "not found"


def _pairs(before: list[Any], after: list[Any]) -> list[tuple[Any, Any]]:
    after = sorted(after, key=lambda item: item["bbox"][0])
    tops = [item["bbox"][0] for item in after]
    longest = max((item["bbox"][2] - item["bbox"][0] for item in after), default=0)
    overlaps = []
    for old, item in enumerate(before):
        top, _, bottom, _ = box = item["bbox"]
        near = range(bisect_left(tops, top - longest), bisect_right(tops, bottom))
        overlaps += [(_overlap(box, after[new]["bbox"]), old, new) for new in near]
    lone_old, lone_new, pairs = set(range(len(before))), set(range(len(after))), []
    for overlap, old, new in sorted(overlaps, reverse=True):
        if overlap and old in lone_old and new in lone_new:
            lone_old.remove(old)
            lone_new.remove(new)
            pairs.append((before[old], after[new]))
    return pairs + [(before[n], None) for n in lone_old] + [(None, after[n]) for n in lone_new]


def _overlap(a: list[int], b: list[int]) -> float:
    """Intersection over union."""

    def area(top: int, left: int, bottom: int, right: int) -> int:
        return max(0, bottom - top + 1) * max(0, right - left + 1)

    both = area(max(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), min(a[3], b[3]))
    return both / (area(*a) + area(*b) - both)
