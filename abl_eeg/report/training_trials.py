"""Finding a decoder's training trials among the signals that a figure is given."""

from dataclasses import replace
from typing import Any

import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg.data import fingerprints
from abl_eeg.data.fingerprints import NO_TRIAL
from abl_eeg.data.identity import positions_among
from abl_eeg.data.trials import Trials, as_trials
from abl_eeg.features.layout import Layout
from abl_eeg.model.state import TrainingRecord
from abl_eeg.report.source import Decoder

_NAMED = 5


def training_trials(decoder: Decoder, X: Any) -> Trials:
    """Return the training trials out of `X`, in the order of `revisions_` and with X's span.

    Raises
    ------
    ValueError
        If `X` is another recording, or lacks some of them.
    """
    state = decoder.state_
    record = state.record
    count = len(record.groups)
    trials = as_trials(X, decoder.sfreq, decoder.ch_names)
    try:
        # A fingerprint is of the cut that it is taken from, so that of the fit is tried first.
        positions = positions_among(_cropped(trials, state.model.layout), record.origins, count)
    except ValueError:
        positions = positions_among(trials, record.origins, count)
    found = np.flatnonzero(positions != NO_TRIAL)
    rows = np.full(count, NO_TRIAL)
    rows[positions[found]] = found
    if "fingerprint" in record.origins:  # one signal serves every copy of a trial
        prints = fingerprints.from_text(record.origins["fingerprint"])
        lacking = np.flatnonzero(rows == NO_TRIAL)
        copies = fingerprints.find(prints[lacking], prints[positions[found]])
        rows[lacking] = np.r_[found, NO_TRIAL][copies]
    missing = np.flatnonzero(rows == NO_TRIAL).tolist()
    if missing:
        raise ValueError(
            f"these {len(trials)} trials lack {len(missing)} of the decoder's {count} training "
            f"trials: {listing((_named(record, trial) for trial in missing), _NAMED)}. Give all "
            "the recordings that it was fitted on, and drop no trial that the fit had."
        )
    return trials if np.array_equal(rows, np.arange(len(trials))) else trials[rows]


def _cropped(trials: Trials, layout: Layout) -> Trials:
    start = round((layout.tmin - trials.tmin) * trials.sfreq)
    stop = start + round(layout.n_times * trials.sfreq / layout.sfreq)
    if not 0 <= start < trials.data.shape[2]:
        return trials
    return replace(trials, data=trials.data[..., start:stop], tmin=layout.tmin)


def _named(record: TrainingRecord, trial: int) -> str:
    file, onset = (
        record.origins[key][trial] if key in record.origins else None for key in ("file", "onset")
    )
    place = [str(file)] if file else []
    if isinstance(onset, int | float) and np.isfinite(onset):
        place.append(f"at {onset:g} s")
    return f"trial {trial} ({' '.join(place)})" if place else f"trial {trial}"
