"""Gathering trials that come more quickly than a decoder can be updated."""

from collections.abc import Callable
from typing import Any

import numpy as np


class TrialBatches:
    """Passes trials on at most once in `interval` samples, so that chunking changes nothing.

    `submit` takes the sample count at which a batch is complete, its signals of shape
    (trials, channels, times), and their labels.
    """

    def __init__(self, interval: int, submit: Callable[[int, np.ndarray, list[Any]], None]) -> None:
        self._interval = interval
        self._submit = submit
        self._signals: list[np.ndarray] = []
        self._labels: list[Any] = []
        self._next = 0

    def add(self, stop: int, samples: np.ndarray, label: Any) -> None:
        """Take the trial that ends at a sample count. After a pause it is passed on at once."""
        self.release(stop)
        self._signals.append(samples)
        self._labels.append(label)
        if stop >= self._next or not self._interval:
            self._next = stop
            self.release(stop)

    def release(self, count: float = np.inf) -> None:
        """Pass on the waiting trials, if they are due by a sample count."""
        if self._labels and count >= self._next:
            signals = np.array(self._signals)
            labels = self._labels
            self._signals = []
            self._labels = []
            self._submit(self._next, signals, labels)
            self._next += self._interval
