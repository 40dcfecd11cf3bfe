"""Label misalignment in a whole run: a shift against the cues, or swapped classes.

Each hypothesis is another labelling of a stretch of trials. It is named if out-of-sample scores
predict it far better than the given labels, and far better than chance.
"""

from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import softmax

from abl_eeg.calibration.drift import Drift
from abl_eeg.calibration.scores import standardised
from abl_eeg.data.labels import NO_LABEL, Classes
from abl_eeg.data.runs import run_numbers
from abl_eeg.features.extraction import Measurement
from abl_eeg.model.state import Model, TrainingRecord
from abl_eeg.perception.base import ModelSpec
from abl_eeg.perception.ridge import TokenSpace
from abl_eeg.settings import Settings

_SHIFTS = (1, -1, 2, -2)
_MIN_LABELS = 8
# Classes come in blocks if more than this part of the labels' variance is slow.
_BLOCKED = 0.32
# Scores of unit size times this are about the logits of a fair decoder.
_GAIN = 1.5
# No trial may count against a labelling without bound.
_STRAY = 0.1
_FALSE_ALARMS = 0.01
_MOST_EDGES = 200
_MOST_RIDGE_TRIALS = 600


def blocked_classes(model: Model, given: np.ndarray) -> dict[str, str]:
    """Return a sentence under "blocks" if the given labels change as slowly as drift."""
    labels = np.eye(len(model.classes.values))[given[given != NO_LABEL]]
    if not len(labels) or model.paradigm.is_blocked:
        return {}
    if Drift([np.arange(len(labels))], Settings.drift_trials).share(labels) <= _BLOCKED:
        return {}
    return {
        "blocks": "The classes come in long blocks, so slow drift cannot be told from "
        f"{model.paradigm.kind.activity}, and the accuracy may be too high. Cue the classes in "
        "random order. If they must come in blocks, declare class_order(blocks) in a rule file."
    }


def misaligned_labels(
    model: Model, record: TrainingRecord, measurement: Measurement, metadata: pd.DataFrame | None
) -> dict[str, str]:
    """Scan stretches of trials by a likelihood-ratio test, with a Bonferroni correction.

    A hypothesis is named, under "shift" or "swap", if ``log L(hypothesis) - log L(given)`` exceeds
    ``log(stretches * hypotheses / false alarm rate)``.
    """
    revision = record.revision
    given = revision.given
    if (given != NO_LABEL).sum() < _MIN_LABELS or record.held_out_logits is None:
        return {}
    drift = Drift.within(record.groups, model.settings.drift_trials)
    rules, _ = revision.evidence.centred_support(model.reasoner.starting_weights())
    scorers = [drift.removed(rules), drift.removed(record.held_out_logits[:, 0])]
    runs = _run_edges(record.groups, metadata)
    ridge = _LeaveOneOut(model.perception.spec, measurement)
    hypotheses = list(_hypotheses(given, model.classes))
    if not model.paradigm.kind.pools_overlapping_trials:
        # Where trials hold their neighbours' responses, a shift is only another latency.
        hypotheses = [each for each in hypotheses if each[0] != "shift"]
    log_ratios = partial(_log_ratios, model.class_prior)
    found = []
    # A shift of alternating cues only renames the classes, so the ridge learns each side's labels.
    learned = log_ratios(ridge.scores(given), given)
    scored = [(log_ratios(scores, given), scores) for scores in scorers]
    for kind, words, hypothesis in hypotheses:
        tests = [(as_given, log_ratios(scores, hypothesis)) for as_given, scores in scored]
        if kind == "shift":
            tests.append((learned, log_ratios(ridge.scores(hypothesis), hypothesis)))
        for test in tests:
            margin, first, last = _best_stretch(*test, learned, runs, swap=kind == "swap")
            found.append(
                (margin - np.log(len(hypotheses) / _FALSE_ALARMS), kind, words, first, last)
            )
    margin, kind, words, first, last = max(found)
    place = f"trials {measurement.trial[first]} to {measurement.trial[last]}"
    if {first, last + 1} <= set(runs) and "file" in record.origins:
        files = {record.origins["file"][trial] for trial in (first, last)}
        place += f" ({files.pop()})" if len(files) == 1 else ""
    return {kind: words.format(place)} if margin > 0 else {}


