"""A trained decoder's state, and what can be asked of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg.data.labels import NO_LABEL, Classes
from abl_eeg.data.trials import Trials
from abl_eeg.errors import RuleWarning, listing, unknown, warn
from abl_eeg.features.measurement import Measurement, Meter, Reference
from abl_eeg.perception.calibration import Tempered
from abl_eeg.reasoning.evidence import Evidence
from abl_eeg.reasoning.explanation import Explanation, deciding_rules, explain
from abl_eeg.reasoning.probes import spread
from abl_eeg.reasoning.reasoner import Reasoner
from abl_eeg.reasoning.revision import Revision
from abl_eeg.reasoning.terms import fact


@dataclass
class Fitted:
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
    meter: Meter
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

    @cached_property
    def _kernels(self) -> tuple[np.ndarray, np.ndarray]:
        return self.reasoner.probes.kernels(self.revision.weights)

    def clean(self, trials: Trials) -> np.ndarray:
        """Return new trials in the training layout, filtered."""
        return self.meter.clean(self.meter.layout.conform(trials))

    def adapted(self, trials: Trials) -> "Fitted":
        """Return a copy that measures against the session of these trials."""
        references, measurement = self.meter.calibrate_groups(self.clean(trials), [0] * len(trials))
        energies = self.reasoner.probes.read(measurement.power, *self._kernels)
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
        measurement = self.meter.measure(self.clean(trials), self.reference)
        return self.judge_measured(measurement, trials.metadata, use)

    def judge_measured(
        self, measurement: Measurement, metadata: pd.DataFrame | None, use: str = "both"
    ) -> Revision:
        """Do the same for trials that are already measured."""
        weights, n_trials = self.revision.weights, len(measurement)
        model = replace(self.model, sharpness=0) if use == "rules" else self.model
        if self.uses_rules and use != "network":
            energies = self.reasoner.probes.read(measurement.power, *self._kernels) / self.spread
            with self.reasoner.consult(energies, weights, metadata) as consultation:
                evidence = consultation.evidence(alone=True)
        else:
            evidence = Evidence.silence(n_trials, model.n_classes)
            weights = replace(weights, offsets=np.zeros(model.n_classes))
        unlabelled = np.full(n_trials, NO_LABEL)
        return Revision(model.predict_proba(measurement), evidence, weights, unlabelled)

    def explain(self, trials: Sequence[int], revision: Revision | None = None) -> list[Explanation]:
        """Explain trials of the training set, or of another revision."""
        return explain(self.reasoner, revision or self.revision, self.classes.values, trials)

    def revisions(self) -> pd.DataFrame:
        """Return a row for each training trial."""
        revision = self.revision

        def named(codes: np.ndarray) -> pd.Series:
            return pd.Series(self.classes.decode(codes), dtype=object)

        return pd.DataFrame(
            {
                "trial": np.arange(len(self.groups)),
                "group": self.groups,
                "given": named(revision.given),
                "pseudo_label": named(revision.guesses()),
                "revised_label": named(
                    np.where(revision.impossible(), NO_LABEL, revision.labels())
                ),
                "changed": revision.changed(),
                "confidence": revision.confidence(),
                "rules": deciding_rules(revision),
            }
        )

    def element_weights(self) -> pd.DataFrame:
        """Return the channel by band weights that the rules used, as shares of their total."""
        probes, layout = self.reasoner.probes, self.meter.layout
        read = self.revision.evidence.reads.any(axis=0)
        if read.any():
            elements = self._kernels[0][read]
            # Within a region, kernels give the proportions; the weights give its size.
            sizes = ((elements > 0) * self.revision.weights.elements).sum(axis=(1, 2))
            used = (elements * np.where(sizes > 0, sizes, 1)[:, None, None]).max(axis=0)
        else:
            used = probes.start_elements * probes.in_a_region[:, None]
        table = probes.by_band(used)
        shares = pd.DataFrame(table / (table.sum() or 1), layout.ch_names, probes.bands)
        return shares.loc[layout.recorded].rename_axis(index="channel", columns="band")

    def rule_weights(self) -> pd.Series:
        """Return the weight of each rule that spoke, and of each group rule."""
        revision = self.revision
        groups = [c.arguments[1] for c in self.reasoner.program.clauses if c.name == "violation"]
        names = [*revision.evidence.rules, *revision.violations, *filter(None, groups)]
        names = list(dict.fromkeys(names)) if self.uses_rules else []
        return pd.Series(
            revision.weights.of_rules(names), pd.Index(names, name="rule"), name="weight"
        )

    def weights_as_rules(self) -> str:
        """Return the learned weights as a rule file."""
        probes, weights = self.reasoner.probes, self.revision.weights
        layout, table = self.meter.layout, probes.by_band(weights.elements)
        facts = [fact("band", name, *edges) for name, edges in self.reasoner.program.bands.items()]
        for row in np.flatnonzero(probes.in_a_region & layout.measurable.any(axis=1)):
            for band, score in zip(probes.bands, table[row].round(5), strict=True):
                facts.append(fact("element_weight", layout.ch_names[row], band, score))
        edges = layout.segment_edges.round(4)
        for start, end, score in zip(edges[:-1], edges[1:], weights.times.round(4), strict=True):
            facts.append(fact("time_weight", start, end, score))
        facts += [fact("rule_weight", name, round(w, 4)) for name, w in self.rule_weights().items()]
        heading = "% Learned weights. Load this file after the rules, as their starting point.\n"
        return heading + "".join(f"{line}.\n" for line in facts)
