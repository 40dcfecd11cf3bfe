"""The revised labels, given back to MNE."""

import mne
import numpy as np
import pandas as pd

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg.data.fingerprints import NO_TRIAL
from abl_eeg.data.identity import positions_among
from abl_eeg.data.label_origins import DECODER, LABEL_ORIGIN
from abl_eeg.data.labels import NO_LABEL, UNLABELLED, class_key
from abl_eeg.data.trials import as_trials
from abl_eeg.inspection import tables
from abl_eeg.inspection.story import Stories
from abl_eeg.model.state import Model, TrainingRecord

_OF_OTHER_TRIALS = {
    "confidence": 0.0,
    "revised": False,
    "reason": "Not among the decoder's training trials.",
    "artefact": False,
    "artefact_cause": "",
    LABEL_ORIGIN: "",
}


def with_revised_labels(
    model: Model, record: TrainingRecord, epochs: mne.BaseEpochs
) -> mne.BaseEpochs:
    """Return a copy of some training trials, with the revised labels as its events."""
    if not isinstance(epochs, mne.BaseEpochs):
        raise ValueError(
            f"to_epochs takes the training trials as mne.Epochs; got {type(epochs).__name__}. For "
            "an array, read revisions_."
        )
    epochs = epochs.copy()
    with mne.use_log_level("error"):
        epochs.load_data()
    positions = positions_among(as_trials(epochs), record.origins, len(record.groups))
    others = np.flatnonzero(positions == NO_TRIAL)
    if len(others):
        warn(
            f"trials {listing(others)} are not among the decoder's training trials, so they are "
            "left unlabelled. Use predict or decide for new trials.",
            DataWarning,
        )
    labels = np.r_[record.revision.decisions(), NO_LABEL][positions]
    names = np.array([*model.classes.names, UNLABELLED])[labels].tolist()
    epochs.event_id = _event_id(sorted(set(names)), epochs.event_id)
    epochs.events[:, 2] = [epochs.event_id[name] for name in names]
    added = pd.concat([_metadata(model, record), pd.DataFrame([_OF_OTHER_TRIALS])]).iloc[positions]
    own = pd.DataFrame(index=epochs.selection) if epochs.metadata is None else epochs.metadata
    with mne.use_log_level("error"):
        epochs.metadata = own.assign(**{key: column.to_numpy() for key, column in added.items()})
    return epochs


def _metadata(model: Model, record: TrainingRecord) -> pd.DataFrame:
    table = tables.revisions(model, record)
    stories = Stories(model, record)
    reasons = []
    for trial, rules in enumerate(table["rules"]):
        story = stories.of(trial).replace("\n", " ").removeprefix(f"Trial {trial}: ")
        reasons.append(f"{story} Rules: {rules}." if rules else story)
    origins = table[LABEL_ORIGIN].mask(record.revision.revisable(), DECODER)
    return table.assign(reason=reasons, **{LABEL_ORIGIN: origins})[list(_OF_OTHER_TRIALS)]


def _event_id(names: list[str], earlier: dict[str, int]) -> dict[str, int]:
    """A class keeps the number that the epochs had for it, and no other event's is reused."""
    known = {class_key(name): int(code) for name, code in earlier.items()}
    free = max(earlier.values(), default=0) + 1
    return {name: known.get(class_key(name), int(free) + n) for n, name in enumerate(names)}
