"""The latest samples of a stream, addressed by their number since its start."""

import numpy as np


class SampleBuffer:
    """Holds the newest chunk and `past` samples before it. `count` is how many it was given."""

    def __init__(self, n_channels: int, past: int) -> None:
        self.count = 0
        self._past = past
        self._held = 0
        self._rows = np.empty((n_channels + 1, 0))  # the last row holds the time stamps

    @property
    def oldest(self) -> int:
        """The number of the first sample that is still held."""
        return self.count - self._held

    def append(self, samples: np.ndarray, times: np.ndarray) -> None:
        """Add (channels, n) samples and their (n,) time stamps."""
        if self._held + len(times) > self._rows.shape[1]:
            kept = self._rows[:, max(self._held - self._past, 0) : self._held]
            self._held = kept.shape[1]
            self._rows = np.pad(kept, ((0, 0), (0, len(times) + self._past)))
        self._rows[:, self._held : self._held + len(times)] = np.vstack([samples, times])
        self._held += len(times)
        self.count += len(times)

    def between(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return views of the samples and stamps from `start` up to `stop`, as far as held."""
        rows = self._rows[:, max(start - self.oldest, 0) : max(stop - self.oldest, 0)]
        return rows[:-1], rows[-1]
