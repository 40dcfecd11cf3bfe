"""Given labels that the signal contradicts."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from abl_eeg.abduction.scores import size
from abl_eeg.abduction.state import TrainedState
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.inspection.assessment import examination_of
from abl_eeg.inspection.explanation import deciding_rules

_ERROR_RATES = np.geomspace(0.002, 0.35, 24)
_CLARITIES = np.linspace(0.01, 0.95, 32)
# Real scores have longer tails than Gaussians, so their shape counts for only this much.
_SHAPE_WEIGHT = 0.5


def true_label_chances(log_odds: np.ndarray, given: np.ndarray, expected: float) -> np.ndarray:
    """Return (trials, classes) probabilities of the true class, having heard the given one.

    Held-out scores are taken to be Gaussian about a mean for each true class, with a `clarity` as
    in `abduction.trust`, and a label to be wrong at some rate, whose prior mean is `expected`.
    Wrong labels and a faint signal both cause disagreement; only a clear signal has scores that
    fall into clusters. Both numbers are averaged over their posterior.
    """
    n_classes = log_odds.shape[1]
    is_given = np.eye(n_classes, dtype=bool)[given]
    shares = (is_given.sum(axis=0) + 1) / (len(given) + n_classes)
    scores = log_odds - log_odds.mean(axis=1, keepdims=True)
    scores -= scores.sum(axis=0) / (len(given) + 4)  # a few trials say little of the centre
    centres = np.eye(n_classes) - shares
    centres *= np.sqrt((n_classes - 1) / (1 - shares @ shares))
    scores = scores * np.sqrt(n_classes - 1) / (size(scores) or 1)
    clarity = _CLARITIES[:, None, None]
    distances = np.square(scores[:, None] - np.sqrt(clarity[..., None]) * centres).sum(axis=3)
    log_density = (
        np.log(shares) - distances / (2 - 2 * clarity) - (n_classes - 1) / 2 * np.log(1 - clarity)
    )
    rates = _ERROR_RATES[:, None, None, None]
    joint = softmax(log_density, axis=2) * np.where(is_given, 1 - rates, rates / (n_classes - 1))
    evidence, shape = joint.sum(axis=3), logsumexp(log_density, axis=2).sum(axis=1)
    # A long-tailed prior: most sheets are right, and a few are far out.
    log_prior = np.log(_ERROR_RATES) - 3 * np.log1p(_ERROR_RATES / (expected + 1e-9))
    posterior = softmax(np.log(evidence).sum(axis=2) + _SHAPE_WEIGHT * shape + log_prior[:, None])
    return np.einsum("ec,ecnk->nk", posterior, joint / evidence[..., None])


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
