"""The order in which trials were recorded, whatever order they are given in."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg.data.runs import run_numbers, share_samples
from abl_eeg.data.trials import Trials, group_members

_CHECKED_PAIRS = 16


def recording_order(trials: Trials, groups: Sequence[Any] | None = None) -> np.ndarray:
    """Return the positions of the trials as they follow each other in time, within each group.

    Time is the metadata's `onset` or `cue_number`, or else that of the events. A group whose times
    come from more than one clock, as when sessions are joined without a column for them, is left.
    So is one whose times are made up.
    """
    order = np.arange(len(trials))
    if len(trials) < 2:
        return order
    times, samples_per_unit = _times(trials)
    if times is None:
        return order
    groups = [0] * len(trials) if groups is None else groups
    runs = run_numbers(trials.metadata, groups)
    for rows in group_members(groups).values():
        by_run = rows[np.argsort(runs[rows], kind="stable")]
        in_one_run = np.diff(runs[by_run]) == 0
        if not (np.diff(times[by_run])[in_one_run] < 0).any():
            continue
        in_time = rows[np.lexsort([times[rows], _run_ranks(trials, rows, runs[rows])])]
        if _have_one_clock(trials, in_time, times * samples_per_unit, runs):
            order[rows] = in_time
    return order


def _times(trials: Trials) -> tuple[np.ndarray | None, float]:
    """Return each trial's time within its run, and the samples in one unit of that."""
    metadata = pd.DataFrame() if trials.metadata is None else trials.metadata
    for column, samples in (("onset", trials.sfreq), ("cue_number", trials.data.shape[2])):
        if column in metadata:
            times = pd.to_numeric(metadata[column], errors="coerce").to_numpy(float)
            if np.isfinite(times).all():
                return times, samples
    if trials.onsets is None or not np.isfinite(trials.onsets).all():
        return None, 0
    return trials.onsets, trials.sfreq


def _run_ranks(trials: Trials, rows: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Order runs by their events, if those keep them apart, and else as they first appear."""
    if trials.onsets is None:
        return runs
    by_event = runs[np.argsort(trials.onsets[rows], kind="stable")]
    if np.count_nonzero(np.diff(by_event)) >= len(set(runs)):
        return runs
    rank = {run: number for number, run in enumerate(dict.fromkeys(by_event.tolist()))}
    return np.array([rank[run] for run in runs.tolist()])


def _have_one_clock(
    trials: Trials, in_time: np.ndarray, samples: np.ndarray, runs: np.ndarray
) -> bool:
    """On one clock, MNE's numbers rise with time, or trials that overlap share their samples."""
    in_one_run = np.diff(runs[in_time]) == 0
    lags = np.round(np.diff(samples[in_time])).astype(int)
    if trials.numbers is not None:
        steps = np.diff(trials.numbers[in_time])[in_one_run]
        # The events of an EpochsArray only count its trials, and tell nothing of time.
        if (steps > 0).all() and not np.array_equal(steps, lags[in_one_run]):
            return True
    overlapping = np.flatnonzero(in_one_run & (lags < 0.9 * trials.data.shape[2]))
    return all(
        share_samples(trials.data[in_time[n]], trials.data[in_time[n + 1]], lags[n])
        for n in overlapping[:: max(len(overlapping) // _CHECKED_PAIRS, 1)]
    )
