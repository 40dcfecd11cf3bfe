"""Given labels that the signal contradicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import softmax

from abl_eeg.abduction.state import TrainedState
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.inspection.assessment import examination_of
from abl_eeg.inspection.explanation import deciding_rules

_ERROR_RATES = np.geomspace(0.002, 0.35, 24)[:, None, None]
# Wrong labels make a decoder look less sure than it may be, so its sharpness is in doubt too.
_SHARPNESS = np.geomspace(0.7, 3, 12)


def true_label_chances(log_odds: np.ndarray, given: np.ndarray, expected: float) -> np.ndarray:
    """Return (trials, classes) probabilities of the true class, having heard the given one.

    ``P(true | signal, given)`` is proportional to ``P(true | signal) P(given | true, error rate)``,
    averaged over the posterior of the error rate, whose prior mean is `expected`.
    """
    n_classes = log_odds.shape[1]
    is_given = np.eye(n_classes, dtype=bool)[given]
    heard = np.where(is_given, 1 - _ERROR_RATES, _ERROR_RATES / (n_classes - 1))
    joint = softmax(_SHARPNESS[:, None, None, None] * log_odds, axis=3) * heard
    evidence = joint.sum(axis=3)
    rates = _ERROR_RATES.ravel()
    # A long-tailed prior: most sheets are right, and a few are far out.
    log_prior = np.log(rates) - 3 * np.log1p(rates / (expected + 1e-9))
    log_prior = log_prior - 0.5 * (np.log(_SHARPNESS)[:, None] / 0.4) ** 2
    posterior = softmax(np.log(evidence).sum(axis=2) + log_prior)
    return np.einsum("se,senk->nk", posterior, joint / evidence[..., None])


def label_issues(state: TrainedState, min_probability: float) -> pd.DataFrame:
    """Return the labelled trials that are at least this likely to be wrong, worst first."""
    examination, revision = examination_of(state), state.revision
    trials = np.flatnonzero(revision.given != NO_LABEL)
    given, log_odds = revision.given[trials], examination.log_odds[trials]
    chances = true_label_chances(log_odds, given, state.extractor.settings.label_errors)
    chances[np.arange(len(trials)), given] = 0
    likely, wrong = chances.argmax(axis=1), chances.sum(axis=1)
    rivals = revision.given.copy()
    rivals[trials] = likely
    rules = deciding_rules(replace(revision, given=rivals))
    order = [row for row in np.argsort(-wrong, kind="stable") if wrong[row] >= min_probability]

    def reason(row: int) -> str:
        trial, (own, rival) = trials[row], state.classes.decode([given[row], likely[row]])
        held_out, network = softmax(log_odds[row]), examination.network[trial]
        backers = ["the network"] * bool(network[likely[row]] > network[given[row]])
        backers += filter(None, [rules[trial]])
        return (
            f"without its label the decoder gives {rival} {held_out[likely[row]]:.0%} and {own} "
            f"{held_out[given[row]]:.0%}" + f"; for {rival}: {', '.join(backers)}" * bool(backers)
        )

    table = pd.DataFrame(
        {
            "trial": trials[order],
            "given": pd.Series(state.classes.decode(given[order]), dtype=object),
            "likely_label": pd.Series(state.classes.decode(likely[order]), dtype=object),
            "probability": wrong[order],
            "reason": pd.Series(map(reason, order), dtype=object),
        }
    )
    origins = {key: [values[t] for t in trials[order]] for key, values in state.origins.items()}
    return table.assign(**origins)
