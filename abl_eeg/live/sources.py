"""What a live session reads from."""

from dataclasses import dataclass, field
from typing import Protocol

import mne
import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg.io.markers import Markers
from abl_eeg.io.readers.base import Signals
from abl_eeg.io.readers.naming import ELECTRICAL

# A stream that sends nothing for this long has stalled.
STALL_SECONDS = 1.0


@dataclass
class Chunk:
    """Samples of shape (channels, n), their (n,) stamps in seconds, and markers on that clock."""

    samples: np.ndarray
    times: np.ndarray
    markers: Markers = field(default_factory=list)


class Source(Protocol):
    """An amplifier, or a recording that is played."""

    name: str
    info: mne.Info

    def read(self) -> Chunk | None:
        """Wait briefly, and return what has come, which may be nothing. None is the end."""

    def now(self) -> float:
        """Return the present time on the clock of the stamps."""


def electrical_channels(signals: Signals) -> tuple[list[int], mne.Info]:
    """Return the rows that `load_epochs` would keep, and their description."""
    rows = [row for row, kind in enumerate(signals.ch_types) if kind in ELECTRICAL]
    if not rows:
        raise ValueError(
            f"{signals.path} has no EEG or EMG channel, only {listing(signals.ch_names)}. Name its "
            "channels with --ch-names."
        )
    names, kinds = ([own[row] for row in rows] for own in (signals.ch_names, signals.ch_types))
    return rows, mne.create_info(names, signals.sfreq, kinds)
