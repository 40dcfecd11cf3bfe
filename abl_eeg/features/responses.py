"""The features that keep a trial's phase: samples of a waveform, or Fourier coefficients of tones.

Each is a linear map of one channel's samples. Changes in power need none.
"""

from itertools import pairwise

import numpy as np
import pywt

from abl_eeg.features.layout import Layout, shares_within

_BIN_SECONDS = 0.05
# A longer response is slower too, so its bins are wider.
_MOST_BINS = 24
_SAME_HERTZ = 0.01
# A tone, and then the neighbouring frequencies that show its noise, in cycles for each trial.
_NEIGHBOURS = np.array([0, -3, -2, -1, 1, 2, 3])
FEATURES_PER_TONE = 2 * len(_NEIGHBOURS)
"""The real and the imaginary part of each of those lie side by side."""
_HAAR_LEVELS = 4


def response_matrix(layout: Layout) -> np.ndarray:
    """Return the map from a channel's samples to its response, shape (times, features)."""
    return _MATRICES[layout.paradigm.signal](layout).astype(np.float32)


def response_projection(source: Layout, target: Layout) -> np.ndarray:
    """Return the (source features, target features) map between layouts of one kind of signal."""
    return _PROJECTIONS[target.paradigm.signal](source, target).astype(np.float32)


def fourier_coefficients(response: np.ndarray) -> np.ndarray:
    """Return a response to tones as complex (trials, channels, tones, tone and neighbours)."""
    pairs = response.reshape(*response.shape[:2], -1, len(_NEIGHBOURS), 2)
    return pairs @ np.array([1, 1j])


def bin_edges(layout: Layout) -> np.ndarray:
    """Return the bounds of a waveform's bins, in seconds from the cue."""
    start, end = layout.read_span
    count = int(np.clip(round((end - start) / _BIN_SECONDS), 1, _MOST_BINS))
    return np.linspace(start, end, count + 1)


def haar_wavelets(layout: Layout) -> np.ndarray:
    """Return the map from a waveform's bins to Haar coefficients: (bins, coefficients, tokens).

    A token spans 16 bins. It has their mean, and their differences at four scales.
    """
    width = 2**_HAAR_LEVELS
    haar = np.hstack(pywt.wavedec(np.eye(width), "haar", level=_HAAR_LEVELS))
    n_bins = len(bin_edges(layout)) - 1
    n_tokens = -(-n_bins // width)
    wavelets = np.einsum("ab,sc->ascb", np.eye(n_tokens), haar)
    return wavelets.reshape(-1, width, n_tokens)[:n_bins].astype(np.float32)


def _bin_means(layout: Layout) -> np.ndarray:
    samples = layout.tmin + np.arange(layout.n_times + 1) / layout.sfreq
    shares = np.transpose([shares_within(samples, *span) for span in pairwise(bin_edges(layout))])
    return shares / shares.sum(axis=0)


def _sinusoids(layout: Layout) -> np.ndarray:
    times = layout.tmin + np.arange(layout.n_times) / layout.sfreq
    hertz = np.add.outer(layout.bands.tones, _NEIGHBOURS * layout.sfreq / layout.is_read.sum())
    waves = np.exp(-2j * np.pi * np.outer(times, hertz)) * layout.is_read[:, None]
    return waves.view(float) / np.sqrt(layout.is_read.sum())


def _between_bins(source: Layout, target: Layout) -> np.ndarray:
    edges = bin_edges(target)
    return np.array([shares_within(edges, *span) for span in pairwise(bin_edges(source))])


def _between_tones(source: Layout, target: Layout) -> np.ndarray:
    distances = np.abs(np.subtract.outer(source.bands.tones, target.bands.tones))
    return np.kron(distances < _SAME_HERTZ, np.eye(FEATURES_PER_TONE))


_MATRICES = {
    "power": lambda layout: np.zeros((layout.n_times, 0)),
    "tones": _sinusoids,
    "waveform": _bin_means,
}
_PROJECTIONS = {
    "power": lambda *_: np.zeros((0, 0)),
    "tones": _between_tones,
    "waveform": _between_bins,
}
