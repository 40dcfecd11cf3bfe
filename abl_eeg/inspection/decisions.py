"""Predictions that may be "no decision", each with its reason in a line."""

import numpy as np
import pandas as pd

from abl_eeg.abduction.revision import Revision
from abl_eeg.abduction.state import TrainedState
from abl_eeg.inspection.explanation import deciding_rules


def decisions(state: TrainedState, judged: Revision, min_confidence: float | None) -> pd.DataFrame:
    """Return a row for each judged trial: `label`, `confidence`, `reason` and `p_<class>`."""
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

    names = [classes[label] if ok else None for label, ok in zip(labels, decided, strict=True)]
    return pd.DataFrame(
        {
            "label": pd.Series(names, dtype=object),
            "confidence": confidence,
            "reason": [reason(trial) for trial in range(len(labels))],
        }
        | {f"p_{name}": column for name, column in zip(classes, chances.T, strict=True)}
    )
