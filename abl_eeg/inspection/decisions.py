"""Predictions that may be "no decision", each with its reason in a line."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abl_eeg.abduction.state import TrainedState
from abl_eeg.data.trials import Trials
from abl_eeg.inspection.explanation import deciding_rules


class Verdict(NamedTuple):
    """One trial's label, or None, and its probability for each class."""

    label: Any
    confidence: float
    reason: str
    probabilities: np.ndarray


def verdicts(state: TrainedState, trials: Trials, min_confidence: float | None) -> list[Verdict]:
    """Decide on each trial alone."""
    judged = state.judge(trials)
    classes, chances = state.classes.values, state.probabilities(judged)
    if min_confidence is None:
        chance = 1 / len(classes)
        min_confidence = chance + state.extractor.settings.decisive * (1 - chance)
    if not 0 <= min_confidence <= 1:
        raise ValueError(f"min_confidence must be from 0 to 1; got {min_confidence!r}.")
    labels, rejected, rules = judged.labels(), judged.impossible(), deciding_rules(judged)
    confidence = chances[np.arange(len(labels)), labels]
    guesses, decided = judged.guesses(), ~rejected & (confidence >= min_confidence)

    def reason(trial: int) -> str:
        if rejected[trial]:
            return f"rejected by {rules[trial]}"
        if not decided[trial]:
            name = classes[labels[trial]]
            return f"too doubtful: {name} has {confidence[trial]:.0%}, under {min_confidence:.0%}"
        network = f"the network ({judged.network[trial, labels[trial]]:.0%})"
        backers = [network] * bool(guesses[trial] == labels[trial]) + [rules[trial]]
        return f"favoured by {' and '.join(filter(None, backers)) or 'the class offset'}"

    return [
        Verdict(classes[label] if decided[n] else None, confidence[n], reason(n), chances[n])
        for n, label in enumerate(labels)
    ]


def decisions(state: TrainedState, trials: Trials, min_confidence: float | None) -> pd.DataFrame:
    """Return a row for each trial: `label`, `confidence`, `reason` and `p_<class>`."""
    labels, confidence, reasons, chances = zip(
        *verdicts(state, trials, min_confidence), strict=True
    )
    by_class = zip(state.classes.values, np.transpose(chances), strict=True)
    return pd.DataFrame(
        {"label": pd.Series(labels, dtype=object), "confidence": confidence, "reason": reasons}
        | {f"p_{name}": column for name, column in by_class}
    )
