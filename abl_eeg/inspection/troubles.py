"""Warnings about the outcome of a fit."""

import numpy as np

from abl_eeg._utils.errors import RuleWarning, listing, warn
from abl_eeg.abduction.groups import warn_of_broken_rules
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.state import TrainedState
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.features.eyes import frontal_channels, shuffle_frontal_slow

EYE_CHECK_TRIALS = 64


def warn_of_conflicts(state: TrainedState) -> None:
    """Warn of trials that fit no label, and of rules that the given labels contradict."""
    reasoner, revision, overruled = (
        state.reasoner,
        state.revision,
        state.extractor.settings.overruled,
    )
    evidence, clauses = revision.evidence, reasoner.program.clauses
    impossible = np.flatnonzero(revision.impossible())
    if len(impossible):
        warn(
            f"the rules forbid every label for {len(impossible)} trials, left out of training "
            f"(see excluded_): {listing(impossible)}.",
            RuleWarning,
        )
    warn_of_broken_rules(revision, reasoner.program)
    for rule, name in enumerate(evidence.rules):
        own = evidence.rule == rule
        clause = clauses[evidence.clause[own][0]]
        start, now = reasoner.program.rule_weights.get(name, 1.0), revision.weights.rules.get(name)
        if (
            start
            and now is not None
            and now / start < overruled
            and (revision.given != NO_LABEL).any()
        ):
            clause.warn(
                f"the labels overrule the rule {name}: its weight went from {start:g} to "
                f"{now:.2f}. If that is a surprise, look for a swap in the rule, cables or labels.",
            )
        denied = own & evidence.forbids & (evidence.label == revision.given[evidence.trial])
        if denied.any():
            trials = listing(np.unique(evidence.trial[denied]))
            clause.warn(f"the rule {name} forbids the given label of trials {trials}; it stands.")


def warn_of_eyes(state: TrainedState, training: TrainingSet) -> None:
    """Hand the frontal slow activity round among trials, and see how far the decisions move."""
    layout, frontal = state.extractor.layout, frontal_channels(state.extractor.layout)
    if not frontal.any():
        return
    rows = training.sessions.reference_trials(training.groups[-1])[:EYE_CHECK_TRIALS]
    real = training.measurement[rows]
    shuffled = state.extractor.describe(
        shuffle_frontal_slow(real.signals, layout), state.session.reference
    )
    metadata = None if training.sessions.metadata is None else training.sessions.metadata.iloc[rows]
    before, after = (state.judge_measured(m, metadata).probabilities() for m in (real, shuffled))
    share = np.square(after - before).mean() / max(2 * before.var(axis=0).mean(), 1e-12)
    if share > state.extractor.settings.eye_share:
        warn(
            f"about {min(share, 1):.0%} of the decision rests on frontal slow activity "
            f"({listing(np.array(layout.ch_names)[frontal], 4)}), which is probably the eyes and "
            "not imagery. Try remove_eyes=True, or drop those channels and any rule on them.",
            RuleWarning,
        )
