"""The rules' scores from one half of a trial, by a linear surrogate of the rules."""

import numpy as np

from abl_eeg.features.extraction import Measurement
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.energies import Weights
from abl_eeg.rules.inputs.measures import nan_mean
from abl_eeg.rules.inputs.readings import SPLIT_MEASURES
from abl_eeg.rules.reasoner import Reasoner


def split_half_scores(
    reasoner: Reasoner, measurement: Measurement, evidence: Evidence
) -> np.ndarray:
    """Score independent halves of each trial by the rules as written.

    Learned weights are not used, as they were chosen to make the halves agree.

    Returns
    -------
    ndarray, shape (trials, 2 splits, 2 halves, classes)
        All 0 if the rules read nothing that is split.
    """
    measures = SPLIT_MEASURES[reasoner.program.paradigm.signal]
    was_read = np.flatnonzero(evidence.reads.any(axis=0))
    split = [n for n, each in enumerate(reasoner.readings.columns) if each.measure in measures]
    columns = np.intersect1d(was_read, split)
    if not len(columns):
        return np.zeros((len(measurement), 2, 2, evidence.n_classes))
    weights = reasoner.starting_weights()
    halves = np.nan_to_num(reasoner.readings.halves(columns, measurement, weights))
    return np.moveaxis(halves @ support_slopes(evidence, columns, weights), 2, 0)


def support_slopes(evidence: Evidence, columns: np.ndarray, weights: Weights) -> np.ndarray:
    """Return how each class's support moves with some values that rules read: (columns, classes).

    Rules are arbitrary Prolog, so the slopes come from ridge regression of their support on those
    values V: ``(V'V + penalty * I)^-1 V' support``.
    """
    values = evidence.values[:, columns]
    values = np.nan_to_num(values - nan_mean(values.T))
    forbidden = evidence.by_rule(evidence.forbids)[evidence.signal_rules()].any(axis=0)
    support = evidence.support(weights) - forbidden
    ridge = 1e-3 * len(values) * np.eye(values.shape[1])
    slopes = np.linalg.solve(values.T @ values + ridge, values.T @ support)
    return slopes - slopes.mean(axis=1, keepdims=True)
