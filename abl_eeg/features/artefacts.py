"""Artefacts: short stretches of one channel that are far louder than its session ever is."""

import numpy as np

from abl_eeg.features.alignment import Alignment
from abl_eeg.features.layout import Layout

_WINDOW_SECONDS = 0.25
# A peak is an artefact above this multiple of the channel's usual amplitude. A channel in which
# peaks are common, as blinks are at the forehead, must also exceed its own upper quartile by far.
_LEAST_LIMIT = 6.0
_ABOVE_QUARTILE = 3.0
_FEWEST_TRIALS = 8
_CAUSES = (
    "a burst of noise, as from a muscle or a poor contact",
    "a slow swing, as from a blink or a movement",
    "a spike, as from an electrode pop",
)
_BURST, _SWING, _SPIKE = range(len(_CAUSES))
# A swing's mean frequency is below this, and a spike's largest sample is this many times its RMS.
_SWING_HZ = 8.0
_SPIKE_CREST = 3.8


def artefact_limits(layout: Layout, alignment: Alignment, cleaned: np.ndarray) -> np.ndarray:
    """Return each channel's limit, as a multiple of its usual amplitude, from a session's trials.

    There is none for EMG, whose bursts are its signal, nor before a few trials.
    """
    if len(cleaned) < _FEWEST_TRIALS:
        return np.full(len(layout.ch_names), np.inf)
    peaks = _amplitudes(layout, alignment, cleaned).max(axis=2)
    limits = np.maximum(_ABOVE_QUARTILE * np.quantile(peaks, 0.75, axis=0), _LEAST_LIMIT)
    return np.where(layout.is_emg, np.inf, limits)


def find_artefacts(
    layout: Layout, alignment: Alignment, limits: np.ndarray, cleaned: np.ndarray
) -> np.ndarray:
    """Return each trial's worst artefact, shape (trials, 4); all 0 for a trial without one.

    The columns are its size as a multiple of the usual amplitude, and the indices of its channel,
    its window and its cause.
    """
    amplitudes = _amplitudes(layout, alignment, cleaned)
    excess = amplitudes / limits[:, None]
    found = np.zeros((len(cleaned), 4), np.float32)
    starts = _window_starts(layout)
    for trial in np.flatnonzero((excess > 1).any(axis=(1, 2))):
        channel, window = np.unravel_index(excess[trial].argmax(), excess.shape[1:])
        samples = np.split(cleaned[trial, channel], starts[1:])[window]
        cause = _cause(samples, layout.sfreq)
        found[trial] = amplitudes[trial, channel, window], channel, window, cause
    return found


def in_words(layout: Layout, artefacts: np.ndarray) -> list[str]:
    """Name the channel, the size, the time and the cause of each artefact; "" for none."""
    times = layout.tmin + _window_starts(layout) / layout.sfreq
    words = [""] * len(artefacts)
    for trial in np.flatnonzero(artefacts[:, 0]):
        size = artefacts[trial, 0]
        channel, window, cause = artefacts[trial, 1:].astype(int)
        words[trial] = (
            f"{layout.ch_names[channel]} has {size:.0f} times its usual amplitude at "
            f"{times[window]:.1f} s: {_CAUSES[cause]}"
        )
    return words


def _window_starts(layout: Layout) -> np.ndarray:
    """Return each window's first sample. The last window takes the remainder."""
    length = min(round(_WINDOW_SECONDS * layout.sfreq), layout.n_times)
    return np.arange(layout.n_times // length) * length


def _amplitudes(layout: Layout, alignment: Alignment, cleaned: np.ndarray) -> np.ndarray:
    """Return the RMS in each window over the usual one, shape (trials, channels, windows)."""
    starts = _window_starts(layout)
    windows = np.split(cleaned, starts[1:], axis=2)
    squares = [np.einsum("nct,nct->nc", each, each) / each.shape[2] for each in windows]
    return (
        np.sqrt(np.stack(squares, axis=2)) * alignment.levelling(cleaned, layout.is_emg)[..., None]
    )


def _cause(samples: np.ndarray, sfreq: float) -> int:
    size = np.sqrt(np.mean(np.square(samples, dtype=float)))
    if np.abs(samples).max() > _SPIKE_CREST * size:
        return _SPIKE
    mean_frequency = np.diff(samples).std() / size * sfreq / (2 * np.pi)
    return _SWING if mean_frequency < _SWING_HZ else _BURST
