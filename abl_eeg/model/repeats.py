"""Trials that come twice, or that the decoder has learned before. They are no new evidence."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg.data import fingerprints
from abl_eeg.data.identity import first_copies
from abl_eeg.data.runs import independent_evidence
from abl_eeg.data.trials import Trials
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.state import Model

_NAMED = 4


def learned_fingerprints(model: Model, buffer: ReplayBuffer | None) -> np.ndarray:
    """Return the fingerprints of the trials that any source of scores has learned from."""
    parts = [model.learned]
    if model.group_prior:
        parts.append(model.group_prior.learned)
    if buffer:
        parts.append(fingerprints.from_text(buffer.trials.origins.get("fingerprint", ())))
    return fingerprints.joined(parts)


def were_learned(model: Model, buffer: ReplayBuffer | None, prints: np.ndarray) -> np.ndarray:
    """Return a mask of the trials, given by their fingerprints, that were learned before."""
    return fingerprints.find(prints, learned_fingerprints(model, buffer)) != fingerprints.NO_TRIAL


def are_the_fit_again(model: Model, prints: np.ndarray) -> bool:
    """Tell whether some trials are all from the model's own fit, and make up most of that."""
    is_learned = fingerprints.find(prints, model.learned) != fingerprints.NO_TRIAL
    return bool(is_learned.all()) and 2 * len(prints) > len(model.learned)


def new_evidence(
    model: Model,
    buffer: ReplayBuffer | None,
    trials: Trials,
    prints: np.ndarray,
    is_labelled: np.ndarray,
) -> np.ndarray:
    """Return the sample weight of some later trials; 0 for those that have come before."""
    copies = first_copies(trials, prints)
    _, weights = independent_evidence(trials, len(trials), model.paradigm, copies, is_labelled)
    return np.where(were_learned(model, buffer, prints), 0.0, weights)


def warn_of_copies(
    copies: np.ndarray, positions: np.ndarray, origins: Mapping[str, Sequence[Any]]
) -> None:
    """Name the trials of a fit that come twice, by their `positions` in the input and files."""
    repeats = np.flatnonzero(copies != np.arange(len(copies)))
    if not len(repeats):
        return
    pairs = np.sort(np.c_[positions[copies[repeats]], positions[repeats]], axis=1)
    named = listing((f"{second} is {first}" for first, second in sorted(pairs.tolist())), _NAMED)
    files = origins.get("file", [""] * len(copies))
    involved = dict.fromkeys(str(files[row]) for row in [*copies[repeats], *repeats] if files[row])
    where = f", in {listing(involved, _NAMED)}" if involved else ""
    warn(
        f"{len(repeats)} trials are copies of others{where}: trial {named}. A trial that comes "
        "twice is evidence only once. Remove the copies, unless they are meant.",
        DataWarning,
    )
