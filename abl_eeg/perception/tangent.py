"""The `tangent` model: a linear read-out of covariances."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pyriemann.geometry.tangentspace import upper
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from abl_eeg.features.extraction import Measurement
from abl_eeg.perception.base import ModelSpec, Perception


def _with_mirror_images(
    spec: ModelSpec, measurement: Measurement, targets: np.ndarray, weights: np.ndarray
) -> tuple[list[Measurement], np.ndarray, np.ndarray]:
    """Return the labelled trials and, where the task allows, their mirror images."""
    rows = np.flatnonzero(weights)
    # A read-out never looks at the signals, which are the bulk of the memory.
    own = replace(measurement, signals=measurement.signals[..., :0])[rows]
    if spec.mirror is None:
        return [own], targets[rows], weights[rows]
    channels, classes = spec.mirror
    weight = spec.settings.mirror_weight
    image = replace(
        own,
        power=own.power[:, channels],
        covariances=own.covariances[:, :, channels][..., channels],
    )
    return (
        [own, image],
        np.concatenate([targets[rows], targets[rows][:, classes]]),
        np.concatenate([weights[rows], weight * weights[rows]]) / (1 + weight),
    )


def _tangent_vectors(measurement: Measurement, channel_prior: np.ndarray) -> np.ndarray:
    """Return (trials, features) tangent vectors, each pair of channels scaled by its prior."""
    scaled = measurement.covariances * np.sqrt(np.outer(channel_prior, channel_prior))
    return upper(scaled).reshape(len(measurement), -1)


class TangentPerception(Perception):
    """Filter-bank covariances in the tangent space, then logistic regression.

    With ``priors=False`` it ignores the rule files' regions and mirror, like the usual pipeline.
    """

    defaults: ClassVar[dict[str, Any]] = {"C": 1.0, "priors": True}
    sees_phase = False

    def __init__(self, spec: ModelSpec, **options: Any) -> None:
        super().__init__(spec, **options)
        if not self.options["priors"]:
            self.spec = replace(spec, channel_prior=np.ones_like(spec.channel_prior), mirror=None)

    def fit(self, measurement: Measurement, targets: np.ndarray, weights: np.ndarray) -> None:
        parts, targets, weights = _with_mirror_images(self.spec, measurement, targets, weights)
        vectors = np.vstack([self.features(part) for part in parts])
        # A soft label is the trial once for each class, weighted by that class's share. The first
        # trial stands for every class, so that one with no label yet still gets a row.
        shares = targets * weights[:, None]
        shares[0] += 1e-6
        trials, classes = np.nonzero(shares)
        model = LogisticRegression(C=self.options["C"], max_iter=500)
        model.fit(vectors[trials], classes, shares[trials, classes])
        self._coefficients = np.c_[model.coef_, model.intercept_]
        if self.spec.n_classes == 2:
            self._coefficients = np.r_[-self._coefficients, self._coefficients] / 2

    def predict_proba(self, measurement: Measurement) -> np.ndarray:
        slopes = self._coefficients[:, :-1]
        intercepts = self._coefficients[:, -1]
        return softmax(self.features(measurement) @ slopes.T + intercepts, axis=1)

    def features(self, measurement: Measurement) -> np.ndarray:
        return _tangent_vectors(measurement, self.spec.channel_prior)

    def state(self) -> dict[str, np.ndarray]:
        return {"coefficients": self._coefficients}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._coefficients = state["coefficients"]
