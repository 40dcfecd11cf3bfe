"""Which trial a trial is: where it came from, its place in time, and whether it came before."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import listing
from abl_eeg.data import fingerprints
from abl_eeg.data.fingerprints import NO_TRIAL
from abl_eeg.data.trials import Trials

PLACE_COLUMNS = ("file", "onset", "cue_number")
"""A trial's recording, its cue's time in seconds, and its number from 0 counting dropped trials."""
IDENTITY_COLUMNS = (*PLACE_COLUMNS, "fingerprint")
# Trials with one fingerprint are copies only if their whole signals correlate this well.
_SAME_SIGNAL = 0.98


def identities(trials: Trials) -> dict[str, list[Any]]:
    """Return each of `IDENTITY_COLUMNS` that is known. The metadata go before what MNE knows."""
    found: dict[str, list[Any]] = {}
    metadata = pd.DataFrame() if trials.metadata is None else trials.metadata
    if trials.files is not None and any(trials.files):
        found["file"] = list(trials.files)
    if trials.numbers is not None and "file" not in metadata:
        found["cue_number"] = trials.numbers.tolist()
    found |= {key: metadata[key].tolist() for key in PLACE_COLUMNS if key in metadata}
    found["fingerprint"] = fingerprints.as_text(fingerprints.fingerprints(trials))
    return {key: found[key] for key in IDENTITY_COLUMNS if key in found}


def first_copies(trials: Trials, prints: np.ndarray) -> np.ndarray:
    """Return the position at which each trial comes first: its own, unless it is a copy."""
    positions = np.arange(len(trials))
    first = fingerprints.find(prints, prints)
    first = np.where(first == NO_TRIAL, positions, first)
    suspects = np.flatnonzero(first != positions)
    if len(suspects):
        evoked = _unit_channels(trials.data.mean(axis=0))
    for trial in suspects:
        if not _is_same_signal(trials.data[trial], trials.data[first[trial]], evoked):
            first[trial] = trial
    return first[first]


def _is_same_signal(a: np.ndarray, b: np.ndarray, evoked: np.ndarray) -> bool:
    """Compare (channels, times) by the median channel, which leaves out triggers and counters.

    What all trials share, such as a strong response or hum, is taken off first.
    """
    a = _unit_channels(a)
    b = _unit_channels(b)
    is_live = a.any(axis=1) & b.any(axis=1)
    a, b = (x - np.sum(x * evoked, axis=1, keepdims=True) * evoked for x in (a, b))
    misfits = np.square(a - b).sum(axis=1) / (
        np.square(a).sum(axis=1) + np.square(b).sum(axis=1) + 1e-9
    )
    return bool(is_live.any() and np.median(misfits[is_live]) <= 1 - _SAME_SIGNAL)


def _unit_channels(signals: np.ndarray) -> np.ndarray:
    centred = np.nan_to_num(signals - signals.mean(axis=1, keepdims=True), posinf=0, neginf=0)
    sizes = np.linalg.norm(centred, axis=1, keepdims=True)
    return centred / np.where(sizes > 0, sizes, 1)


def positions_among(trials: Trials, known: Mapping[str, Sequence[Any]], count: int) -> np.ndarray:
    """Return each trial's position among `count` training trials, of `known` identities.

    One that is not among them gets NO_TRIAL. Trials that were filtered or referenced otherwise are
    found by their place, if their signals bear that out. A model of file version 3 or older has no
    fingerprints, so there place alone counts, or else position.

    Raises
    ------
    ValueError
        If the signals are of another recording.
    """
    own = identities(trials)
    by_place = _by_place(own, known, len(trials), count)
    if "fingerprint" not in known:
        return by_place
    prints = fingerprints.from_text(own["fingerprint"])
    known_prints = fingerprints.from_text(known["fingerprint"])
    placed = by_place != NO_TRIAL
    by_signal = fingerprints.find(prints, known_prints)
    are_related = fingerprints.are_related(prints[placed], known_prints[by_place[placed]])
    if (by_signal == NO_TRIAL).all() and not are_related:
        files = list(dict.fromkeys(known.get("file", ())))
        source = f", which came from {listing(files, 4)}" if any(files) else ""
        raise ValueError(
            f"none of these {len(trials)} trials is one of the decoder's {count} training "
            f"trials{source}. Give the recordings that it was fitted on."
        )
    if not are_related:
        return by_signal
    # Of two copies of a trial, each is the one at its own place.
    first = fingerprints.find(known_prints, known_prints)
    agree = placed & ((by_signal == NO_TRIAL) | (by_signal == first[by_place]))
    return np.where(agree, by_place, by_signal)


def _by_place(
    own: Mapping[str, Sequence[Any]], known: Mapping[str, Sequence[Any]], n_own: int, n_known: int
) -> np.ndarray:
    """Match trials by the first columns that tell those of both sets apart, or else by position."""
    for columns in (("file", "onset"), ("file", "cue_number"), ("onset",), ("cue_number",)):
        if not all(column in own and column in known for column in columns):
            continue
        keys, known_keys = (list(zip(*(t[c] for c in columns), strict=True)) for t in (own, known))
        if any(map(pd.isna, (key[-1] for key in known_keys))) or len(set(known_keys)) < n_known:
            continue
        position = {key: number for number, key in enumerate(known_keys)}
        if any(key in position for key in keys):
            return np.array([position.get(key, NO_TRIAL) for key in keys])
    return np.arange(n_own) if n_own == n_known else np.full(n_own, NO_TRIAL)
