"""Given labels that the signal contradicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from abl_eeg.calibration.label_noise import true_class_probabilities
from abl_eeg.data.identity import PLACE_COLUMNS
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.inspection.assessment import held_out_logits
from abl_eeg.inspection.explanation import deciding_rules
from abl_eeg.model.state import Model, TrainingRecord


def label_issues(model: Model, record: TrainingRecord, min_probability: float) -> pd.DataFrame:
    """Return the labelled trials that are at least this likely to be wrong, worst first."""
    total, of_network = held_out_logits(record).swapaxes(0, 1)
    revision = record.revision
    trials = np.flatnonzero(revision.given != NO_LABEL)
    given = revision.given[trials]
    logits = total[trials]
    posterior = true_class_probabilities(logits, given, model.settings.label_errors)
    posterior[np.arange(len(trials)), given] = 0
    likely = posterior.argmax(axis=1)
    wrong = posterior.sum(axis=1)
    relabelled = revision.given.copy()
    relabelled[trials] = likely
    rules = deciding_rules(replace(revision, given=relabelled))
    order = [row for row in np.argsort(-wrong, kind="stable") if wrong[row] >= min_probability]

    def reason(row: int) -> str:
        trial = trials[row]
        own, other = model.classes.decode([given[row], likely[row]])
        held_out = softmax(logits[row])
        text = (
            f"without its label the decoder gives {other} {held_out[likely[row]]:.0%} and {own} "
            f"{held_out[given[row]]:.0%}"
        )
        reasons = []
        if of_network[trial, likely[row]] > of_network[trial, given[row]]:
            reasons.append("the network")
        if rules[trial]:
            reasons.append(rules[trial])
        return f"{text}; for {other}: {', '.join(reasons)}" if reasons else text

    table = pd.DataFrame(
        {
            "trial": trials[order],
            "given": pd.Series(model.classes.decode(given[order]), dtype=object),
            "likely_label": pd.Series(model.classes.decode(likely[order]), dtype=object),
            "probability": wrong[order],
            "reason": pd.Series(map(reason, order), dtype=object),
        }
    )
    origins = {
        key: [values[t] for t in trials[order]]
        for key, values in record.origins.items()
        if key in PLACE_COLUMNS
    }
    return table.assign(**origins)
