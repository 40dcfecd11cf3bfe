"""Online learning: each trial is stored and scored first, and then learned from.

Those prequential scores are out of sample, so they take the place of a fit's folds.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from abl_eeg.abduction.first_evidence import first_evidence
from abl_eeg.abduction.hidden.summary import part_rows
from abl_eeg.abduction.loop import Loop, Round, drift_to_remove
from abl_eeg.abduction.preparation import TrainingSet, trial_labels
from abl_eeg.abduction.revision import rules_alone
from abl_eeg.abduction.split_halves import split_half_scores
from abl_eeg.abduction.tuning import Tuner, can_tune, tuning_targets
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.label_shift import prior_offsets
from abl_eeg.calibration.stacking import RULES
from abl_eeg.data import fingerprints
from abl_eeg.data.event_numbers import in_classes
from abl_eeg.data.identity import identities
from abl_eeg.data.label_origins import LABEL_ORIGIN, can_test, label_origins
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.trials import Trials
from abl_eeg.model.abducing import abduce_and_calibrate
from abl_eeg.model.base_model import shrunk_to_base, with_base_model
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.label_shift import LabelShift
from abl_eeg.model.lost_channels import check_channels
from abl_eeg.model.method import Method
from abl_eeg.model.prediction import rule_evidence, source_scores
from abl_eeg.model.provenance import continued, provenance_of
from abl_eeg.model.repeats import new_evidence
from abl_eeg.model.sessions import (
    LABELS_TO_TEST_RULES,
    MIN_SCALE_TRIALS,
    assessed,
    calibrated,
    next_session,
    session_rows,
)
from abl_eeg.model.state import DecoderState, Model, Session, TrainingRecord
from abl_eeg.model.stored_trials import StoredTrials
from abl_eeg.model.training import trained_model, training_record
from abl_eeg.perception.base import Perception
from abl_eeg.rules.hidden_values import NO_PART, checked_implications

# By this many trials the rules should have fired, and any classifier should be able to learn.
_WARM_UP = 16
# The rules' weights and the calibration are fitted anew once in this many trials.
_REFIT_INTERVAL = 4
_TUNING_INTERVAL = 32
# Cues are usually mixed in this many trials at the start of a session, even if not later.
_OPENING_TRIALS = 12
# The prior probability that one class is in excess in a stream.
_LABEL_SHIFT = 0.5


def untrained_state(method: Method, trials: Trials, y: Any, classes: Any) -> DecoderState:
    """Return the state in which a stream starts that goes on from no fit."""
    # A layout can be had from one trial, but the checks of a fit want more.
    rows = np.resize(np.arange(len(trials)), max(len(trials), MIN_REFERENCE_TRIALS))
    labels = np.array(trial_labels(trials, y, classes), object)[rows]
    training, model, session = method.untrained(trials[rows], labels, None, classes)
    if model.uses_rules and model.reasoner.is_blind:
        first_evidence(training, has_prior=bool(method.prior))  # says why no rule can apply
    if len(trials) < MIN_REFERENCE_TRIALS:
        # Copies have no spread. The next trials' huge Z scores would set the rules' scale for good.
        typical = session.typical.copy()
        typical[2, model.reasoner.readings.n_energies :] = np.nan
        session = replace(session, typical=typical)
    unscored = _unscored(model, training.given)
    revision = rules_alone(training.no_evidence(), model.weights, training.given)
    stack = session.stacks["both"]
    record = training_record(training, unscored.networks, [], revision, unscored, stack)
    return DecoderState(model, session, replace(record, provenance=provenance_of(trials, method)))


def has_revived_channels(state: DecoderState, trials: Trials) -> bool:
    """Tell whether a channel has come alive that was flat when a stream began from nothing."""
    model = state.model
    return bool(state.buffer) and not model.base_weights and model.layout.revived_in(trials)


def with_revived_channels(method: Method, state: DecoderState, trials: Trials) -> DecoderState:
    """Start an untrained model on the present channels. It learns the replay buffer anew."""
    old = state.model
    fresh = untrained_state(method, trials, [None] * len(trials), old.classes.as_declared)
    layout = fresh.model.layout
    is_alike = layout == replace(old.layout, ignored=layout.ignored)
    if not is_alike or not fresh.model.reasoner.readings.measures_as(old.reasoner.readings):
        return state
    session = replace(state.session, typical=fresh.session.typical)
    return replace(state, model=fresh.model, session=session)


def learn(
    state: DecoderState,
    trials: Trials,
    y: Any,
    *,
    new_session: bool,
    self_training: bool,
) -> DecoderState:
    """Return the state after these trials, leaving the old one as it was.

    Many trials are taken in growing pieces, so that most are scored before they are learned from.
    """
    model = state.model
    session = state.session
    record = state.record
    arrived = _arrived(model, state.buffer, trials, y)
    record = replace(record, provenance=continued(state, trials, arrived.labels))
    if state.buffer is None and session.n_trials:
        model, session = with_base_model(model, session)
    buffer = state.buffer or _empty_buffer(model, session, arrived)
    if new_session:
        session = next_session(model, session, state.buffer)
        buffer = buffer.in_new_session(0)
    session = replace(session, is_streamed=True, adapted_from=None)

    for pieces in _batches(model, buffer.n_seen, len(trials)):
        batch = np.concatenate(pieces)
        record, buffer = _with_room(model, record, buffer, len(batch))
        for rows in pieces:
            session, buffer = _append(model, session, buffer, arrived[rows])
        if model.base_weights and len(buffer.trials) < MIN_SCALE_TRIALS:
            # Too few to learn from: only the reference and the assessment follow them.
            held_out = session_rows(model, session, buffer)
            calibration = calibrated(model, session, held_out, buffer).calibration
            session = assessed(replace(session, calibration=calibration), held_out)
        else:
            model, session, record, buffer = _update(
                model, session, record, buffer, arrived.trials[batch], self_training=self_training
            )
    return DecoderState(model, session, record, buffer)


def _batches(model: Model, n_seen: int, count: int) -> list[list[np.ndarray]]:
    """Return the rows of each piece, grouped by the update that follows them.

    Hidden values are found part by part, out of sample, so they need no update between pieces.
    """
    settings = model.stream_settings
    batches: list[list[np.ndarray]] = []
    start = 0
    while start < count:
        size = np.clip((n_seen + start) // 2, MIN_REFERENCE_TRIALS, settings.alignment_trials)
        rows = np.arange(start, min(start + min(size, settings.buffer_trials), count))
        has_room = batches and rows[-1] - batches[-1][0][0] < settings.buffer_trials // 2
        if model.has_hidden_values and has_room:
            batches[-1].append(rows)
        else:
            batches.append([rows])
        start += len(rows)
    return batches


def _with_room(
    model: Model, record: TrainingRecord, buffer: ReplayBuffer, count: int
) -> tuple[TrainingRecord, ReplayBuffer]:
    """Let the oldest parts go whole, and keep their values as they stand."""
    abduction = record.revision.abduction
    excess = len(buffer.trials) + count - model.stream_settings.buffer_trials
    if excess <= 0 or abduction is None or not record.is_of_buffer:
        return record, buffer
    part_of = abduction.implications.part_of
    while excess < len(part_of) // 2 and part_of[excess] == part_of[excess - 1] != NO_PART:
        excess += 1
    staying = set(part_of[excess:].tolist())
    rows = part_rows(abduction, record.numbers)
    leaving = [row for part, row in enumerate(rows) if part not in staying]
    record = replace(record, earlier_values=[*record.earlier_values, *leaving])
    return record, buffer.without_oldest(excess)


@dataclass(frozen=True)
class _Piece:
    """Some trials with their cleaned signals, labels, origins and sample weights."""

    trials: Trials
    cleaned: np.ndarray
    labels: list[Any]
    origins: dict[str, list[Any]]
    sample_weight: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "_Piece":
        return _Piece(
            self.trials[rows],
            self.cleaned[rows],
            [self.labels[row] for row in rows],
            {key: [values[row] for row in rows] for key, values in self.origins.items()},
            self.sample_weight[rows],
        )


def _arrived(model: Model, buffer: ReplayBuffer | None, trials: Trials, y: Any) -> _Piece:
    """Check new trials and their labels, and put them in the order of recording."""
    labels = trial_labels(trials, y, model.classes.values)
    origins = label_origins(trials, y, labels)
    labels = in_classes(labels, trials, model.classes)
    model.classes.encode(labels)  # refuses an unknown class before anything is stored
    trials, cleaned, order = model.in_recording_order(trials)
    check_channels(model, cleaned)
    known = identities(trials) | {LABEL_ORIGIN: [origins[row] for row in order]}
    prints = fingerprints.from_text(known["fingerprint"])
    sample_weight = new_evidence(model, buffer, trials, prints, can_test(known[LABEL_ORIGIN]))
    return _Piece(trials, cleaned, [labels[row] for row in order], known, sample_weight)


@dataclass(frozen=True)
class _Schedule:
    """Tells when it is time for work that is done at first, and then once in so many trials."""

    n_seen: int
    n_new: int
    is_first: bool

    def is_due(self, interval: int) -> bool:
        if self.is_first or self.n_seen <= MIN_REFERENCE_TRIALS:
            return True
        interval = max(interval, 1)
        return self.n_seen // interval > (self.n_seen - self.n_new) // interval

    def has_reached(self, count: int) -> bool:
        return self.n_seen - self.n_new < count <= self.n_seen


def _unscored(model: Model, labels: np.ndarray) -> HeldOut:
    return HeldOut.unscored([RULES, *model.networks.names], len(model.classes.values), labels)


def _stored(model: Model, session: Session, piece: _Piece) -> StoredTrials:
    """Return a piece as it is measured against the session's reference, without scores."""
    measurement = model.measure(piece.trials, piece.cleaned, session.reference)
    if not model.networks.read_signals:
        measurement = measurement.without_signals()
    rows = _unscored(model, model.classes.encode(piece.labels))
    is_independent = can_test(piece.origins[LABEL_ORIGIN])
    rows = replace(rows, can_test=is_independent, sample_weight=piece.sample_weight)
    stored = StoredTrials.of(
        measurement, rows, piece.trials.metadata, model.reasoner, piece.origins
    )
    return replace(stored, ruled_out=model.classes.ruled_out(piece.labels))


