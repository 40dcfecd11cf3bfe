"""A perception model as sources of scores for the calibration."""

from dataclasses import dataclass

import numpy as np

from abl_eeg.calibration.scores import contrast_std
from abl_eeg.features.extraction import Measurement
from abl_eeg.perception.base import Perception


@dataclass(frozen=True)
class ScoredModel:
    """A model whose scores are ``mixing @ branch_logits + bias``.

    Attributes
    ----------
    perception : Perception
    mixing : ndarray, shape (sources, branches)
        All 0 until the model is trained. A learner has a source for each branch.
    bias : ndarray, shape (sources, classes)
    """

    perception: Perception
    mixing: np.ndarray
    bias: np.ndarray

    @classmethod
    def untrained(cls, perception: Perception) -> "ScoredModel":
        """Return a model whose scores are all 0."""
        count = len(perception.branch_prior)
        bias = np.zeros((count, perception.spec.n_classes))
        return cls(perception, np.zeros((count, count)), bias)

    @classmethod
    def standardise(
        cls, perception: Perception, measurement: Measurement, trained_on: np.ndarray
    ) -> tuple["ScoredModel", dict[str, np.ndarray]]:
        """Centre each branch on these trials, and scale it to variance 1 on the mask `trained_on`.

        That gives a fold's model and the final one the same unit. Also returns the trials' scores.
        """
        logits = _branch_logits(perception, measurement)
        means = logits.mean(axis=0)
        stds = contrast_std((logits - means)[trained_on].swapaxes(0, 1))
        model = cls(perception, np.diag(1 / stds), -means / stds[:, None])
        return model, model._by_branch(model.mixing @ logits + model.bias)

    @property
    def is_trained(self) -> bool:
        """Whether its scores depend on the trial."""
        return bool(self.mixing.any())

    def scores(self, measurement: Measurement) -> np.ndarray:
        """Return scores of shape (trials, sources, classes), each trial taken alone."""
        if not self.is_trained:
            return np.zeros((len(measurement), *self.bias.shape))
        return self.mixing @ _branch_logits(self.perception, measurement) + self.bias

    def branch_scores(self, measurement: Measurement) -> dict[str, np.ndarray]:
        """Return a learner's (trials, classes) scores by the name of the branch."""
        return self._by_branch(self.scores(measurement))

    def _by_branch(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.perception.branch_prior, scores.swapaxes(0, 1), strict=True))

    def mixed(self, weights: np.ndarray) -> "ScoredModel":
        """Return the model whose sources are (new sources, sources) weighted sums of this one's."""
        return ScoredModel(self.perception, weights @ self.mixing, weights @ self.bias)


def _branch_logits(perception: Perception, measurement: Measurement) -> np.ndarray:
    logits = perception.branch_logits(measurement).astype(float).swapaxes(0, 1)
    if not np.isfinite(logits).all():
        raise ValueError("the perception model gave NaN. Lower its learning_rate.")
    return logits - logits.mean(axis=2, keepdims=True)
