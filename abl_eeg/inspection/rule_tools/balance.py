"""Accuracy where the rules declare unequal classes: always naming the commonest must not win."""

import numpy as np

from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.data.labels import NO_LABEL


def is_unequal(training: TrainingSet) -> bool:
    """Tell whether the rules expect some classes more often than others."""
    return bool(np.ptp(training.reasoner.class_prior) > 0)


def class_weights(training: TrainingSet) -> np.ndarray:
    """Return what a trial of each class counts: 1, or if they are unequal, what balances them."""
    known = training.given[training.given != NO_LABEL]
    counts = np.bincount(known, minlength=len(training.classes.values))
    if not is_unequal(training):
        return np.ones(len(counts))
    return len(known) / len(counts) / np.maximum(counts, 1)


def trial_weights(training: TrainingSet) -> np.ndarray:
    """Return each trial's `class_weights`; 0 without a label."""
    return np.where(training.given == NO_LABEL, 0, class_weights(training)[training.given])
