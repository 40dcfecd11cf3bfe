"""Fitting from scratch: cross-validate, calibrate, and run the rounds."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from abl_eeg._utils.progress import progress
from abl_eeg.abduction.cross_validation import cross_validate
from abl_eeg.abduction.first_evidence import first_evidence
from abl_eeg.abduction.loop import Loop, Round, Train
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.revision import rules_alone
from abl_eeg.calibration.stacking import Stack
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.model.sessions import calibrated, group_share
from abl_eeg.model.state import GroupPrior, TrainedState
from abl_eeg.model.stored_trials import StoredTrials
from abl_eeg.model.training import blank_state, new_loop, session_scales, with_outcome
from abl_eeg.perception.base import ModelSpec, Perception
from abl_eeg.perception.scored import network_scores

STRATEGIES = ("abduction", "self_training", "semi_supervised")
SEARCHES = ("auto", "zoopt")


def fit(
    training: TrainingSet,
    spec: ModelSpec,
    new_model: Callable[[ModelSpec], Perception],
    *,
    rounds: int,
    strategy: str,
    learn_weights: bool,
    group_rules: bool,
    search: str,
    prior: GroupPrior | None,
) -> TrainedState:
    """Abduce, self-train or, with no rounds or no rule that applies, use the labels alone."""
    has_prior, abduces = bool(prior and prior.model.is_trained), rounds and strategy == "abduction"
    evidence = first_evidence(training, has_prior=has_prior) if abduces else None
    given, known, settings = training.given, training.given != NO_LABEL, spec.settings
    if evidence is None and not known.any() and not has_prior:
        raise ValueError(
            "no trial is labelled, and only rules can learn without labels. Give some labels, "
            "or use strategy='abduction' with rounds above 0."
        )
    # Without the loop, a model may still have its own use for the unlabelled trials.
    shown = known | bool(evidence or (rounds and strategy != "abduction"))
    rounds = rounds if evidence or strategy == "self_training" else 0
    state = blank_state(training, new_model(spec), bool(evidence), learn_weights, prior)
    evidence = evidence or state.revision.evidence
    loop = replace(
        new_loop(state, training, evidence, self_training=strategy == "self_training"),
        search_rng=np.random.default_rng(spec.seed),
        group_rules=group_rules,
        zoopt_alone=search == "zoopt",
    )
    state = replace(state, drift_trials=loop.drift.width)

    def train(model: Perception, targets: np.ndarray, weights: np.ndarray) -> Perception:
        measurement = training.measurement if shown.all() else training.measurement[shown]
        model.fit(measurement, targets[shown], weights[shown])
        return model

    # 1. Train the network on the given labels.
    untrained = network_scores(state.models, training.measurement)
    first = Round(
        state.weights, rules_alone(evidence, state.weights, given), state.models, untrained
    )
    first = replace(loop, strategy="supervised").retrain(first, train)

    # 2. Cross-validate, and calibrate on all the trials alike, as all are to be revised.
    brief = replace(spec, effort=settings.fold_effort, verbose=False)
    rows, start, failures = cross_validate(
        loop,
        evidence,
        untrained,
        lambda: new_model(brief),
        partial(group_share, state),
        np.random.default_rng(spec.seed),
    )
    stack = calibrated(state, rows, may_change=False).session.stacks["both"]
    held_out = rows.scores[:, 1:]
    if start.parameters != state.weights.parameters:
        first = replace(
            first, weights=start, revision=rules_alone(training.evidence(start), start, given)
        )
    first = _out_of_sample(first, held_out, known | (not known.any()))

    # 3. Run the rounds. The folds' networks have already learned from the rules, so they start.
    last = replace(first, scores=held_out) if state.uses_rules else first
    steps = _run_rounds(loop, last, rounds, stack, held_out, train)
    done = list(progress(steps, "rounds", spec.verbose, rounds))
    last = done[-1] if done else last
    if not state.uses_rules:
        last = replace(last, revision=loop.abduce(last, last.weights, stack))
    learner, features = last.models[-1], state.features
    if learner.is_trained:
        features = learner.perception.features(training.measurement)
    has_signals = training.measurement.signals.size > 0
    revisions = [each.revision for each in done]
    state = replace(
        with_outcome(state, training, last, revisions, rows, stack, first.scores),
        features=features.astype(np.float32),
        training=(training.measurement, training.references) if has_signals else None,
        concerns=_failed_folds(failures),
    )

    # 4. Calibrate the session as it was at its end, which is what new trials continue.
    stored = StoredTrials.of(training.measurement, rows, training.trials.metadata, state.reasoner)
    state = state.with_session(
        trials=stored.for_rules(settings.buffer_trials),
        n_trials=len(given),
        n_labelled=int(known.sum()),
        **session_scales(training, last.weights),
    )
    return calibrated(state, rows)


def _run_rounds(
    loop: Loop, last: Round, count: int, stack: Stack, held_out: np.ndarray, train: Train
) -> Iterator[Round]:
    """Yield each round. The network has fitted the given labels, so held-out scores stand there."""
    known = loop.training.given != NO_LABEL
    for _ in range(count):
        last = loop.run_round(
            last, loop.learn_weights(last.revision), stack, None if known.all() else train
        )
        last = _out_of_sample(last, held_out, known)
        yield last


def _out_of_sample(done: Round, held_out: np.ndarray, rows: np.ndarray) -> Round:
    replaced = rows[:, None, None] & held_out[:, -1].any()
    return replace(done, scores=np.where(replaced, held_out, done.scores))


def _failed_folds(failures: list[str]) -> dict[str, str]:
    if not failures:
        return {}
    return {
        "folds": f"The network could not be trained in {len(failures)} of the cross-validation "
        f"folds, so their trials could not test it ({failures[0]}). Give more labels or trials."
    }
