"""The usual adaptive pipeline, as a peer for trial-by-trial decoding."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.tangentspace import tangent_space
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression

from abl_eeg.data.labels import NO_LABEL, find_classes
from abl_eeg.data.trials import Trials
from abl_eeg.features.filters import band_pass, remove_drift_and_hum
from abl_eeg.settings import Settings

_BANDS = ((8.0, 14.0), (14.0, 31.0))
_STARTS_AT_SECONDS = 0.5


class RunningTangentSpace(BaseEstimator):
    """Alpha and beta covariances, re-centred on their running mean, then logistic regression.

    Every trial moves the Riemannian mean, labelled or not. The regression is fitted again on all
    labelled trials after each one. Filters, shrinkage and how fast the mean forgets are the
    decoder's.
    """

    def __init__(self, classes: Sequence[Any] | None = None) -> None:
        self.classes = classes

    def partial_fit(self, trials: Trials, y: Sequence[Any]) -> "RunningTangentSpace":
        """Learn from trials and their labels, None where there is none."""
        if not hasattr(self, "classes_"):
            self._known = find_classes(y, self.classes, {})
            self.classes_ = np.array(self._known.values)
            self._vectors: list[np.ndarray] = []
            self._labels: list[int] = []
            self._n_trials = 0
        covariances, labels = _covariances(trials), self._known.encode(y)
        for bands in covariances:
            self._n_trials += 1
            step = 1 / min(self._n_trials, Settings().reference_trials)
            self._mean: np.ndarray = (
                bands if step == 1 else geodesic_riemann(self._mean, bands, step)
            )
        if (labelled := labels != NO_LABEL).any():
            self._vectors += list(self._mapped(covariances[labelled]))
            self._labels += labels[labelled].tolist()
            if len(set(self._labels)) > 1:
                self._model = LogisticRegression(max_iter=500).fit(self._vectors, self._labels)
        return self

    def predict_proba(self, trials: Trials) -> np.ndarray:
        """Return (trials, classes) probabilities; even ones until two classes were labelled."""
        shape = len(trials), len(self.classes_)
        if len(set(self._labels)) < 2:
            return np.full(shape, 1 / shape[1])
        probabilities = np.zeros(shape)
        vectors = self._mapped(_covariances(trials))
        probabilities[:, self._model.classes_] = self._model.predict_proba(vectors)
        return probabilities

    def _mapped(self, covariances: np.ndarray) -> np.ndarray:
        pairs = zip(covariances.swapaxes(0, 1), self._mean, strict=True)
        return np.hstack([tangent_space(own, mean) for own, mean in pairs])


def _covariances(trials: Trials) -> np.ndarray:
    """Return shrunk covariances of the good EEG, shape (trials, bands, channels, channels)."""
    good = (np.array(trials.ch_types) == "eeg") & ~np.isin(trials.ch_names, trials.bads)
    cleaned = remove_drift_and_hum(trials.data[:, good], trials.sfreq)
    start = max(0, round((_STARTS_AT_SECONDS - trials.tmin) * trials.sfreq))
    signals = np.stack([band_pass(cleaned, trials.sfreq, *band) for band in _BANDS], axis=1)
    signals = signals[..., start:].astype(float)
    covariances = signals @ signals.swapaxes(2, 3) / signals.shape[3]
    level = np.einsum("tbcc->tb", covariances)[..., None, None] / good.sum()
    return covariances + Settings().covariance_shrinkage * level * np.eye(good.sum())
