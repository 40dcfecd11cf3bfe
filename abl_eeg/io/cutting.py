"""From one recording to its trials: filter, cut at the cues, and note what is dropped."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from mne.filter import filter_data, resample

from abl_eeg._utils.options import option_name
from abl_eeg.data.limits import check_shape
from abl_eeg.io.markers import GRAZ_REJECTED, GRAZ_TRIAL_START, Markers, marker_key
from abl_eeg.io.readers.base import CutRecording, Recording

_REJECTED = "rejected in the file"


@dataclass(frozen=True)
class Cut:
    """How to cut: `n_times` samples at `sfreq` Hz, from `tmin` seconds after each cue."""

    tmin: float
    n_times: int
    sfreq: float
    band: tuple[float | None, float | None] | None
    keep_rejected: bool


def cut_trials(
    recording: Recording | CutRecording, cues: pd.DataFrame, rows: list[int], cut: Cut
) -> tuple[np.ndarray, list[str]]:
    """Return (cues, rows, times) signals, and why each trial is dropped ("" if it is kept)."""
    check_shape(len(cues), len(rows), cut.n_times, cut.sfreq)
    usable = np.array([recording.ch_names[row] not in recording.bads for row in rows])
    if isinstance(recording, CutRecording):
        trials = _recut(recording, recording.data[np.ix_(cues["at"].astype(int), rows)], cut)
        reasons = ["" if np.isfinite(trial[usable]).all() else "NaN" for trial in trials]
        if not cut.keep_rejected:
            for trial in np.flatnonzero(cues["at"].isin(recording.rejected)).tolist():
                reasons[trial] = _REJECTED
        return trials, reasons
    # The first sample after each splice, which EEGLAB puts halfway between two.
    splices = np.ceil(np.array(recording.splices) * recording.sfreq - 0.25)
    data = _filtered(recording, rows, splices, usable, cut)
    seams = np.round(splices * cut.sfreq / recording.sfreq)
    rejected = set() if cut.keep_rejected else _rejected(recording, cues["at"].to_numpy())
    trials = np.zeros((len(cues), len(rows), cut.n_times))
    reasons = []
    for trial, onset in enumerate(cues["at"]):
        start = round(onset * cut.sfreq) + round(cut.tmin * cut.sfreq)
        begins = start / cut.sfreq
        ends = (start + cut.n_times) / cut.sfreq
        marked = [why for first, last, why in recording.bad_spans if first < ends and last > begins]
        if start < 0 or start + cut.n_times > data.shape[1]:
            reasons.append("outside the recording")
        elif np.isnan(data[:, start : start + cut.n_times]).any():
            reasons.append("gap in the recording")
        elif ((start < seams) & (seams < start + cut.n_times)).any():
            reasons.append("break in the recording")
        elif trial in rejected:
            reasons.append(_REJECTED)
        elif marked and not cut.keep_rejected:
            reasons.append(f"marked {marked[0]}")
        else:
            reasons.append("")
            trials[trial] = data[:, start : start + cut.n_times]
    return trials, reasons


def _recut(recording: CutRecording, trials: np.ndarray, cut: Cut) -> np.ndarray:
    stored = f"{recording.tmin:g} to {recording.tmin + trials.shape[2] / recording.sfreq:g} s"
    if recording.sfreq != cut.sfreq:
        trials = resample(trials, cut.sfreq, recording.sfreq, npad="auto", verbose="error")
    start = round((cut.tmin - recording.tmin) * cut.sfreq)
    if start < 0 or start + cut.n_times > trials.shape[2]:
        first = option_name("tmin", "the trial's start")
        last = option_name("tmax", "the trial's end")
        raise ValueError(
            f"the trials in {recording.path} span {stored}. Keep {first} and {last} within that."
        )
    return trials[..., start : start + cut.n_times]


def _filtered(
    recording: Recording, rows: list[int], splices: np.ndarray, usable: np.ndarray, cut: Cut
) -> np.ndarray:
    """Filter and resample each unbroken stretch on its own; gaps stay NaN."""
    data = recording.data[rows]
    sfreq = recording.sfreq
    kinds = np.array(recording.ch_types)[rows]
    lost = ~np.isfinite(data)
    # A bad or wholly missing channel must not cost every trial.
    data[lost & (~usable | lost.all(axis=1))[:, None]] = 0
    present = np.flatnonzero(np.isfinite(data).all(axis=0))
    result = np.full((len(data), round(data.shape[1] * cut.sfreq / sfreq)), np.nan)
    low, high = cut.band or (None, None)
    high = high if high and high < 0.48 * sfreq else None
    picks = np.flatnonzero(kinds != "emg")
    gaps = np.flatnonzero(np.diff(present) > 1 + recording.bridged * sfreq) + 1
    for run in np.split(present, np.union1d(gaps, np.searchsorted(present, splices))):
        if len(run) < sfreq / 2:
            continue
        samples = np.arange(run[0], run[-1] + 1)
        stretch = np.array([np.interp(samples, run, channel[run]) for channel in data])
        if (low or high) and len(picks):
            if low:  # starting from zero leaves a flat channel exactly flat
                stretch[picks] -= stretch[picks, :1]
            stretch = filter_data(stretch, sfreq, low, high, picks, copy=False, verbose="error")
        if sfreq != cut.sfreq:
            stretch = resample(stretch, cut.sfreq, sfreq, npad="auto", verbose="error")
        target = result[:, round(run[0] * cut.sfreq / sfreq) :][:, : stretch.shape[1]]
        target[:] = stretch[:, : target.shape[1]]
    return result


def _rejected(recording: Recording, onsets: np.ndarray) -> set[int]:
    """Return the cues of trials that carry GDF's rejection mark, set at a trial's start."""
    markers: Markers = [marker for source in recording.markers.values() for marker in source]
    starts, marks = (
        np.sort([onset for onset, text in markers if marker_key(text) == code])
        for code in (GRAZ_TRIAL_START, GRAZ_REJECTED)
    )
    if not len(starts):
        return set()
    trial_of_mark, trial_of_cue = (np.searchsorted(starts, t + 1e-6) for t in (marks, onsets))
    return set(np.flatnonzero(np.isin(trial_of_cue, trial_of_mark)).tolist())
