"""Samples that an amplifier's own counter or flag shows to be lost, found chunk by chunk."""

from collections.abc import Callable, Sequence

import numpy as np

from abl_eeg.io.bookkeeping import (
    FILLED_SECONDS,
    counted_steps,
    counter_row,
    filled_in,
    is_fill_flag,
)
from abl_eeg.io.clock import BRIDGED_SECONDS

# Several rounds of a counter of one byte, to show where it wraps around.
_KEPT_SAMPLES = 1024
_REPORT_EVERY_SECONDS = 10


class LossDetector:
    """Reads the counter and the flags among a stream's channels, which are those in `rows`."""

    def __init__(self, names: Sequence[str], sfreq: float, notify: Callable[[str], None]) -> None:
        counter = counter_row(names)
        self.rows = [row for row, name in enumerate(names) if row == counter or is_fill_flag(name)]
        self.names = [names[row] for row in self.rows]
        self._sfreq = sfreq
        self._notify = notify
        self._past = np.empty((len(self.rows), 0))
        self._trusted: set[str] = set()
        self._quiet_samples = 0

    def lost(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the samples that are made up or follow a gap, given (channels, n)."""
        n_new = values.shape[1]
        lost = np.zeros(n_new, bool)
        if not n_new:
            return lost
        recent = np.hstack([self._past, values[self.rows]])
        self._past = recent[:, -max(_KEPT_SAMPLES, round(self._sfreq)) :]
        self._quiet_samples -= n_new
        for name, row in zip(self.names, recent, strict=True):
            own = (self._filled(name, row) if is_fill_flag(name) else self._gaps(row))[-n_new:]
            lost |= own
            if own.any() and self._quiet_samples <= 0:
                self._quiet_samples = round(_REPORT_EVERY_SECONDS * self._sfreq)
                self._notify(
                    f"The channel {name} shows that samples were lost, so the signal is taken as "
                    "NaN there. Check the amplifier's connection."
                )
        return lost

    def _gaps(self, counter: np.ndarray) -> np.ndarray:
        count = counted_steps(counter)
        if count is None:
            return np.zeros(len(counter), bool)
        steps, restarts = count
        return np.r_[False, (steps > 1 + BRIDGED_SECONDS * self._sfreq) | restarts]

    def _filled(self, name: str, flag: np.ndarray) -> np.ndarray:
        filled = filled_in(name, flag)
        if np.count_nonzero(~filled) > self._sfreq / 2:  # else the flag may mean something else
            self._trusted.add(name)
        samples = np.arange(len(filled))
        lasted = samples - np.maximum.accumulate(np.where(filled, -1, samples))
        return (lasted > FILLED_SECONDS * self._sfreq) & (name in self._trusted)
