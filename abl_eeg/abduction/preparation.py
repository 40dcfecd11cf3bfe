"""From trials, labels and rules to what the loop and the audit both start from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abl_eeg.data.event_numbers import by_own_event_id
from abl_eeg.data.habits import (
    lists_minus_one,
    warn_if_minus_one_is_a_class,
    warn_if_scaled_by_trial,
)
from abl_eeg.data.identity import identities
from abl_eeg.data.label_origins import label_origins, replaced_labels
from abl_eeg.data.labels import (
    EITHER,
    Classes,
    class_key,
    find_classes,
    label_list,
)
from abl_eeg.data.order import recording_order
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.data.trials import Trials, group_list, group_members
from abl_eeg.features.extraction import FeatureExtractor, Measurement, Reference
from abl_eeg.features.eyes import eye_filter
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.energies import Weights
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.inputs.peak_bands import with_peak_bands
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import GroupedTrials, Reasoner
from abl_eeg.settings import Settings

_SAMPLES_FOR_FIGURES = 60_000_000


@dataclass(frozen=True)
class Task:
    """Checked trials, bound to a program. The lists have an entry for each trial.

    `replaced` is from `replaced_labels`.
    """

    trials: Trials
    labels: list[Any]
    label_origins: list[str]
    replaced: dict[str, list[str]]
    groups: list[Any]
    classes: Classes
    reasoner: Reasoner
    settings: Settings


@dataclass(frozen=True)
class TrainingSet:
    """Measured trials, bound to a program. `given` holds class indices, or NO_LABEL.

    `origins` are from `identities` and `replaced_labels`. `measurement.trial` has each trial's
    position in the input.
    """

    trials: Trials
    classes: Classes
    given: np.ndarray
    origins: dict[str, list[Any]]
    label_origins: list[str]
    groups: list[Any]
    reasoner: Reasoner
    extractor: FeatureExtractor
    references: dict[Any, Reference]
    measurement: Measurement
    grouped: GroupedTrials
    settings: Settings

    @property
    def paradigm(self) -> Paradigm:
        """That of the rules."""
        return self.reasoner.program.paradigm

    def in_recording_order(self) -> "TrainingSet":
        """Return the trials as they follow each other in time. Each group keeps its places."""
        rows = recording_order(self.trials, self.groups)
        if np.array_equal(rows, np.arange(len(rows))):
            return self
        trials = self.trials[rows]
        measurement = self.measurement[rows]
        ruled_out = None if self.grouped.ruled_out is None else self.grouped.ruled_out[rows]
        return replace(
            self,
            trials=trials,
            given=self.given[rows],
            origins={key: [values[row] for row in rows] for key, values in self.origins.items()},
            label_origins=[self.label_origins[row] for row in rows],
            measurement=measurement,
            grouped=GroupedTrials(measurement, self.grouped.members, trials.metadata, ruled_out),
        )

    def evidence(self, weights: Weights) -> Evidence:
        """Run the per-trial rules, without the network's predicates."""
        with self.reasoner.consult_groups(self.grouped, weights) as consultation:
            return consultation.evidence()

    def no_evidence(self) -> Evidence:
        """Return what is known where no rule runs: only what partial labels exclude."""
        shape = len(self.given), len(self.classes.values)
        return Evidence.empty(*shape, ruled_out=self.grouped.ruled_out)

    def latest_reference_trials(self) -> np.ndarray:
        """Return the trials that the last group is measured against. New trials continue it."""
        return self.grouped.reference_trials(self.groups[-1])

    def typical(self, weights: Weights) -> np.ndarray:
        """Return what is typical of the last group, as `Readings.typical` does."""
        measurement = self.measurement.without_signals()[self.latest_reference_trials()]
        readings = self.reasoner.readings
        return readings.typical(readings.measure(measurement, weights))


def trial_labels(
    trials: Trials, y: Any, classes: Any = None, paradigm: Paradigm = MOTOR_IMAGERY
) -> list[Any]:
    """Return `y` as plain labels, None for gaps; without `y`, the names of the events.

    -1 is a gap, unless it is among the `classes`.
    """
    if y is None:
        names = trials.event_names or [""] * len(trials)
        # MNE names the events of epochs that were made without any "1".
        named = map(class_key, () if classes is None else classes)
        anonymous = set(names) == {"1"} and "1" not in named
        y = [None] * len(trials) if anonymous else names
    labels = label_list(y, len(trials), keep_minus_one=True)
    if not lists_minus_one(classes):
        warn_if_minus_one_is_a_class(labels, trials.event_names, paradigm)
        labels = label_list(labels, len(trials))
    labels = by_own_event_id(labels, trials)
    events = {code: name for name, code in trials.event_id.items()}
    if any(EITHER in name for name in events.values()) and set(labels) - {None} <= set(events):
        # The code of an event that is a partial label stands for no class.
        return label_list([events.get(code) for code in labels], len(trials))
    return labels


def prepare(
    trials: Trials, y: Any, groups: Any, *, classes: Any, program: Program, settings: Settings
) -> TrainingSet:
    """Check the inputs, and return every trial measured, in the order of recording."""
    task = bind(trials, y, groups, classes=classes, program=program, settings=settings)
    return measure(task).in_recording_order()


def bind(
    trials: Trials, y: Any, groups: Any, *, classes: Any, program: Program, settings: Settings
) -> Task:
    """Check the labels and groups, and bind the program to the trials' channels and classes."""
    labels = trial_labels(trials, y, classes, program.paradigm)
    group_of = group_list(groups, trials)
    classes = find_classes(labels, classes, trials.event_id, trials.event_names, program.paradigm)
    warn_if_scaled_by_trial(trials)
    program = with_peak_bands(program, trials)
    layout = layout_for(trials, program, settings)
    reasoner = Reasoner(program, layout, classes.names)
    origins = label_origins(trials, y, labels)
    replaced = replaced_labels(trials, y, labels)
    return Task(trials, labels, origins, replaced, group_of, classes, reasoner, settings)


def measure(task: Task, *, eye_seed: int | None = None, needs_signals: bool = False) -> TrainingSet:
    """Measure every trial against its group. With `eye_seed`, ICA removes eye artefacts.

    The aligned signals of a very large set are kept only if a network `needs_signals`.
    """
    trials = task.trials
    reasoner = task.reasoner
    settings = task.settings
    layout = reasoner.layout
    extractor = FeatureExtractor(layout, settings, reasoner.energies.start_times)
    if eye_seed is not None:
        cleaned = extractor.clean(layout.conform(trials))
        spatial = eye_filter(cleaned, layout, trials, eye_seed, settings.eye_correlation)
        extractor = replace(extractor, eye_filter=spatial)
    references, measurement = extractor.fit_references(
        lambda rows: extractor.clean(layout.conform(trials, rows)),
        task.groups,
        with_signals=needs_signals or trials.data.size <= _SAMPLES_FOR_FIGURES,
    )
    measurement = replace(measurement, measures=reasoner.stored_measures(trials))
    members = group_members(task.groups)
    ruled_out = task.classes.ruled_out(task.labels)
    return TrainingSet(
        trials=trials,
        classes=task.classes,
        given=task.classes.encode(task.labels),
        origins=identities(trials) | task.replaced,
        label_origins=task.label_origins,
        groups=task.groups,
        reasoner=reasoner,
        extractor=extractor,
        references=references,
        measurement=measurement,
        grouped=GroupedTrials(measurement, members, trials.metadata, ruled_out),
        settings=settings,
    )
