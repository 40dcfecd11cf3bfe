"""The trained state: it holds what a fit learned, and predicts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import RuleWarning, listing, unknown, warn
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.revision import Revision
from abl_eeg.data.labels import NO_LABEL, Classes
from abl_eeg.data.trials import Trials
from abl_eeg.features.measurement import FeatureExtractor, Measurement, Reference
from abl_eeg.perception.tempering import Tempered
from abl_eeg.rules.energies import spread
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.reasoner import Reasoner


@dataclass
class TrainedState:
    """Everything that a fit produces.

    Attributes
    ----------
    revision : Revision
        The last round's, with the learned weights.
    uses_rules : bool
        False after supervised training or self-training.
    reference, spread
        The session that new trials are measured against, and the spread of its energies.
    origins : dict of str to list
        The `file` and `onset` of each training trial, where known.
    info_keys : list of str
        The metadata columns that rules name.
    features : ndarray, shape (trials, features)
    training : (Measurement, dict of Reference) or None
        The training signals. They are not saved.
    """

    classes: Classes
    extractor: FeatureExtractor
    reasoner: Reasoner
    model: Tempered
    revision: Revision
    uses_rules: bool
    reference: Reference
    spread: np.ndarray
    groups: list[Any]
    history: list[dict[str, Any]]
    origins: dict[str, list[Any]]
    info_keys: list[str]
    features: np.ndarray
    simulated: bool
    training: tuple[Measurement, dict[Any, Reference]] | None = None

    @classmethod
    def of(
        cls,
        training: TrainingSet,
        model: Tempered,
        revision: Revision,
        history: list[dict],
        uses_rules: bool,
    ) -> "TrainedState":
        """Collect the outcome of a fit. New trials are measured against the last group."""
        reasoner, measurement, last = training.reasoner, training.measurement, training.groups[-1]
        last_power = measurement.power[training.sessions.reference_trials(last)]
        table = training.trials.metadata
        metadata = {} if table is None else {str(key): column for key, column in table.items()}
        return cls(
            classes=training.classes,
            extractor=training.extractor,
            reasoner=reasoner,
            model=model,
            revision=revision,
            uses_rules=uses_rules,
            reference=training.references[last],
            spread=spread(reasoner.energies.of(last_power, revision.weights)),
            groups=training.groups,
            history=history,
            origins={key: metadata[key].tolist() for key in ("file", "onset") if key in metadata},
            info_keys=sorted(set(metadata) & reasoner.program.atoms) if reasoner.reads_info else [],
            features=model.perception.features(measurement).astype(np.float32),
            simulated=training.trials.simulated,
            training=(measurement, training.references),
        )

    @cached_property
    def kernels(self) -> tuple[np.ndarray, np.ndarray]:
        """The learned weights of each energy over elements, and over time."""
        return self.reasoner.energies.kernels(self.revision.weights)

    def clean(self, trials: Trials) -> np.ndarray:
        """Return new trials in the training layout, filtered."""
        return self.extractor.clean(self.extractor.layout.conform(trials))

    def adapted(self, trials: Trials) -> "TrainedState":
        """Return a copy that measures against the session of these trials."""
        references, measurement = self.extractor.fit_references(
            self.clean(trials), [0] * len(trials)
        )
        energies = self.reasoner.energies.read(measurement.power, *self.kernels)
        return replace(self, reference=references[0], spread=spread(energies))

    def judge(self, trials: Trials, use: str = "both") -> Revision:
        """Weigh the network and the per-trial rules for each new trial alone."""
        if use not in ("both", "network", "rules"):
            raise ValueError(unknown("use", use, ["both", "network", "rules"]))
        if use == "rules" and not self.uses_rules:
            raise ValueError("this decoder was fitted without rules. Fit it with rounds above 0.")
        columns = () if trials.metadata is None else map(str, trials.metadata.columns)
        absent = sorted(set(self.info_keys) - set(columns))
        if absent and self.uses_rules and use != "network":
            warn(
                f"rules read the metadata {listing(absent)}, which these trials lack.", RuleWarning
            )
        measurement = self.extractor.measure(self.clean(trials), self.reference)
        return self.judge_measured(measurement, trials.metadata, use)

    def judge_measured(
        self, measurement: Measurement, metadata: pd.DataFrame | None, use: str = "both"
    ) -> Revision:
        """Do the same for trials that are already measured."""
        weights, n_trials = self.revision.weights, len(measurement)
        model = replace(self.model, sharpness=0) if use == "rules" else self.model
        if self.uses_rules and use != "network":
            energies = self.reasoner.energies.read(measurement.power, *self.kernels) / self.spread
            with self.reasoner.consult(energies, weights, metadata) as consultation:
                evidence = consultation.evidence(alone=True)
        else:
            evidence = Evidence.silence(n_trials, model.n_classes)
            weights = replace(weights, offsets=np.zeros(model.n_classes))
        unlabelled = np.full(n_trials, NO_LABEL)
        return Revision(
            model.predict_proba(measurement),
            evidence,
            weights,
            unlabelled,
            self.revision.temperature,
        )
