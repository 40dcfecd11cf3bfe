"""Ways of preparing trials and labels that would give a wrong answer without any error."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abl_eeg._utils.errors import DataWarning, warn
from abl_eeg._utils.options import if_python, option
from abl_eeg.data.labels import (
    Classes,
    class_key,
    declared_names,
    example_mapping,
    find_classes,
    is_unlabelled,
)
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.data.trials import Trials

_FEWEST_TRIALS = 6
_MOST_TRIALS = 64
# Over n samples, the log10 of white noise's size varies by 0.3 / sqrt(n). This is a third of that.
_STEADIER_THAN_NOISE = 0.1


def lists_minus_one(classes: Any) -> bool:
    """Tell whether a `classes` argument makes -1 a class."""
    return any(class_key(name) == "-1" for name in declared_names(classes))


def warn_if_minus_one_is_a_class(
    given: Sequence[Any], events: Sequence[str] | None, paradigm: Paradigm = MOTOR_IMAGERY
) -> None:
    """Warn if the trials labelled -1 share an event of their own, or look like a coded class."""
    keys = np.array([class_key(label) for label in given])
    is_gap = np.array([*map(is_unlabelled, given)])
    counts = Counter(keys.tolist())
    if not counts["-1"] or is_gap.all() or is_gap.sum() > counts["-1"]:
        return
    others = set(keys[~is_gap].tolist())
    names = np.array(events or [""] * len(keys))
    own = set(names[is_gap].tolist())
    other_events = set(names[~is_gap].tolist())
    if len(own | other_events) > 1:
        is_class = len(own) == 1 and not own & other_events and not is_unlabelled(*own)
        is_class = is_class and counts["-1"] > 2
    else:
        ratio = counts["-1"] * len(others) / sum(counts[key] for key in others)
        is_class = (others == {"1"} and 1 / 3 <= ratio <= 3) or (
            others == {"0", "1"} and 0.8 <= ratio <= 1.25
        )
    if is_class:
        example = example_mapping([-1, 1], paradigm)
        if len(others) > 1:
            example = dict(sorted((example | {0: "rest"}).items()))
        remedy = if_python(
            f" If they are one, name it, as in {option('classes', example)}. If not, mark them "
            "with None."
        )
        warn(
            f"-1 marks a missing label, so {counts['-1']} trials count as unlabelled, though they "
            f"look like a class.{remedy}",
            DataWarning,
        )


def check_same_classes(declared: Any, known: Classes) -> None:
    """Refuse a later `classes` argument of `partial_fit` that differs from the first."""
    if declared is None:
        return
    given = find_classes([], declared, {})
    keys = [{class_key(each) for each in own} for own in (given.values, known.values, known.names)]
    renames = isinstance(declared, Mapping) and keys[0] == keys[1]
    if keys[0] not in keys[1:] or (
        renames and [*map(class_key, given.names)] != [*map(class_key, known.names)]
    ):
        raise ValueError(
            f"{option('classes', declared)} is not the same as on the first call, "
            f"{known.as_declared}. A decoder cannot change its classes: leave the argument out, or "
            "start a new decoder."
        )


def warn_if_scaled_by_trial(trials: Trials) -> None:
    """Warn if each trial's standard deviation or range is 1, by channel or as a whole."""
    rows = np.flatnonzero(np.array(trials.ch_types) == "eeg")
    data = trials.data[:_MOST_TRIALS, rows].astype(float)
    if not np.isfinite(data).all() or len(np.unique(data[..., :8], axis=0)) < _FEWEST_TRIALS:
        return
    data = data[:, np.ptp(data, axis=2).all(axis=0)]
    if not data.size:
        return
    for axes in (2, (1, 2)):
        ranges = np.ptp(data, axis=axes)
        tolerance = _STEADIER_THAN_NOISE / np.sqrt(data.size / ranges.size)
        # In any unit, and also from -1 to 1. Strong mains hum is as steady, but of any size.
        for exponents in map(np.log10, (data.std(axis=axes), ranges, ranges / 2)):
            if np.abs(exponents - np.round(exponents.mean())).max() < tolerance:
                warn(
                    "every trial has the same size, as after z-scoring or min-max scaling each "
                    "trial. That removes the changes in power that the rules and the network "
                    "read. Pass the trials unscaled: the decoder scales each session as a whole.",
                    DataWarning,
                )
                return
