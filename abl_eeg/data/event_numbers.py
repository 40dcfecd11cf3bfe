"""Numbers as labels, where sets of epochs number their events differently."""

from collections.abc import Sequence
from typing import Any

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg.data.labels import Classes, class_key
from abl_eeg.data.trials import Trials


def by_own_event_id(labels: Sequence[Any], trials: Trials) -> list[Any]:
    """Name the numbers among the labels of joined epochs whose `event_id` disagree."""
    if trials.event_ids is None:
        return list(labels)
    names = [{code: name for name, code in event_id.items()} for event_id in trials.event_ids]
    if not all(y is None or y in own for y, own in zip(labels, names, strict=True)):
        return list(labels)
    return [None if y is None else own[y] for y, own in zip(labels, names, strict=True)]


def in_classes(labels: Sequence[Any], trials: Trials, classes: Classes) -> list[Any]:
    """Give later trials' numbers the meaning that their own `event_id` gives them.

    They keep the decoder's meaning if they fit the trials' events better so, as ranks do.
    """
    meanings = _meanings(trials, classes)
    given = [y for y in labels if y is not None]
    if not all(y in meanings for y in given) or all(meanings[y] == y for y in given):
        return list(labels)
    meant = [meanings.get(y) for y in labels]
    events = [meanings.get(trials.event_id.get(name, -1)) for name in trials.event_names or []]

    def agreement(reading: Sequence[Any]) -> int:
        return sum(y is not None and y == event for y, event in zip(reading, events, strict=False))

    return list(labels) if agreement(labels) > agreement(meant) else meant


def warn_if_numbered_otherwise(trials: Trials, classes: Classes) -> None:
    """Warn if the decoder's numbers stand for other classes in these trials' `event_id`."""
    meanings = _meanings(trials, classes)
    if set(meanings) == set(classes.values) and any(k != v for k, v in meanings.items()):
        theirs = (f"{value} for {name}" for value, name in classes.as_declared.items())
        warn(
            f"the decoder answers in the numbers that it was fitted with ({listing(theirs)}), but "
            "the event_id of these epochs numbers the classes otherwise. Compare its answers with "
            "the events by name, or fit on names.",
            DataWarning,
        )


def _meanings(trials: Trials, classes: Classes) -> dict[Any, Any]:
    """Return the class that each of the trials' event numbers stands for, by its name."""
    by_name = {class_key(name): value for value, name in classes.as_declared.items()}
    named = {
        code: class_key(name) for name, code in trials.event_id.items() if not name.isdecimal()
    }
    return {code: by_name[key] for code, key in named.items() if key in by_name}
