"""What each person's recordings hold, and which classes the study as a whole has."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from abl_eeg._utils.errors import collected_warnings
from abl_eeg._utils.files import StrPath
from abl_eeg.abduction.preparation import trial_labels
from abl_eeg.data import fingerprints
from abl_eeg.data.channels import channel_key
from abl_eeg.data.identity import identities
from abl_eeg.data.labels import candidates, class_key
from abl_eeg.data.trials import Trials, as_trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.evaluation.protocols import LabelledTrials, fingerprint
from abl_eeg.evaluation.runner import loaders_by_set
from abl_eeg.io.datasets import Loader
from abl_eeg.rules.knowledge import Rules, detached, previewed_program

# Among this many labels per class, a class that was cued is missing about once in a hundred.
_LABELS_PER_CLASS = 5


@dataclass
class Person:
    """One subject, without the signals: those are read again when needed, to save memory.

    Attributes
    ----------
    channels : dict of str to (str, str)
        The name and type under each channel's key.
    classes : dict of str to str
        The spelling of each class that the labels show, under its key.
    prints, files : array of shape (trials, 2), and list of str
        Each trial's fingerprint, and its file if that is known.
    warnings : list of str
        From reading the files.
    """

    subject: str
    load: Loader
    fingerprint: str
    channels: dict[str, tuple[str, str]]
    sfreq: float
    tmin: float
    n_times: int
    n_trials: int
    n_labelled: int
    classes: dict[str, str]
    prints: np.ndarray
    files: list[str]
    warnings: list[str]

    @classmethod
    def read(cls, subject: str, load: Loader) -> "Person":
        """Read the recordings, and keep their description."""
        with collected_warnings() as warnings:
            trials = as_trials(load())
        labels = [label for label in trial_labels(trials, None) if label is not None]
        channels = zip(trials.ch_names, trials.ch_types, strict=True)
        known = identities(trials)
        return cls(
            subject=subject,
            load=load,
            fingerprint=fingerprint(LabelledTrials.of(subject, trials)),
            channels={channel_key(name): (name, kind) for name, kind in channels},
            sfreq=trials.sfreq,
            tmin=trials.tmin,
            n_times=trials.data.shape[2],
            n_trials=len(trials),
            n_labelled=len(labels),
            classes={class_key(name): name for label in labels for name in candidates(label)},
            prints=fingerprints.from_text(known["fingerprint"]),
            files=known.get("file", [""] * len(trials)),
            warnings=warnings,
        )

    @property
    def end(self) -> float:
        """Seconds from the cue to just after the last sample."""
        return self.tmin + self.n_times / self.sfreq

    def trials(self) -> Trials:
        """Read the recordings again, without repeating their warnings."""
        with collected_warnings():
            return as_trials(self.load())

    def classes_in(self, usual: dict[str, str]) -> dict[str, str]:
        """Return the study's `usual` classes if this person has too few labels to show others."""
        has_few = self.n_labelled < min(self.n_trials, _LABELS_PER_CLASS * len(usual))
        if has_few and self.classes.keys() <= usual.keys():
            return usual | self.classes
        return self.classes


def people_loaders(
    manifest: StrPath | Mapping[Any, Any],
    data_dir: StrPath | None,
    load_options: dict[str, Any] | None,
    kb: Rules,
) -> dict[str, Loader]:
    """Return a loader for each person of a manifest, of a data set or of ``{subject: epochs}``.

    They read as the rules `kb` imply.
    """
    options = {"kb": detached(previewed_program(kb))} | (load_options or {})
    datasets = {"people": manifest} if isinstance(manifest, Mapping) else manifest
    [loaders] = loaders_by_set(datasets, data_dir, options).values()
    if not loaders:
        raise ValueError("the study has no people. Give a manifest, or {subject: epochs}.")
    return loaders


def usual_classes(people: Iterable[Person]) -> dict[str, str]:
    """Return the commonest set of two or more classes, the largest in a tie; empty if none."""
    sets = [person.classes for person in people if len(person.classes) > 1]
    counts = Counter(frozenset(classes) for classes in sets)
    return max(sets, key=lambda classes: (counts[frozenset(classes)], len(classes)), default={})


def with_classes(decoder: AbductiveDecoder, classes: dict[str, str]) -> AbductiveDecoder:
    """Return an unfitted copy that has these classes, unless it has its own."""
    if decoder.classes is None and classes:
        return clone(decoder).set_params(classes=sorted(classes.values()))
    return clone(decoder)
