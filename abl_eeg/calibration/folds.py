"""Cross-validation folds that keep runs and overlapping windows together."""

import warnings
from collections.abc import Sequence

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from abl_eeg.data.labels import NO_LABEL

# A class that is absent for more labelled trials than this has come to the end of a run.
_RUN_GAP = 10
_PLENTY = 20  # labels of one class


def make_folds(
    labels: np.ndarray,
    n_folds: int,
    runs: Sequence[np.ndarray] = (),
    clusters: np.ndarray | None = None,
) -> list[np.ndarray]:
    """Split trials by stratified group k-fold.

    Known groups or runs are held out whole, if that leaves every fold half of each class's labels
    to learn from, or plenty. Otherwise each fold takes consecutive trials of each class, so that
    drift cannot help.

    Parameters
    ----------
    labels : ndarray of int, shape (trials,)
        Class indices, or NO_LABEL.
    n_folds : int
        At most this many.
    runs : sequence of ndarray of int, shape (trials,)
        Ways to number the trials' runs, such as by person and by file, in order of preference.
    clusters : ndarray of int, shape (trials,), optional
        Each trial's set of overlapping windows, which is never split.

    Returns
    -------
    list of ndarray of bool, shape (trials,)
    """
    clusters = np.arange(len(labels)) if clusters is None else clusters
    _, first, cluster_of = np.unique(clusters, return_index=True, return_inverse=True)
    cluster_labels = np.full(len(first), NO_LABEL)
    np.maximum.at(cluster_labels, cluster_of, labels)
    for numbers in runs:
        fold_of = _by_run(cluster_labels, numbers[first], n_folds)
        if fold_of is not None:
            break
    else:
        fold_of = _consecutive(cluster_labels, n_folds)
    return [fold_of[cluster_of] == fold for fold in np.unique(fold_of)]


def _by_run(labels: np.ndarray, runs: np.ndarray, n_folds: int) -> np.ndarray | None:
    n_folds = min(n_folds, len(set(runs)), np.bincount(labels - NO_LABEL).max())
    if n_folds < 2:
        return None
    fold_of = np.zeros(len(labels), int)
    with warnings.catch_warnings(action="ignore"):  # of a class with fewer labels than folds
        for fold, (_, rows) in enumerate(StratifiedGroupKFold(n_folds).split(runs, labels, runs)):
            fold_of[rows] = fold
    for label in set(labels) - {NO_LABEL}:
        counts = np.bincount(fold_of[labels == label])
        if counts.max() > max(counts.sum() // 2 + 1, counts.sum() - _PLENTY):
            return None
    return fold_of if fold_of.any() else None


def _consecutive(labels: np.ndarray, n_folds: int) -> np.ndarray:
    """Where the labels' order shows runs of only some classes, cut each class between its runs."""
    fold_of = np.zeros(len(labels), int)
    turn = 0
    known = labels != NO_LABEL
    in_runs = _come_in_runs(labels[known])
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        order = np.arange(len(members))
        runs = np.r_[0, np.cumsum(np.diff(np.cumsum(known)[members]) > _RUN_GAP)]
        if in_runs and label != NO_LABEL and runs[-1]:
            fold_of[members] = runs * n_folds // (runs[-1] + 1)
        elif len(members) >= n_folds:
            fold_of[members] = order * n_folds // len(members)
        else:
            fold_of[members] = (turn + order) % n_folds
            turn += len(members)
    return fold_of


def _come_in_runs(labels: np.ndarray) -> bool:
    """Tell whether labels 2 to 6 places apart are alike more often than chance, by 4 sigma."""
    alike = np.concatenate([labels[lag:] == labels[:-lag] for lag in range(2, 7)])
    if not len(alike):
        return False
    chance = np.square(np.bincount(labels) / len(labels)).sum()
    return bool(alike.mean() - chance > 4 * np.sqrt(chance * (1 - chance) / len(alike)))
