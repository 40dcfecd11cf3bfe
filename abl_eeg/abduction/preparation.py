"""From trials, labels and rules to what the loop and the audit both start from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abl_eeg.data.habits import (
    lists_minus_one,
    warn_if_minus_one_is_a_class,
    warn_if_scaled_by_trial,
)
from abl_eeg.data.labels import (
    EITHER,
    Classes,
    class_key,
    find_classes,
    label_list,
)
from abl_eeg.data.trials import Trials, group_list, group_members
from abl_eeg.features.extraction import FeatureExtractor, Measurement, Reference
from abl_eeg.features.eyes import eye_filter
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.energies import Weights
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.inputs.peak_bands import with_peak_bands
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import Reasoner, Sessions
from abl_eeg.settings import Settings

_SAMPLES_FOR_FIGURES = 60_000_000


@dataclass
class TrainingSet:
    """Measured trials, bound to a program. `given` holds class indices, or NO_LABEL."""

    trials: Trials
    classes: Classes
    given: np.ndarray
    groups: list[Any]
    reasoner: Reasoner
    extractor: FeatureExtractor
    references: dict[Any, Reference]
    measurement: Measurement
    sessions: Sessions

    def evidence(self, weights: Weights, uses_rules: bool = True) -> Evidence:
        """Run the per-trial rules without the network's predicates, or run none."""
        if not uses_rules:
            shape = len(self.given), len(self.classes.values)
            return Evidence.empty(*shape, ruled_out=self.sessions.ruled_out)
        with self.reasoner.consult_sessions(self.sessions, weights) as consultation:
            return consultation.evidence()


def trial_labels(trials: Trials, y: Any, classes: Any = None) -> list[Any]:
    """Return `y` as plain labels, None for gaps; without `y`, the names of the events.

    -1 is a gap, unless it is among the `classes`.
    """
    if y is None:
        names = trials.event_names or [""] * len(trials)
        # MNE names the events of epochs that were made without any "1".
        anonymous = set(names) == {"1"} and "1" not in map(
            class_key, () if classes is None else classes
        )
        y = [None] * len(trials) if anonymous else names
    labels = label_list(y, len(trials), keep_minus_one=True)
    if not lists_minus_one(classes):
        warn_if_minus_one_is_a_class(labels, trials.event_names)
        labels = label_list(labels, len(trials))
    named = {code: name for name, code in trials.event_id.items()}
    if any(EITHER in name for name in named.values()) and set(labels) - {None} <= set(named):
        # The code of an event that is a partial label stands for no class.
        return label_list([named.get(code) for code in labels], len(trials))
    return labels


def prepare(
    trials: Trials,
    y: Any,
    groups: Any,
    *,
    classes: Any,
    program: Program,
    settings: Settings,
    eye_seed: int | None = None,
    needs_signals: bool = False,
) -> TrainingSet:
    """Check the inputs and measure every trial. With `eye_seed`, ICA removes eye artefacts.

    The aligned signals of a very large set are kept only if a network `needs_signals`.
    """
    labels, group_of = trial_labels(trials, y, classes), group_list(groups, trials)
    classes = find_classes(labels, classes, trials.event_id, trials.event_names)
    warn_if_scaled_by_trial(trials)
    program = with_peak_bands(program, trials)
    layout = layout_for(trials, program, settings)
    reasoner = Reasoner(program, layout, classes.names)
    extractor = FeatureExtractor(layout, settings, reasoner.energies.start_times)
    members, measures = group_members(group_of), np.zeros((len(trials), 0))
    if reasoner.readings.quantities:
        parts = [reasoner.readings.measure(layout.conform(trials, r)) for r in members.values()]
        measures = np.concatenate(parts)[np.argsort(np.concatenate([*members.values()]))]

    def cleaned(rows: np.ndarray | None = None) -> np.ndarray:
        return extractor.clean(layout.conform(trials, rows))

    if eye_seed is not None:
        extractor.eye_filter = eye_filter(
            cleaned(), layout, trials, eye_seed, settings.eye_correlation
        )
    with_signals = needs_signals or trials.data.size <= _SAMPLES_FOR_FIGURES
    references, measurement = extractor.fit_references(cleaned, group_of, with_signals=with_signals)
    measurement.measures = measures
    return TrainingSet(
        trials=trials,
        classes=classes,
        given=classes.encode(labels),
        groups=group_of,
        reasoner=reasoner,
        extractor=extractor,
        references=references,
        measurement=measurement,
        sessions=Sessions(
            measurement.power, members, trials.metadata, measures, classes.ruled_out(labels)
        ),
    )
