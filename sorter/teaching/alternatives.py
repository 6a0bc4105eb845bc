"""Telling of a method that made fewer errors than `auto`'s choice, and how to take it."""

import logging
import shlex
from dataclasses import replace
from typing import Any

from sorter_models.model import Model
from sorter_models.training.choices import AUTO, Choices
from sorter_models.training.selection import Trial, makes_more_errors, object_method

log = logging.getLogger("sorter.alternatives")

Alternative = dict[str, Any]


def for_pixels(
    chosen: Trial, trials: list[Trial], named: Choices, wanted_rate: float
) -> Alternative | None:
    """`named` is what the user asked for, before training added steps that choose bands."""
    other = max(trials, key=lambda trial: (trial.accuracy, trial.lasting))
    if not makes_more_errors(chosen.accuracy, other.accuracy):
        return None
    if other.lines_per_second < wanted_rate:
        reason = "line_rate"
    else:
        reason = "changes" if makes_more_errors(other.lasting, chosen.lasting) else "tie"
    return {
        "reason": reason,
        "line_rate": wanted_rate,
        "chosen": _figures(chosen),
        "other": _figures(other),
        "arguments": _arguments(other, named),
    }


def for_objects(
    chosen: tuple[str, str], accuracies: dict[tuple[str, str], float]
) -> Alternative | None:
    other = max(accuracies, key=accuracies.__getitem__)
    if not makes_more_errors(accuracies[chosen], accuracies[other]):
        return None
    return {
        "reason": "tie",
        "chosen": {"method": object_method(*chosen), "error": round(1 - accuracies[chosen], 4)},
        "other": {"method": object_method(*other), "error": round(1 - accuracies[other], 4)},
        "arguments": {"object_classifier": other[0], "object_features": other[1]},
    }


def with_alternative(model: Model, unit: str, alternative: Alternative | None) -> Model:
    """Stored under `training["alternatives"][unit]`, and logged."""
    if not alternative:
        return model
    alternative = alternative | {"options": _options(alternative["arguments"])}
    log.warning("%s", " ".join([*comparison(unit, alternative), how_to_take(alternative)]))
    every = model.training.get("alternatives", {}) | {unit: alternative}
    return replace(model, training=model.training | {"alternatives": every})


def is_no_alternative(record: logging.LogRecord) -> bool:
    """A log filter for callers that show the alternatives with the result."""
    return record.name != log.name


def comparison(unit: str, alternative: Alternative) -> list[str]:
    """Sentences that give both methods, their errors, and the reason for the choice."""
    chosen, other = alternative["chosen"], alternative["other"]
    if alternative["reason"] == "line_rate":
        why = (
            f"But it labels only about {other['lines_per_second']:,} lines/s, and the line needs "
            f"{alternative['line_rate']:,.0f}."
        )
    elif alternative["reason"] == "changes":
        why = (
            f"But under changes of light and camera it gets {other['error_under_changes']:.2%} "
            f"wrong, and the chosen method {chosen['error_under_changes']:.2%}."
        )
    else:
        why = "So small a lead may be chance, so auto counts it as a tie."
    return [
        f"auto chose {chosen['method']}, which gets {chosen['error']:.2%} of the held-out {unit} "
        "wrong.",
        f"{other['method']} gets {other['error']:.2%} wrong.",
        why,
    ]


def how_to_take(alternative: Alternative) -> str:
    return f"To take {alternative['other']['method']}, set these options: {alternative['options']}"


def _figures(trial: Trial) -> dict[str, Any]:
    return {
        "method": trial.method,
        "error": round(1 - trial.accuracy, 4),
        "error_under_changes": round(1 - trial.lasting, 4),
        "lines_per_second": round(trial.lines_per_second),
    }


def _arguments(other: Trial, named: Choices) -> dict[str, Any]:
    """Those of `train` that give the other method, with the user's other arguments."""
    choices = other.choices
    arguments: dict[str, Any] = {"classifier": choices.classifier}
    if choices.names_a_transform and not named.names_a_transform:
        arguments["preprocess"] = [*named.preprocess, *choices.transforms]
    if choices.components != named.components:
        arguments["components"] = choices.components
    if choices.varied != named.varied:
        arguments["varied"] = True
    has_objects = choices.foreground != "none" and not other.samples.from_library
    if named.object_classifier == AUTO and has_objects:
        arguments["object_classifier"] = AUTO  # naming a classifier makes the vote the default
    return arguments


def _options(arguments: dict[str, Any]) -> str:
    words = []
    for name, value in arguments.items():
        words.append(f"--{name.replace('_', '-')}")
        if value is not True:
            words.append(",".join(value) if isinstance(value, list) else str(value))
    return shlex.join(words)
