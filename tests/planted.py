"""Trials with a response of known size, place and time, in white noise."""

import mne
import numpy as np

FLICKERS = "flicker(slow, 13). flicker(fast, 17)."
CHANNELS = ["Cz", "Pz", "PO7", "PO8", "TP9", "TP10"]


def _epochs(microvolts, labels, sfreq, tmin):
    names, codes = np.unique(labels, return_inverse=True)
    events = np.c_[1000 * np.arange(len(codes)), 0 * codes, codes + 1]
    event_id = {str(name): code for code, name in enumerate(names, 1)}
    info = mne.create_info(CHANNELS, sfreq, "eeg")
    return mne.EpochsArray(1e-6 * microvolts, info, events, tmin, event_id)


def flashes(channel="Cz", span=(0.2, 0.45), microvolts=6.0, sfreq=64, seed=0):
    """30 of 180 trials are targets, with a small N200 and a shift in one channel's voltage."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(["target"] * 30 + ["nontarget"] * 150)
    times = np.arange(-0.25 * sfreq, 0.8 * sfreq) / sfreq
    data = rng.normal(0, 8, (len(labels), len(CHANNELS), len(times)))
    data[labels == "target", CHANNELS.index(channel)] += microvolts * (
        (span[0] <= times) & (times < span[1])
    )
    data[labels == "target", 2:4] -= 2.5 * ((times >= 0.15) & (times < 0.25))
    return _epochs(data + 50, labels, sfreq, -0.25)


def flickers(channel="PO7", sfreq=128, seed=0):
    """A channel follows 13 Hz in the class slow, and 17 Hz in the class fast."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(["slow", "fast"] * 15)
    data = rng.normal(0, 8, (len(labels), len(CHANNELS), 2 * sfreq))
    hertz = np.where(labels == "slow", 13, 17)[:, None]
    phases = 2 * np.pi * hertz * np.arange(2 * sfreq) / sfreq + rng.uniform(0, 7, hertz.shape)
    data[:, CHANNELS.index(channel)] += 8 * np.sin(phases)
    return _epochs(data, labels, sfreq, 0)