def _empty_buffer(model: Model, session: Session, arrived: _Piece) -> ReplayBuffer:
    """One trial is measured, for the shapes of the arrays."""
    nothing = np.zeros(0, int)
    stored = _stored(model, session, arrived[np.arange(1)])[nothing]
    size = min(session.n_trials, model.stream_settings.alignment_trials)
    return ReplayBuffer(stored, nothing, nothing, arrived.cleaned[:0], 0, float(size))


def _append(
    model: Model, session: Session, buffer: ReplayBuffer, piece: _Piece
) -> tuple[Session, ReplayBuffer]:
    """Store new trials with the scores that they get before anything has learned from them."""
    new = _stored(model, session, piece)
    buffer, reference = buffer.appended(
        new,
        piece.cleaned,
        session.number,
        session.reference,
        model.extractor,
        model.stream_settings,
    )
    measurement = buffer.trials.measurement[-len(new) :]
    evidence = rule_evidence(model, session, measurement, piece.trials.metadata)
    scores = source_scores(model, measurement, evidence)
    scored = replace(
        new.held_out, sources=scores.sources, fixed=scores.fixed, forbidden=scores.forbidden
    )
    session = replace(session, reference=reference).counting(scored, piece.sample_weight == 0)
    return session, buffer.with_rows(buffer.trials.held_out[: -len(new)] + scored)


