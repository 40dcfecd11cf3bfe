"""Continuous recordings of closed eyes, flicker and flashes, with markers that name the classes."""

import mne
import numpy as np

SFREQ = 160
FLICKERS = "flicker(left, 13).\nflicker(up, 31).\n"


def _recording(names, spacing, response, seed=0):
    """Add `response(name, seconds from the cue)` to noise, from each cue on."""
    onsets = 2 + spacing * np.arange(len(names))
    times = np.arange(round((onsets[-1] + 6) * SFREQ)) / SFREQ
    data = np.random.default_rng(seed).normal(0, 1e-5, (4, len(times)))
    for onset, name in zip(onsets, names, strict=True):
        rows = (times >= onset) & (times < onset + max(spacing, 1))
        data[:, rows] += 1e-5 * response(name, times[rows] - onset)
    raw = mne.io.RawArray(data, mne.create_info(["Cz", "Pz", "O1", "O2"], SFREQ, "eeg"))
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def flashes(count=240, spacing=0.08):
    names = np.where(np.random.default_rng(1).random(count) < 1 / 6, "target", "nontarget")
    signs = np.array([[1], [1], [-1], [-1]])
    latencies = np.array([[0.32], [0.32], [0.2], [0.2]])

    def response(name, seconds):
        return 3 * (name == "target") * signs * np.exp(-(((seconds - latencies) / 0.04) ** 2))

    return _recording(names, spacing, response)


def flickers(count=20):
    names = np.random.default_rng(1).permutation(["left", "up"] * (count // 2))
    hertz = {"left": 13, "up": 31}
    return _recording(names, 4.5, lambda name, seconds: np.sin(2 * np.pi * hertz[name] * seconds))


def eyes():
    names = np.repeat(["eyes_open", "eyes_closed"] * 2, 5)

    def response(name, seconds):
        return 2 * (name == "eyes_closed") * np.sin(2 * np.pi * 10 * seconds)

    return _recording(names, 4.5, response)


def saved(raw, folder, name="a_raw.fif"):
    raw.save(folder / name)
    return folder / name


def cues(raw):
    return list(raw.annotations.description)
