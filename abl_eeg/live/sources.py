"""What a live session reads from."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import mne
import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg._utils.options import option
from abl_eeg.io.arrivals import JITTER_SECONDS, PAUSE_SECONDS
from abl_eeg.io.markers import Markers
from abl_eeg.io.readers.base import Signals
from abl_eeg.io.readers.naming import ELECTRICAL

# A stream that sends nothing for this long has stalled.
STALL_SECONDS = PAUSE_SECONDS
_COMPARED_CHUNKS = 200


@dataclass
class Sent:
    """What an amplifier sent, to be recorded.

    `values` has a row for each electrode, and then for each of the counters and flags in
    `bookkeeping`. `units` has what it declares for each electrode, or "".
    """

    values: np.ndarray
    units: Sequence[str]
    bookkeeping: Sequence[str] = ()


@dataclass
class Chunk:
    """Samples of shape (channels, n), their (n,) stamps in seconds, and markers on that clock."""

    samples: np.ndarray
    times: np.ndarray
    markers: Markers = field(default_factory=list)
    sent: Sent | None = None


class SignalSource(Protocol):
    """An amplifier, or a recording that is played."""

    name: str
    info: mne.Info

    def read(self) -> Chunk | None:
        """Wait briefly, and return what has come, which may be nothing. None is the end."""

    def now(self) -> float:
        """Return the present time on the clock of the stamps."""


class StampClock:
    """Finds how far the clock of a signal's stamps is ahead of the one by which they arrive."""

    def __init__(self) -> None:
        self._leads: deque[float] = deque(maxlen=_COMPARED_CHUNKS)
        self._latest = -np.inf
        self.offset = 0.0

    def add(self, times: np.ndarray, arrival: float) -> None:
        """Take a chunk's (n,) stamps, and when it came."""
        if not len(times):
            return
        if (np.diff(times, prepend=self._latest) < -JITTER_SECONDS).any():
            self._leads.clear()
        self._latest = float(times[-1])
        self._leads.append(self._latest - arrival)
        lead = max(self._leads)  # of the chunk that was delayed least
        self.offset = lead if abs(lead) > JITTER_SECONDS else 0.0


def electrical_channels(signals: Signals) -> tuple[list[int], mne.Info]:
    """Return the rows that `load_epochs` would keep, and their description."""
    rows = [row for row, kind in enumerate(signals.ch_types) if kind in ELECTRICAL]
    if not rows:
        raise ValueError(
            f"{signals.path} has no EEG or EMG channel, only {listing(signals.ch_names)}. Name its "
            f"channels with {option('ch_names')}."
        )
    names, kinds = ([own[row] for row in rows] for own in (signals.ch_names, signals.ch_types))
    return rows, mne.create_info(names, signals.sfreq, kinds)