def _update(
    model: Model,
    session: Session,
    record: TrainingRecord,
    buffer: ReplayBuffer,
    new: Trials,
    *,
    self_training: bool,
) -> tuple[Model, Session, TrainingRecord, ReplayBuffer]:
    """Retrain on the buffer, whose latest trials are the `new` ones; when due, in a whole round."""
    training = _as_training_set(model, buffer, new)
    rows = buffer.trials.held_out
    schedule = _Schedule(buffer.n_seen, len(new), is_first=not record.is_of_buffer)
    if model.uses_rules and schedule.has_reached(_WARM_UP) and not model.base_weights:
        first_evidence(training, has_prior=bool(model.group_prior))  # warns of silent rules
    if schedule.is_due(_TUNING_INTERVAL) and buffer.n_seen >= _TUNING_INTERVAL:
        model = _tuned(model, training, rows)

    if model.uses_rules:
        evidence = training.evidence(model.weights)
        loop = Loop(
            training, "abduction", model.learns_weights, drift_to_remove(training, evidence)
        )
    else:
        evidence = training.no_evidence()
        strategy = "self_training" if self_training else "supervised"
        loop = Loop(training, strategy, False, drift_to_remove(training, None))
    if model.has_hidden_values:
        found = checked_implications(model.reasoner, training.grouped, model.weights, new)
        abduction, session, rows, _ = abduce_and_calibrate(
            model,
            session,
            rows,
            found,
            training.grouped.ruled_out,
            learning_from=training.measurement,
            buffer=buffer,
            earlier_values=record.earlier_values,
        )
        loop = replace(loop, abduction=abduction)
        buffer = buffer.with_rows(rows)
    # The offsets place the boundary for the next trial. The stored ones are centred already.
    stack = session.stacks["both"].with_offsets(prior_offsets(model.class_prior))
    learner = model.networks.learner
    revision = loop.revision(rows.networks, evidence, model.weights, stack)
    last = Round(model.weights, revision, learner, rows.networks)
    takes_steps = schedule.is_due(model.settings.retraining_interval) or not learner.is_trained
    train = partial(_train, buffer, takes_steps)
    refits = schedule.is_due(_REFIT_INTERVAL) or buffer.n_in_session <= MIN_SCALE_TRIALS
    if refits and loop.learns_weights:
        weights = shrunk_to_base(model, loop.learn_weights(revision, refine=False), rows.labels)
        last = loop.run_round(last, weights, stack, train)
    else:
        last = loop.retrain(last, train)

    model = trained_model(model, loop, last, stack, keeps_features=model.reasoner.reads_neighbours)
    record = replace(
        training_record(training, rows.networks, [last.revision], last.revision, rows, stack),
        simulated=record.simulated,
        concerns=_standing_concerns(record, session),
        numbers=buffer.numbers,
        provenance=record.provenance,
        earlier_values=record.earlier_values,
    )
    session = _with_present_scales(model, session, buffer, training)
    if refits and not loop.abduction:
        halves = split_half_scores(model.reasoner, training.measurement, evidence)
        buffer = buffer.with_rows(replace(rows, halves=halves))
        shift = _label_shift(model, session, buffer, last)
        rows = session_rows(model, session, buffer)
        session = calibrated(model, session, rows, buffer, shift=shift)
    return model, session, record, buffer


