"""Arithmetic on class scores: (trials, classes) arrays that sum to 0 over the classes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from abl_eeg.data.trials import group_members


def dimensions(scores: np.ndarray) -> float:
    """Return the number of independent contrasts that the scores use: ``tr(S)² / tr(S²)``."""
    scatter = scores.T @ scores
    return float(np.trace(scatter) ** 2 / np.square(scatter).sum()) if size(scores) else 1.0


def size(scores: np.ndarray) -> float:
    """Return the root mean square of the scores' length; 0 for rounding errors."""
    length = float(np.sqrt(np.square(scores).sum() / max(len(scores), 1)))
    return length if length > 1e-9 else 0.0


def unit(scores: np.ndarray) -> float:
    """Return what to divide by for a variance of 1 in each contrast; 1 for silence."""
    return size(scores) / np.sqrt(dimensions(scores)) or 1.0


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Return the correlation over trials of two sets of scores, or of scores and one-hot labels."""
    if len(a) < 2:
        return 0.0
    a, b = a - a.mean(axis=0), b - b.mean(axis=0)
    return float((a * b).sum() / len(a) / (size(a) * size(b) or np.inf))


def fit_gain(scores: np.ndarray, labels: np.ndarray) -> float:
    """Return the log-likelihood that scores gain from class indices: ``-n/2 log(1 - r²)``.

    It is that of a straight-line fit, so it does not depend on the scores' size or sign.
    """
    explained = correlation(scores, np.eye(scores.shape[1])[labels]) ** 2
    return -len(labels) * dimensions(scores) / 2 * float(np.log(1 - min(explained, 0.95)))


@dataclass(frozen=True)
class Drift:
    """The slow part of a series: its Gaussian running mean over `width` trials, in each session."""

    sessions: Iterable[np.ndarray]
    width: float

    @classmethod
    def within(cls, groups: Sequence[Any], width: float) -> "Drift":
        """Return the drift for trials of these groups, one for each trial."""
        return cls(list(group_members(groups).values()), width)

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the slow part of (trials, n) values. A session of under two widths has none."""
        slow = np.zeros_like(values)
        for rows in self.sessions:
            if 0 < 2 * self.width <= len(rows):
                padded = np.c_[values[rows], np.ones(len(rows))]
                sums = gaussian_filter1d(padded, self.width, axis=0, mode="constant")
                slow[rows] = sums[:, :-1] / sums[:, -1:]
        return slow

    def narrowed(self, values: np.ndarray) -> "Drift":
        """Return the drift of this width or less that best predicts a trial from its neighbours.

        Steps between short runs need a narrow one.
        """

        def error(drift: Drift) -> float:
            own_share = 1 / (np.sqrt(2 * np.pi) * drift.width)
            return size(drift.removed(values)) / (1 - own_share)

        widths = [self.width * share for share in (1, 0.6, 0.35) if self.width * share >= 1]
        return min((replace(self, width=width) for width in widths), key=error, default=self)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Return the values less their slow part."""
        return values - self.of(values)
