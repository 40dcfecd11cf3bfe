"""EEGLAB's .set files. MNE reads the signals, but keeps only one event of an epoch."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from abl_eeg.data.channels import declared_types
from abl_eeg.data.labels import UNLABELLED
from abl_eeg.io.failures import reading
from abl_eeg.io.markers import Markers
from abl_eeg.io.readers.base import CutRecording, ReadOptions, Recording
from abl_eeg.io.readers.matlab import column, text_of
from abl_eeg.io.readers.mne_formats import from_epochs, from_raw

_NUMERIC_BOUNDARY = "-99"
# A mark for each trial. The fields that end in E are by channel, and those in "col" are colours.
_REJECTION = re.compile(r"(ica)?rej[a-z]+(?<!col)")


def read(path: Path, options: ReadOptions) -> Recording | CutRecording:
    """Read a continuous or an epoched data set."""
    from pymatreader import read_mat

    with reading(path):
        fields = ["EEG", "trials", "event", "chanlocs", "reject"]
        stored = read_mat(path, variable_names=fields, ignore_fields=["data"])
        stored = stored.get("EEG", stored)
        events = _events(stored.get("event"))
        n_trials = int(stored.get("trials", 1))
        if n_trials == 1:
            raw = mne.io.read_raw_eeglab(path)
        else:
            numbered = np.c_[np.arange(n_trials), np.zeros(n_trials, int), np.ones(n_trials, int)]
            epochs = mne.read_epochs_eeglab(path, numbered, {"1": 1})
    recording: Recording | CutRecording
    if n_trials == 1:
        rate = raw.info["sfreq"]
        notes = [(sample / rate, length / rate, text) for sample, length, text in events]
        recording = from_raw(path, raw, options, notes)
    else:
        recording = from_epochs(path, epochs)
        recording.rejected = _rejected(stored.get("reject"), n_trials)
        if events:
            recording.markers = {"trials": _epoch_markers(events, recording)}
    types = [text_of(kind) for kind in column(stored.get("chanlocs"), "type")]
    if len(types) == len(recording.ch_types):
        pairs = zip(recording.ch_types, declared_types(recording.ch_names, types), strict=True)
        recording.ch_types = [own if known == "eeg" else known for known, own in pairs]
        recording.electrodes |= {row for row, word in enumerate(types) if word.lower() == "eeg"}
    return recording


def _rejected(reject: Any, n_trials: int) -> set[int]:
    """Return the trials that a person or any of EEGLAB's tests has marked for rejection."""
    fields = reject if isinstance(reject, dict) else {}
    return {
        int(trial)
        for name, marks in fields.items()
        if _REJECTION.fullmatch(name) and np.size(marks) == n_trials
        for trial in np.flatnonzero(marks)
    }


def _events(table: Any) -> list[tuple[float, float, str]]:
    """Return each event's sample, counted from 0 through all epochs, its length and its type."""
    samples = column(table, "latency")
    texts = map(text_of, column(table, "type"))
    lengths = column(table, "duration") or [0] * len(samples)
    return [
        (sample - 1, float(np.nansum(length)), "boundary" if text == _NUMERIC_BOUNDARY else text)
        for sample, length, text in zip(samples, lengths, texts, strict=True)
        if np.size(sample) and np.isfinite(sample)
    ]


def _epoch_markers(events: list[tuple[float, float, str]], recording: CutRecording) -> Markers:
    """Return the event that each epoch is locked to, and then its others."""
    n_trials, _, n_times = recording.data.shape
    zero = -recording.tmin * recording.sfreq
    placed = sorted(
        (round(abs((sample + 0.5) % n_times - 0.5 - zero)), row, int((sample + 0.5) // n_times))
        for row, (sample, _, _) in enumerate(events)
    )
    locks = {trial: events[row][2] for _, row, trial in reversed(placed)}
    # Away from time zero, a kind of event that epochs are locked to is a neighbour's cue.
    kinds = set(locks.values())
    others: Markers = [
        (trial, events[row][2])
        for distance, row, trial in placed
        if 0 <= trial < n_trials and events[row][2] != locks[trial]
        if distance == 0 or events[row][2] not in kinds
    ]
    return [*((trial, locks.get(trial, UNLABELLED)) for trial in range(n_trials)), *others]
