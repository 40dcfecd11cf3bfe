"""Linear read-outs of wavelet power and covariances, and the `tangent` model."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pyriemann.geometry.tangentspace import upper
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression, Ridge

from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import ModelSpec, Perception


def with_mirror_images(
    spec: ModelSpec, measurement: Measurement, targets: np.ndarray, weights: np.ndarray
) -> tuple[list[Measurement], np.ndarray, np.ndarray]:
    """Return the labelled trials and, where the task allows, their mirror images."""
    rows = np.flatnonzero(weights)
    # A read-out never looks at the signals, which are the bulk of the memory.
    own = replace(measurement, signals=measurement.signals[..., :0])[rows]
    if spec.mirror is None:
        return [own], targets[rows], weights[rows]
    (channels, classes), weight = spec.mirror, spec.settings.mirror_weight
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


def tangent_vectors(measurement: Measurement, channel_prior: np.ndarray) -> np.ndarray:
    """Return (trials, features) tangent vectors, each pair of channels scaled by its prior."""
    scaled = measurement.covariances * np.sqrt(np.outer(channel_prior, channel_prior))
    return upper(scaled).reshape(len(measurement), -1)


class Shortcut:
    """Ridge regression from smoothed wavelet tokens and covariance tokens to log-odds.

    It has a closed form, so it is steady on a handful of trials, where attention is not.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        self._columns = spec.columns()
        self._spectral = _smoothing(len(self._columns), 1) * spec.frequency_prior[self._columns]
        n_segments = len(spec.time_prior)
        vectors, sizes, _ = np.linalg.svd(
            spec.time_prior[:, None] * _smoothing(n_segments, n_segments / 4)
        )
        self._temporal = (vectors * sizes)[:, : spec.settings.time_courses]
        self.coefficients = self.scales = np.zeros(0)

    def _blocks(self, measurement: Measurement) -> list[np.ndarray]:
        power = self._spectral @ (measurement.power[:, :, self._columns] @ self._temporal)
        power *= self.spec.channel_prior[:, None, None]
        covariances = tangent_vectors(measurement, self.spec.channel_prior)
        return [power.reshape(len(power), -1), covariances, np.ones((len(power), 1))]

    def _design(self, measurement: Measurement) -> np.ndarray:
        pairs = zip(self._blocks(measurement), self.scales, strict=True)
        return np.hstack([block * scale for block, scale in pairs])

    def fit(self, measurement: Measurement, targets: np.ndarray, weights: np.ndarray) -> None:
        """Solve for the coefficients afresh."""
        sizes = [np.sqrt(np.square(block).sum(1).mean()) for block in self._blocks(measurement)]
        settings = self.spec.settings
        lengths = np.array([1, settings.shortcut_covariances, settings.shortcut_constant])
        self.scales = lengths / np.maximum(sizes, 1e-9)
        parts, targets, weights = with_mirror_images(self.spec, measurement, targets, weights)
        n_classes = self.spec.n_classes
        ridge = Ridge(settings.shortcut_ridge, fit_intercept=False)
        ridge.fit(
            np.vstack([self._design(part) for part in parts]), targets - 1 / n_classes, weights
        )
        self.coefficients = settings.shortcut_gain * n_classes * ridge.coef_.T

    def logits(self, measurement: Measurement) -> np.ndarray:
        """Return (trials, classes) log-odds."""
        return self._design(measurement) @ self.coefficients


def _smoothing(size: int, width: float) -> np.ndarray:
    steps = np.arange(size)
    return np.exp(-0.5 * ((steps[:, None] - steps) / width) ** 2)


class TangentPerception(Perception):
    """Filter-bank covariances in the tangent space, then logistic regression.

    With ``priors=False`` it ignores the rule files' regions and mirror, like the usual pipeline.
    """

    defaults: ClassVar[dict[str, Any]] = {"C": 1.0, "priors": True}

    def __init__(self, spec: ModelSpec, **options: Any) -> None:
        super().__init__(spec, **options)
        if not self.options["priors"]:
            self.spec = replace(spec, channel_prior=np.ones_like(spec.channel_prior), mirror=None)

    def fit(self, measurement: Measurement, targets: np.ndarray, weights: np.ndarray) -> None:
        parts, targets, weights = with_mirror_images(self.spec, measurement, targets, weights)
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
        slopes, intercepts = self._coefficients[:, :-1], self._coefficients[:, -1]
        return softmax(self.features(measurement) @ slopes.T + intercepts, axis=1)

    def features(self, measurement: Measurement) -> np.ndarray:
        return tangent_vectors(measurement, self.spec.channel_prior)

    def state(self) -> dict[str, np.ndarray]:
        return {"coefficients": self._coefficients}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        self._coefficients = state["coefficients"]
