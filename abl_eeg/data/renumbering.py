"""Finding the classes behind labels that scikit-learn has renumbered as 0, 1...

`cross_val_predict` and the voting and stacking classifiers do so before they call `fit`.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

# Given labels may correct a few of the events.
_MIN_AGREEMENT = 0.75


def events_behind(labels: Sequence[Any], events: Sequence[str | None]) -> dict[int, str]:
    """Return the event that each small number stands for; empty unless they pair off."""
    numbers = {label for label in labels if label is not None}
    # A training fold may lack a class or two.
    if not all(type(number) is int and 0 <= number < len(numbers) + 2 for number in numbers):
        return {}
    pairs = Counter(pair for pair in zip(labels, events, strict=True) if None not in pair)
    behind: dict[int, Any] = dict(pair for pair, _ in reversed(pairs.most_common()))
    agreeing = sum(pairs[pair] for pair in behind.items())
    one_to_one = len(set(behind.values())) == len(numbers)
    return behind if one_to_one and agreeing >= _MIN_AGREEMENT * pairs.total() else {}


def keeps_order(behind: Mapping[int, str], *spellings: Mapping[str, Any]) -> bool:
    """Tell whether the numbers rise with the events in any of these spellings, as ranks would."""
    events = [behind[number] for number in sorted(behind)]
    return any(events == sorted(events, key=spelling.__getitem__) for spelling in spellings)
