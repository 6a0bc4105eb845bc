"""Where a rule's `min_novelty` does not do what it seems to.

A piece with a novelty above 1 is labelled unknown, wherever the rules have their limit.
"""

from collections.abc import Iterator, Sequence

from sorter.settings.schema import Rule
from sorter_models.labels import UNKNOWN_NAME


def novelty_doubts(rules: Sequence[Rule]) -> Iterator[str]:
    for number, rule in enumerate(rules, 1):
        if rule.min_novelty is None:
            continue
        if doubt := _own_label_doubt(number, rule, rule.min_novelty):
            yield doubt
        else:
            yield from _other_rules_doubts(number, rules, rule.min_novelty)


def _own_label_doubt(number: int, rule: Rule, limit: float) -> str | None:
    if rule.labels and UNKNOWN_NAME not in rule.labels and limit >= 1:
        return (
            f"rule {number} matches no piece with a novelty above 1, as such a piece is labelled "
            "unknown. Remove the rule's label, or set its novelty under 1"
        )
    if rule.labels == (UNKNOWN_NAME,) and limit < 1:
        return (
            f"rule {number} matches no piece with a novelty under 1, as such a piece is not "
            "labelled unknown. Remove the rule's label"
        )
    return None


def _other_rules_doubts(number: int, rules: Sequence[Rule], limit: float) -> Iterator[str]:
    action, by_class = rules[number - 1].action, []
    for other, rule in enumerate(rules, 1):
        if rule.min_novelty is not None:
            continue
        is_in_the_way = limit > 1 if rule.action == action else other < number and limit >= 1
        if UNKNOWN_NAME in (*rule.labels, rule.contains) and not rule.sizes and is_in_the_way:
            yield (
                f"rule {other} takes the pieces with a novelty above 1, as they are labelled "
                f"unknown. To let rule {number} decide about them, take unknown out of rule {other}"
            )
        elif rule.labels and UNKNOWN_NAME not in rule.labels:
            by_class.append(str(other))
    if by_class and limit > 1 and not any(UNKNOWN_NAME in rule.labels for rule in rules):
        yield (
            f"a piece with a novelty between 1 and {limit:g} passes rule {number}, but is labelled "
            f"unknown. So it does not match the label of rule {' or '.join(by_class)}. "
            "To sort it by its class, use `contains` there"
        )
