"""Keeping a network's confidence within what its labels can justify."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import Perception


@dataclass
class Tempered:
    """A perception model whose log-odds are scaled by `sharpness`, from 0 (untrained) to 1.

    A network that has memorised a few labels is sure of everything, and would shout down the rules.
    """

    perception: Perception
    sharpness: float = 0.0

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return self.perception.spec.n_classes

    def fit(
        self,
        measurement: Measurement,
        targets: np.ndarray,
        weights: np.ndarray,
        n_labels: int | None = None,
    ) -> None:
        """Train, if any trial has weight, and temper the result if `n_labels` is given."""
        if not weights.any():
            return
        self.perception.fit(measurement, targets, weights)
        self.sharpness = 1.0
        if n_labels is not None:
            size = np.sqrt(np.mean(np.square(self._logits(measurement))))
            settings, per_class = self.perception.spec.settings, n_labels / self.n_classes
            limit = settings.base_confidence + settings.confidence_per_label * np.sqrt(per_class)
            self.sharpness = float(limit / max(size, limit))

    def predict_proba(self, measurement: Measurement) -> np.ndarray:
        """Return probabilities, shape (trials, classes)."""
        if not self.sharpness:
            return np.full((len(measurement), self.n_classes), 1 / self.n_classes)
        return softmax(self.sharpness * self._logits(measurement), axis=1)

    def _logits(self, measurement: Measurement) -> np.ndarray:
        probabilities = self.perception.predict_proba(measurement)
        if not np.isfinite(probabilities).all():
            raise ValueError("the perception model gave NaN. Lower its learning_rate.")
        logits = np.log(np.maximum(probabilities, 1e-12))
        return logits - logits.mean(axis=1, keepdims=True)
