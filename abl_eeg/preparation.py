"""From trials, labels and rules to what the loop and the audit both start from."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from abl_eeg.data.labels import Classes, class_key, find_classes, label_list
from abl_eeg.data.trials import Trials, group_list
from abl_eeg.features.eyes import eye_filter
from abl_eeg.features.layout import Layout
from abl_eeg.features.measurement import Measurement, Meter, Reference, group_members
from abl_eeg.reasoning.program import Program
from abl_eeg.reasoning.reasoner import Pool, Reasoner


@dataclass
class Prepared:
    """Measured trials, bound to a program. `given` holds class indices, or NO_LABEL."""

    classes: Classes
    given: np.ndarray
    groups: list[Any]
    reasoner: Reasoner
    meter: Meter
    references: dict[Any, Reference]
    measurement: Measurement
    pool: Pool


def trial_labels(trials: Trials, y: Any, classes: Any = None) -> list[Any]:
    """Return `y` as plain labels, None for gaps; without `y`, the names of the events."""
    if y is None:
        names = trials.event_names or [""] * len(trials)
        # MNE names the events of epochs that were made without any "1".
        anonymous = set(names) == {"1"} and "1" not in map(class_key, classes or ())
        y = [None] * len(trials) if anonymous else names
    return label_list(y, len(trials))


def prepare(
    trials: Trials,
    y: Any,
    groups: Any,
    declared_classes: Any,
    program: Program,
    eye_seed: int | None = None,
) -> Prepared:
    """Check the inputs and measure every trial. With `eye_seed`, ICA removes eye artefacts."""
    declared = None if declared_classes is None else list(declared_classes)
    labels, group_of = trial_labels(trials, y, declared), group_list(groups, trials)
    classes = find_classes(labels, declared_classes, trials.event_id)
    given = classes.encode(labels)
    layout = Layout.of(trials, program.bands.values())
    reasoner = Reasoner(program, layout, classes.names)
    meter = Meter(layout, reasoner.probes.start_times)
    cleaned = meter.clean(layout.conform(trials))
    if eye_seed is not None:
        meter.eye_filter = eye_filter(cleaned, layout, trials, eye_seed)
        cleaned = meter.without_eyes(cleaned)
    references, measurement = meter.calibrate_groups(cleaned, group_of)
    pool = Pool(measurement.power, group_members(group_of), trials.metadata)
    return Prepared(classes, given, group_of, reasoner, meter, references, measurement, pool)
