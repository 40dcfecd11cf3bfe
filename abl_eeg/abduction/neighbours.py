"""Nearest neighbours in the network's feature space, for the rules' `alike/4`."""

from dataclasses import dataclass

import numpy as np
from sklearn.neighbors import NearestNeighbors

from abl_eeg.data.labels import NO_LABEL
from abl_eeg.rules.reasoner import Neighbour


@dataclass(frozen=True)
class Exemplars:
    """Training trials, among which neighbours are found by the cosine of centred features.

    Attributes
    ----------
    features : ndarray, shape (trials, features)
    labels : ndarray of int, shape (trials,)
        The revised ones. A trial with NO_LABEL is nobody's neighbour.
    """

    features: np.ndarray
    labels: np.ndarray

    def neighbours(self, count: int, asking: np.ndarray) -> list[Neighbour]:
        """Return the `count` nearest others of the training trials in the mask `asking`.

        Leave out those with a given label: the network has learned it, so their neighbours would
        give it away to the rule whose weight is learned from it.
        """
        return [each for each in self._nearest(count, None) if asking[each.trial]]

    def neighbours_of_new(self, count: int, features: np.ndarray) -> list[Neighbour]:
        """Return the `count` training trials nearest to each of some (trials, features)."""
        return self._nearest(count, features)

    def _nearest(self, count: int, new: np.ndarray | None) -> list[Neighbour]:
        usable = np.flatnonzero(self.labels != NO_LABEL)
        if len(usable) < 2 or not count or not np.ptp(self.features, axis=0).any():
            return []
        centre = self.features.mean(axis=0)
        index = NearestNeighbors(n_neighbors=min(count, len(usable) - 1), metric="cosine")
        index.fit(self.features[usable] - centre)
        distances, nearest = index.kneighbors(None if new is None else new - centre)
        trials = usable if new is None else np.arange(len(new))
        is_new = new is not None
        return [
            Neighbour(int(trial), int(other), int(self.labels[other]), float(1 - distance), is_new)
            for trial, others, own in zip(trials, usable[nearest], distances, strict=True)
            for other, distance in zip(others, own, strict=True)
        ]
