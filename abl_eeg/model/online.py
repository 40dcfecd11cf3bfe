"""Online learning: each trial is stored and scored first, and then learned from.

Those prequential scores are out of sample, so they take the place of a fit's folds.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg.abduction.first_evidence import first_evidence
from abl_eeg.abduction.loop import Round
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.split_halves import split_half_scores
from abl_eeg.abduction.tuning import Tuner, can_tune, tuning_targets
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.label_shift import MeanShift
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.runs import overlap_clusters
from abl_eeg.data.trials import Trials
from abl_eeg.features.extraction import Measurement
from abl_eeg.model.base_model import shrunk_to_base, with_base_model
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.prediction import rule_evidence, source_scores
from abl_eeg.model.sessions import (
    LABELS_TO_TEST_RULES,
    MIN_SCALE_TRIALS,
    calibrated,
    next_session,
    session_rows,
)
from abl_eeg.model.state import TrainedState
from abl_eeg.model.stored_trials import StoredTrials
from abl_eeg.model.training import new_loop, session_scales, with_outcome
from abl_eeg.perception.base import Perception

# By this many trials the rules should have fired, and any classifier should be able to learn.
_WARM_UP = 16
# The rules' weights and the calibration are fitted anew once in this many trials.
_REFIT_INTERVAL = 4
_TUNING_INTERVAL = 32
# Cues are usually mixed in this many trials at the start of a session, even if not later.
_OPENING_TRIALS = 12


def learn(
    state: TrainedState,
    trials: Trials,
    labels: list[Any],
    *,
    new_session: bool,
    self_training: bool,
) -> TrainedState:
    """Return the state after these trials, leaving the old one as it was.

    Many trials are taken in growing pieces, so that most are scored before they are learned from.
    """
    cleaned, settings = state.clean(trials), state.extractor.settings
    state.classes.encode(labels)  # refuses an unknown class before anything is stored
    if state.buffer is None and state.session.n_trials:
        state = with_base_model(state)
    buffer = state.buffer or _empty_buffer(state, cleaned)
    if new_session:
        state, buffer = replace(state, session=next_session(state)), buffer.in_new_session(0)
    state, start = replace(state, training_session=state.session), 0
    _, sample_weight = overlap_clusters(trials, len(trials))
    while start < len(trials):
        count = np.clip(buffer.n_seen // 2, MIN_REFERENCE_TRIALS, settings.alignment_trials)
        rows = np.arange(start, min(start + count, len(trials)))
        state, buffer = _append(
            state, buffer, cleaned[rows], trials[rows], [labels[n] for n in rows]
        )
        buffer.trials.held_out.sample_weight[-len(rows) :] = sample_weight[rows]
        if state.base_weights and len(buffer.trials) < MIN_SCALE_TRIALS:
            # Too few to learn from: only the reference and the assessment follow them.
            assessed = calibrated(state, session_rows(state)).session
            state = state.with_session(calibration=assessed.calibration)
        else:
            state, buffer = _update(state, buffer, trials[rows], self_training=self_training)
        start += count
    return state


def _empty_buffer(state: TrainedState, cleaned: np.ndarray) -> ReplayBuffer:
    measurement = state.extractor.measure(cleaned[:1], state.session.reference)
    measurement.measures = state.session.typical[:1]  # for its width
    nothing = np.zeros(0, int)
    size = min(state.session.n_trials, state.extractor.settings.alignment_trials)
    trials = _unscored(state, measurement, [None], None)[nothing]
    return ReplayBuffer(trials, nothing, nothing, cleaned[:0], 0, float(size), False)


def _unscored(
    state: TrainedState, measurement: Measurement, labels: list[Any], table: pd.DataFrame | None
) -> StoredTrials:
    if not any(model.perception.reads_signals for model in state.models):
        measurement = replace(measurement, signals=measurement.signals[..., :0])
    shape = len(labels), len(state.session.stacks["both"].weights), len(state.classes.values)
    rows = HeldOut.of(np.zeros(shape), state.classes.encode(labels))
    stored = StoredTrials.of(measurement, rows, table, state.reasoner)
    return replace(stored, ruled_out=state.classes.ruled_out(labels))


def _append(
    state: TrainedState,
    buffer: ReplayBuffer,
    cleaned: np.ndarray,
    trials: Trials,
    labels: list[Any],
) -> tuple[TrainedState, ReplayBuffer]:
    """Store new trials with the scores that they get before anything has learned from them."""
    session, extractor = state.session, state.extractor
    measurement = extractor.measure(cleaned, session.reference)
    measurement.measures = state.measures(trials)
    new = _unscored(state, measurement, labels, trials.metadata)
    buffer, reference = buffer.appended(new, cleaned, session.number, session.reference, extractor)
    rows, latest = buffer.trials.held_out, slice(-len(new), None)
    measurement = buffer.trials.measurement[latest]
    evidence = rule_evidence(state, measurement, trials.metadata)
    rows.scores[latest], rows.fixed[latest] = source_scores(state, measurement, evidence)
    state = replace(state, buffer=buffer).with_session(
        reference=reference,
        n_trials=session.n_trials + len(new),
        n_labelled=session.n_labelled + int(np.sum(new.held_out.labels != NO_LABEL)),
    )
    return state, buffer


def _update(
    state: TrainedState, buffer: ReplayBuffer, new: Trials, *, self_training: bool
) -> tuple[TrainedState, ReplayBuffer]:
    """Retrain on the buffer, whose latest trials are the `new` ones; when due, in a whole round."""
    training, rows = _as_training_set(state, buffer, new), buffer.trials.held_out
    ends_warm_up = buffer.n_seen - len(new) < _WARM_UP <= buffer.n_seen
    if state.uses_rules and ends_warm_up and not state.base_weights:
        # Warns of rules that never fire.
        first_evidence(training, has_prior=bool(state.group_prior))
    if _is_due(buffer, new, _TUNING_INTERVAL) and buffer.n_seen >= _TUNING_INTERVAL:
        state = _tuned(state, training, rows)
    evidence = training.evidence(state.weights, state.uses_rules)
    loop = new_loop(state, training, evidence, self_training=self_training)
    # The offsets place the boundary for the next trial. The stored ones are centred already.
    stack, held_out = state.session.stacks["both"], rows.scores[:, 1:]
    stack = replace(stack, offsets=0 * stack.offsets)
    revision = loop.revision(held_out, evidence, state.weights, stack)
    last = Round(state.weights, revision, state.models, held_out)

    is_retraining = _is_due(buffer, new, state.extractor.settings.retraining_interval)
    train = partial(_train, buffer, is_retraining or not state.models[-1].is_trained)
    refits = _is_due(buffer, new, _REFIT_INTERVAL) or buffer.n_in_session <= MIN_SCALE_TRIALS
    if refits and loop.learns_weights:
        weights = shrunk_to_base(state, loop.learn_weights(revision, refine=False), rows.labels)
        last = loop.run_round(last, weights, stack, train)
    else:
        last = loop.retrain(last, train)

    buffer = replace(buffer, is_training_set=True)
    state = with_outcome(state, training, last, [last.revision], rows, stack, held_out)
    state = _after_update(replace(state, drift_trials=loop.drift.width), buffer, training)
    if refits:
        rows.halves[:] = split_half_scores(state.reasoner, training.measurement.power, evidence)
        state = _recalibrated(state, buffer, last)
    return state, buffer


def _tuned(state: TrainedState, training: TrainingSet, rows: HeldOut) -> TrainedState:
    """Set `tunable/4` by the buffer's labels and prequential scores, near a fit's values if any."""
    if not (state.uses_rules and state.learns_weights and can_tune(training)):
        return state
    centre = state.base_weights.weights if state.base_weights else state.reasoner.starting_weights()
    tuner = Tuner(training, centre, np.random.default_rng(state.perception.spec.seed + len(rows)))
    targets = tuning_targets(training, rows.labels, rows.scores[:, 1:])
    values = tuner.tuned(targets, tuner.budget // 2, state.weights)
    return replace(state, weights=replace(state.weights, parameters=values))


def _as_training_set(state: TrainedState, buffer: ReplayBuffer, new: Trials) -> TrainingSet:
    groups = buffer.sessions.tolist()
    sessions = buffer.trials.as_sessions(groups)
    return TrainingSet(
        trials=replace(new, metadata=sessions.metadata),
        classes=state.classes,
        given=buffer.trials.held_out.labels,
        groups=groups,
        reasoner=state.reasoner,
        extractor=state.extractor,
        references={},
        measurement=buffer.trials.measurement,
        sessions=sessions,
    )


def _is_due(buffer: ReplayBuffer, new: Trials, interval: int) -> bool:
    """Tell whether it is time for work that is done at first, and then once in so many trials."""
    interval, count = max(interval, 1), buffer.n_seen
    is_first = not buffer.is_training_set or count <= MIN_REFERENCE_TRIALS
    return is_first or count // interval > (count - len(new)) // interval


def _train(
    buffer: ReplayBuffer,
    takes_steps: bool,
    model: Perception,
    targets: np.ndarray,
    weights: np.ndarray,
) -> Perception | None:
    if buffer.n_seen < MIN_REFERENCE_TRIALS:
        return None
    seed = model.spec.seed + buffer.n_seen if takes_steps else None
    try:
        return model.updated(buffer.trials.measurement, targets, weights, seed)
    except ValueError:  # a user's classifier may need more trials than there are yet
        if np.count_nonzero(weights) >= _WARM_UP:
            raise
        return None


def _after_update(state: TrainedState, buffer: ReplayBuffer, training: TrainingSet) -> TrainedState:
    """Drop what described the earlier training set, and follow the session's scales."""
    features = np.zeros((len(training.given), 0))
    if state.reasoner.reads_neighbours and state.models[-1].is_trained:
        features = state.perception.features(training.measurement)
    is_untested = "rules" in state.concerns and state.session.n_labelled < LABELS_TO_TEST_RULES
    state = replace(
        state,
        buffer=buffer,
        features=features.astype(np.float32),
        training=None,
        concerns={"rules": state.concerns["rules"]} if is_untested else {},
    )
    if buffer.reference_size < MIN_REFERENCE_TRIALS:  # no energy means anything yet
        return state.with_session(spread=np.full_like(state.session.spread, np.inf))
    has_earlier_scales = buffer.reference_size > buffer.n_in_session
    if has_earlier_scales and buffer.n_in_session < MIN_SCALE_TRIALS:
        return state
    return state.with_session(**session_scales(training, state.weights))


def _recalibrated(state: TrainedState, buffer: ReplayBuffer, last: Round) -> TrainedState:
    """Calibrate the session. Label shift goes by its trials as the last round scores them."""
    rules, _ = last.revision.evidence.support_by_kind(last.weights)
    scores = np.concatenate([rules[:, None], last.scores], axis=1)
    for source, frozen in enumerate(last.models[:-1], 1):  # stored against earlier references
        scores[:, source] = frozen.scores(buffer.trials.measurement)[:, 0]
    own, moved = buffer.sessions == state.session.number, None
    opening = own & (buffer.numbers < buffer.n_seen - buffer.n_in_session + _OPENING_TRIALS)
    if opening.any():
        difference = scores[own].mean(axis=0) - scores[opening].mean(axis=0)
        moved = MeanShift(difference, opening.sum() ** -0.5)
    present = replace(buffer.trials.held_out, scores=scores)[own]
    return calibrated(state, session_rows(state), present=present, moved=moved)