def _hypotheses(given: np.ndarray, classes: Classes) -> Iterator[tuple[str, str, np.ndarray]]:
    for shift in _SHIFTS:
        source = np.arange(len(given)) + shift
        inside = (source >= 0) & (source < len(given))
        words = (
            f"The labels of {{}} seem shifted by {abs(shift)} against the cues: each fits the "
            f"signal {'one trial' if abs(shift) == 1 else 'two trials'} "
            f"{'earlier' if shift > 0 else 'later'}. Look for a missing or extra row or cue."
        )
        yield "shift", words, np.where(inside, given[source % len(given)], NO_LABEL)
    for a, b in combinations(range(len(classes.values)), 2):
        pair = " and ".join(map(str, classes.decode([a, b])))
        words = (
            f"The classes {pair.replace('{', '{{').replace('}', '}}')} seem swapped in {{}}. "
            "Check that run's markers and cables."
        )
        yield "swap", words, np.select([given == a, given == b], [b, a], given)


def _run_edges(groups: list, metadata: pd.DataFrame | None) -> np.ndarray:
    """Return the trials at which a run is known to start, and the trial count."""
    runs = run_numbers(metadata, groups)
    return np.r_[np.flatnonzero(np.diff(runs, prepend=-1)), len(runs)]


def _log_ratios(class_prior: np.ndarray, scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return how much likelier the scores make each label than chance does, as a logarithm."""
    probabilities = softmax(_GAIN * standardised(scores) + np.log(class_prior), axis=1)
    ratios = (probabilities / class_prior)[np.arange(len(labels)), labels]
    return np.log((1 - _STRAY) * ratios + _STRAY) * (labels != NO_LABEL)


def _best_stretch(
    as_given: np.ndarray,
    as_hypothesis: np.ndarray,
    as_learned: np.ndarray,
    runs: np.ndarray,
    *,
    swap: bool,
) -> tuple[float, int, int]:
    """Return the hypothesis's best log-likelihood ratio, and that stretch's first and last trial.

    A stretch is penalised by the logarithm of the number like it, which is small for known runs.
    Swapped classes need other trials that fit as given, or else the rules would be to blame.
    They must also beat the given labels as the ridge has learned them.
    """
    given, hypothesis, learned = (
        np.r_[0, np.cumsum(r)] for r in (as_given, as_hypothesis, as_learned)
    )
    anywhere = np.unique(np.linspace(0, len(as_given), _MOST_EDGES).round().astype(int))
    found = []
    for edges in (runs, anywhere):
        first, end = (edges[index] for index in np.triu_indices(len(edges), 1))
        inside = given[end] - given[first]
        to_beat = np.maximum(inside, np.maximum(learned[end] - learned[first], 0) if swap else 0)
        margins = hypothesis[end] - hypothesis[first] - to_beat - np.log(len(edges) - 1)
        if swap:
            margins[given[-1] - inside < np.log(1 / _STRAY)] = -np.inf
        best = margins.argmax()
        found.append((float(margins[best]), int(first[best]), int(end[best]) - 1))
    return max(found)


class _LeaveOneOut:
    """Ridge regression, which can learn another labelling where the rules read nothing."""

    def __init__(self, spec: ModelSpec, measurement: Measurement) -> None:
        tokens = TokenSpace(spec, measurement[:_MOST_RIDGE_TRIALS]).tokens
        self._gram = (tokens @ tokens.T).astype(float)
        self._spec = spec

    def scores(self, labels: np.ndarray) -> np.ndarray:
        """Return (trials, classes) scores, each from the other trials' labels."""
        rows = np.flatnonzero(labels[: len(self._gram)] != NO_LABEL)
        scores = np.zeros((len(labels), self._spec.n_classes))
        if len(rows) >= _MIN_LABELS:
            targets = np.eye(self._spec.n_classes)[labels[rows]]
            targets -= targets.mean(axis=0)
            inverse = np.linalg.inv(self._gram[np.ix_(rows, rows)] + np.eye(len(rows)))
            scores[rows] = targets - inverse @ targets / np.diag(inverse)[:, None]
        return scores
