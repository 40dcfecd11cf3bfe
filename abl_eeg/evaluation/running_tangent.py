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
from abl_eeg.evaluation.baselines import RUNNING_TANGENT_SPACE
from abl_eeg.evaluation.peers import PeerSettings, band_covariances
from abl_eeg.features.filters import remove_drift_and_hum
from abl_eeg.settings import Settings


class RunningTangentSpace(BaseEstimator):
    """Filter-bank covariances, re-centred on their running mean, then logistic regression.

    Every trial moves the Riemannian mean, labelled or not. The regression is fitted again on all
    labelled trials after each one. The filters, and how fast the mean forgets, are the decoder's.
    """

    def __init__(
        self,
        classes: Sequence[Any] | None = None,
        settings: PeerSettings = RUNNING_TANGENT_SPACE,
    ) -> None:
        self.classes = classes
        self.settings = settings

    def partial_fit(self, trials: Trials, y: Sequence[Any]) -> "RunningTangentSpace":
        """Learn from trials and their labels, None where there is none."""
        if not hasattr(self, "classes_"):
            self._known = find_classes(y, self.classes, {})
            self.classes_ = np.array(self._known.values)
            self._vectors: list[np.ndarray] = []
            self._labels: list[int] = []
            self._n_trials = 0
        covariances = self.covariances(trials)
        labels = self._known.encode(y)
        for bands in covariances:
            self._n_trials += 1
            step = 1 / min(self._n_trials, Settings.reference_trials)
            self._mean: np.ndarray = (
                bands if step == 1 else geodesic_riemann(self._mean, bands, step)
            )
        labelled = labels != NO_LABEL
        if labelled.any():
            self._vectors += list(self._mapped(covariances[labelled]))
            self._labels += labels[labelled].tolist()
            if len(set(self._labels)) > 1:
                self._model = LogisticRegression(C=self.settings.C, max_iter=500)
                self._model.fit(np.array(self._vectors), self._labels)
        return self

    def predict_proba(self, trials: Trials) -> np.ndarray:
        """Return (trials, classes) probabilities; even ones until two classes were labelled."""
        shape = len(trials), len(self.classes_)
        if len(set(self._labels)) < 2:
            return np.full(shape, 1 / shape[1])
        probabilities = np.zeros(shape)
        vectors = self._mapped(self.covariances(trials))
        probabilities[:, self._model.classes_] = self._model.predict_proba(vectors)
        return probabilities

    def covariances(self, trials: Trials) -> np.ndarray:
        """Return shrunk covariances of the good EEG, shape (trials, bands, channels, channels)."""
        names = np.array(trials.ch_names)
        good = (np.array(trials.ch_types) == "eeg") & ~np.isin(names, trials.bads)
        read = np.isin(names, self.settings.channels(names[good].tolist()))
        cleaned = remove_drift_and_hum(trials.data[:, read], trials.sfreq)
        covariances = band_covariances(cleaned, trials.sfreq, trials.tmin, self.settings)
        level = np.einsum("tbcc->tb", covariances)[..., None, None] / read.sum()
        return covariances + self.settings.shrinkage * level * np.eye(read.sum())

    def _mapped(self, covariances: np.ndarray) -> np.ndarray:
        pairs = zip(covariances.swapaxes(0, 1), self._mean, strict=True)
        return np.hstack([tangent_space(own, mean) for own, mean in pairs])
