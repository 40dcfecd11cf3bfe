"""The rows that a calibration is fitted to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abl_eeg.calibration.prediction import Scores
from abl_eeg.data.labels import NO_LABEL

_ARRAYS = ("fixed", "forbidden", "halves", "labels", "can_test", "sample_weight")


@dataclass(frozen=True)
class HeldOut(Scores):
    """Scores from models that had not learned from the trial, in the order of recording.

    They are centred over the classes.

    Attributes
    ----------
    halves : ndarray, shape (trials, splits, 2, classes)
        Scores of two independent halves of each trial; 0 where there are none.
    labels : ndarray of int, shape (trials,)
        Class indices, or NO_LABEL.
    can_test : ndarray of bool, shape (trials,)
        False where the label was given after seeing the decoder's, or is the decoder's own.
    sample_weight : ndarray, shape (trials,)
        1 for an independent trial, less for windows that overlap, and 0 for a repeated one.
    """

    halves: np.ndarray
    labels: np.ndarray
    can_test: np.ndarray
    sample_weight: np.ndarray

    @classmethod
    def of(
        cls,
        scores: Scores,
        labels: np.ndarray,
        halves: np.ndarray | None = None,
        sample_weight: np.ndarray | None = None,
        can_test: np.ndarray | None = None,
    ) -> "HeldOut":
        """Return the rows of some scores. By default the trials are independent, without halves."""
        n_trials, n_classes = scores.fixed.shape
        if halves is None:
            halves = np.zeros((n_trials, 2, 2, n_classes))
        if sample_weight is None:
            sample_weight = np.ones(n_trials)
        if can_test is None:
            can_test = np.ones(n_trials, bool)
        return cls(
            scores.sources, scores.fixed, scores.forbidden, halves, labels, can_test, sample_weight
        )

    @classmethod
    def unscored(cls, sources: list[str], n_classes: int, labels: np.ndarray) -> "HeldOut":
        """Return a row for each label, with scores of 0 from each of the named sources."""
        zeros = np.zeros((len(labels), n_classes))
        return cls.of(Scores(dict.fromkeys(sources, zeros), zeros, zeros.astype(bool)), labels)

    @property
    def testing_labels(self) -> np.ndarray:
        """The labels that are evidence, and NO_LABEL for all others."""
        return np.where(self.can_test & (self.sample_weight > 0), self.labels, NO_LABEL)

    @property
    def testing_weights(self) -> np.ndarray:
        """The sample weight of those labels' trials, and 0 for all others."""
        return np.where(self.testing_labels == NO_LABEL, 0.0, self.sample_weight)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Any) -> "HeldOut":
        sources = {name: scores[rows] for name, scores in self.sources.items()}
        return HeldOut(sources, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def __add__(self, later: "HeldOut") -> "HeldOut":
        sources = {
            name: np.concatenate([scores, later.sources[name]])
            for name, scores in self.sources.items()
        }
        arrays = {
            name: np.concatenate([getattr(self, name), getattr(later, name)]) for name in _ARRAYS
        }
        return HeldOut(sources, **arrays)
