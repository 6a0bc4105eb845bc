"""A change in plain words."""

import json

from sorter.live.control.journal import Topic, Value


def describe(topic: Topic, before: Value, after: Value, *, has_recipes: bool) -> str:
    place = f" in {topic.recipe}" if has_recipes and topic.recipe else ""
    match topic.what:
        case "paused":
            return "paused" if after else "resumed"
        case "batch":
            steps = [f"batch {before} ended"] * bool(before) + [f"batch {after} started"] * bool(
                after
            )
            return ", ".join(steps)
        case "recipe":
            return f"recipe {after}, was {before}"
        case "model":
            return f"model {model_name(after)}{place}, was {model_name(before)}"
        case "threshold":
            rule = json.loads(topic.rule or "{}")
            named = f"the rule {rule['name']}" if "name" in rule else f"a rule to {rule['action']}"
            place = f" of {named}{place}"
    return f"{topic.key}{place} is {_figure(after)}, was {_figure(before)}"


def model_name(id: Value) -> str:
    return str(id).partition("/")[2]


def _figure(value: Value) -> str:
    return f"{value:g}" if isinstance(value, float) else "not set" if value is None else str(value)
