"""Slow drift of scores over a session, which must not pass for a class."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

from abl_eeg.calibration.scores import correlation, effective_rank, rms_norm
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.trials import group_members

# The log-likelihood ratio by which labels must prefer the slow part to count as blocked.
_BLOCK_EVIDENCE = 3.0
# The largest residual that counts in full, as a multiple of the median one.
_WINSOR_LIMIT = 1.5


@dataclass(frozen=True)
class Drift:
    """A Gaussian kernel smoother over the trials of each session.

    ``slow[t] = sum(k(t - u) * values[u]) / sum(k(t - u))``, where the kernel k has a standard
    deviation of `width` trials. A width of 0 finds no drift.
    """

    sessions: Iterable[np.ndarray]
    width: float

    @classmethod
    def within(cls, groups: Sequence[Any], width: float) -> "Drift":
        """Return the smoother for trials of these groups, one for each trial."""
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

    def robustly_of(self, values: np.ndarray) -> np.ndarray:
        """Smooth again with the residuals winsorised, so that an outlier shifts no neighbour."""
        slow = self.of(values)
        norms = np.linalg.norm(values - slow, axis=1, keepdims=True)
        limit = _WINSOR_LIMIT * np.median(norms) + 1e-12
        return self.of(slow + (values - slow) * limit / np.maximum(norms, limit))

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Return the values less their slow part."""
        return values - self.of(values)

    def share(self, values: np.ndarray) -> float:
        """Return the part of the values' variance that is slow."""
        centred = values - values.mean(axis=0)
        return (rms_norm(self.of(centred)) / (rms_norm(centred) or 1)) ** 2

    def narrowed(self, values: np.ndarray) -> "Drift":
        """Choose this width or a smaller one by leave-one-out error. Steps need a narrow kernel."""

        def error(drift: Drift) -> float:
            leverage = 1 / (np.sqrt(2 * np.pi) * drift.width)
            return rms_norm(drift.removed(values)) / (1 - leverage)

        widths = [self.width * share for share in (1, 0.6, 0.35) if self.width * share >= 1]
        return min((replace(self, width=width) for width in widths), key=error, default=self)


def removal_loses_classes(drift: Drift, scores: np.ndarray, labels: np.ndarray) -> bool:
    """Tell by a likelihood ratio whether classes come in blocks, so that they look like drift.

    Regressing (trials, classes) scores on the (trials,) labels gains a log-likelihood of
    ``-n / 2 * log(1 - r²)``. In a blocked design, removing drift loses over half of that gain.
    """
    known = labels != NO_LABEL

    def gain(values: np.ndarray) -> float:
        explained = correlation(values[known], np.eye(scores.shape[1])[labels[known]]) ** 2
        return -known.sum() * effective_rank(values[known]) / 2 * np.log(1 - min(explained, 0.95))

    return bool(gain(scores) >= 2 * gain(drift.removed(scores)) + _BLOCK_EVIDENCE)