def _as_training_set(model: Model, buffer: ReplayBuffer, new: Trials) -> TrainingSet:
    groups = buffer.sessions.tolist()
    grouped = buffer.trials.grouped(groups)
    origins = dict(buffer.trials.origins)
    of_labels = origins.pop(LABEL_ORIGIN)
    return TrainingSet(
        trials=replace(new, metadata=grouped.metadata),
        classes=model.classes,
        given=buffer.trials.held_out.labels,
        origins=origins,
        label_origins=of_labels,
        groups=groups,
        reasoner=model.reasoner,
        extractor=model.extractor,
        references={},
        measurement=buffer.trials.measurement,
        grouped=grouped,
        settings=model.settings,
    )


def _tuned(model: Model, training: TrainingSet, rows: HeldOut) -> Model:
    """Set `tunable/4` by the buffer's labels and prequential scores, near a fit's values if any."""
    if not (model.uses_rules and model.learns_weights and can_tune(training)):
        return model
    centre = model.base_weights.weights if model.base_weights else model.reasoner.starting_weights()
    tuner = Tuner(training, centre, np.random.default_rng(model.perception.spec.seed + len(rows)))
    targets = tuning_targets(training, rows.labels, rows.networks)
    values = tuner.tuned(targets, tuner.budget // 2, model.weights)
    return replace(model, weights=replace(model.weights, parameters=values))


def _train(
    buffer: ReplayBuffer,
    takes_steps: bool,
    network: Perception,
    targets: np.ndarray,
    weights: np.ndarray,
) -> Perception | None:
    if buffer.n_seen < MIN_REFERENCE_TRIALS:
        return None
    seed = network.spec.seed + buffer.n_seen if takes_steps else None
    try:
        return network.updated(buffer.trials.measurement, targets, weights, seed)
    except ValueError:  # a user's classifier may need more trials than there are yet
        if np.count_nonzero(weights) >= _WARM_UP:
            raise
        return None


def _standing_concerns(record: TrainingRecord, session: Session) -> dict[str, str]:
    """The others were about the earlier training set. Edited rules wait for labels to test them."""
    if "rules" in record.concerns and session.n_testing < LABELS_TO_TEST_RULES:
        return {"rules": record.concerns["rules"]}
    return {}


def _with_present_scales(
    model: Model, session: Session, buffer: ReplayBuffer, training: TrainingSet
) -> Session:
    """Follow what is typical of the session, once its own trials can show that."""
    if buffer.reference_size < MIN_REFERENCE_TRIALS:  # no energy means anything yet
        readings = model.reasoner.readings
        spreads = np.full(readings.n_energies, np.inf)
        return replace(session, typical=readings.with_energy_spreads(session.typical, spreads))
    has_earlier_scales = buffer.reference_size > buffer.n_in_session
    if has_earlier_scales and buffer.n_in_session < MIN_SCALE_TRIALS:
        return session
    return replace(session, typical=training.typical(model.weights))


def _label_shift(model: Model, session: Session, buffer: ReplayBuffer, last: Round) -> LabelShift:
    """Go by the session's trials as the last round scores them, against its opening trials."""
    rules, _ = last.revision.evidence.centred_support(last.weights)
    # The frozen sources' stored scores were against earlier references.
    sources = {RULES: rules} | last.scores | model.networks.frozen_scores(buffer.trials.measurement)
    own = buffer.sessions == session.number
    present = replace(buffer.trials.held_out, sources=sources)[own]
    opening = own & (buffer.numbers < buffer.n_seen - buffer.n_in_session + _OPENING_TRIALS)
    if not opening.any():
        return LabelShift(present, _LABEL_SHIFT)
    moved = {
        name: scores[own].mean(axis=0) - scores[opening].mean(axis=0)
        for name, scores in sources.items()
    }
    return LabelShift(present, _LABEL_SHIFT, moved, opening.sum() ** -0.5)
