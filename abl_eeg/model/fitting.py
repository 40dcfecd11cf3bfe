"""Fitting from scratch: cross-validate, calibrate, and run the rounds."""

from dataclasses import replace
from functools import partial

import numpy as np

from abl_eeg._utils.options import if_option, option
from abl_eeg._utils.progress import progress
from abl_eeg.abduction.cross_validation import CrossValidation, cross_validate, network_scores
from abl_eeg.abduction.first_evidence import first_evidence
from abl_eeg.abduction.loop import Loop, Round, drift_to_remove
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.revision import rules_alone
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.stacking import Stack
from abl_eeg.data import fingerprints
from abl_eeg.data.identity import first_copies
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.model.abducing import abduce_and_calibrate, by_rules_alone
from abl_eeg.model.method import Method
from abl_eeg.model.provenance import provenance_of
from abl_eeg.model.repeats import warn_of_copies, were_learned
from abl_eeg.model.sessions import calibrated
from abl_eeg.model.state import DecoderState, Model, Session, TrainingSignals
from abl_eeg.model.stored_trials import StoredTrials
from abl_eeg.model.training import trained_model, training_record
from abl_eeg.perception.base import Perception
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.hidden_values import Implications, checked_implications


def fit(method: Method, training: TrainingSet, model: Model, session: Session) -> DecoderState:
    """Train an untrained model, and calibrate its session."""
    loop, evidence = _loop_for(method, training)
    model = replace(model, uses_rules=loop.strategy == "abduction", drift_trials=loop.drift.width)
    found = None
    if model.has_hidden_values:
        found = checked_implications(model.reasoner, training.grouped, model.weights)

    # 1. Train the network on the given labels.
    untrained = model.networks.scores(training.measurement)
    as_written = rules_alone(evidence, model.weights, training.given)
    first = Round(model.weights, as_written, model.networks.learner, untrained)
    first = replace(loop, strategy="supervised").retrain(first, partial(_train, loop))

    # 2. Cross-validate.
    prints = fingerprints.from_text(training.origins["fingerprint"])
    folds, is_repeated = _cross_validate(method, model, loop, evidence, untrained, prints, found)
    session = session.counting(folds.rows, is_repeated)
    first = _before_revision(first, training, folds)

    # 3. Calibrate on all the trials alike, then revise their labels and retrain, round after round.
    rows = folds.rows
    if found:
        rounds, session, rows = _run_hidden_rounds(
            method, model, session, loop, first, folds, found
        )
        stack = session.stacks["both"]
        first = replace(first, scores=rows.networks)  # its guess of each trial alone
    else:
        stack = calibrated(model, session, rows, may_change=False).stacks["both"]
        rounds = _run_rounds(method, loop, first, stack, rows)
    last = rounds[-1] if rounds else first
    if not model.uses_rules:  # no round has yet asked the network as it now is
        last = replace(last, revision=loop.abduce(last, last.weights, stack))
    model = trained_model(replace(model, learned=prints), loop, last, stack, keeps_features=True)
    revisions = [each.revision for each in rounds]
    record = training_record(training, first.scores, revisions, last.revision, rows, stack)
    record = replace(
        record,
        concerns=_failed_folds(folds.failures),
        signals=_signals(training),
        provenance=provenance_of(training.trials, method),
    )

    # 4. Calibrate the session as it was at its end, which is what new trials continue.
    session = _with_training_trials(session, model, training, rows)
    return DecoderState(model, session if found else calibrated(model, session, rows), record)


def _loop_for(method: Method, training: TrainingSet) -> tuple[Loop, Evidence]:
    """Return the loop, and the evidence of the rules as written.

    With no rounds, or no rule that applies, its strategy is "supervised".
    """
    has_prior = bool(method.prior and method.prior.model.is_trained)
    strategy = method.strategy if method.rounds else "supervised"
    evidence = None
    if strategy == "abduction":
        evidence = first_evidence(training, has_prior=has_prior)
        if evidence is None:
            strategy = "supervised"
    if evidence is None and not has_prior and (training.given == NO_LABEL).all():
        abduction = if_option("strategy", f"{option('strategy', 'abduction')} with ")
        raise ValueError(
            "no trial is labelled, and only rules can learn without labels. Give some labels, "
            f"or use {abduction}{option('rounds')} above 0."
        )
    loop = Loop(
        training,
        strategy,
        learns_weights=method.learn_weights and strategy == "abduction",
        drift=drift_to_remove(training, evidence),
        search_rng=np.random.default_rng(method.seed),
        group_rules=method.group_rules,
        zoopt_alone=method.search == "zoopt",
    )
    return loop, evidence or training.no_evidence()


def _train(loop: Loop, network: Perception, targets: np.ndarray, weights: np.ndarray) -> Perception:
    """A network may have its own use for unlabelled trials, so only "supervised" hides them."""
    measurement = loop.training.measurement
    if loop.strategy == "supervised":
        known = loop.training.given != NO_LABEL
        if not known.all():
            measurement = measurement[known]
            targets = targets[known]
            weights = weights[known]
    network.fit(measurement, targets, weights)
    return network


def _cross_validate(
    method: Method,
    model: Model,
    loop: Loop,
    evidence: Evidence,
    untrained: dict[str, np.ndarray],
    prints: np.ndarray,
    found: Implications | None,
) -> tuple[CrossValidation, np.ndarray]:
    """Also return a mask of the trials that come twice, or that the prior has learned."""
    training = loop.training
    copies = first_copies(training.trials, prints)
    warn_of_copies(copies, training.measurement.trial, training.origins)
    # A quick branch finds better labels than the rules do, so the folds' networks wait for it.
    waits = found and model.perception.quick_branch and method.rounds > 1
    folds = cross_validate(
        loop,
        evidence,
        copies,
        untrained,
        None if waits else partial(_fold_network, method, model),
        model.networks.added_shares,
        np.random.default_rng(method.seed),
        found.part_of if found else None,
    )
    is_learned = were_learned(model, None, prints)
    rows = replace(folds.rows, sample_weight=np.where(is_learned, 0.0, folds.rows.sample_weight))
    return replace(folds, rows=rows), is_learned | (copies != np.arange(len(copies)))


def _fold_network(method: Method, model: Model) -> Perception:
    brief = replace(model.perception.spec, effort=method.settings.fold_effort, verbose=False)
    return method.new_network(brief, model.classes)


def _before_revision(first: Round, training: TrainingSet, folds: CrossValidation) -> Round:
    """Give the first round the tuned values, and the scores that are its first guesses."""
    if folds.parameters != first.weights.parameters:
        weights = replace(first.weights, parameters=folds.parameters)
        revision = rules_alone(training.evidence(weights), weights, training.given)
        first = replace(first, weights=weights, revision=revision)
    known = training.given != NO_LABEL
    # Without any label, only the folds' networks have learned anything yet.
    return _out_of_sample(first, folds.rows, known if known.any() else ~known)


def _run_rounds(
    method: Method, loop: Loop, first: Round, stack: Stack, held_out: HeldOut
) -> list[Round]:
    """Return each round. The network fitted the given labels, so held-out scores stand there."""
    if loop.strategy not in ("abduction", "self_training"):
        return []
    known = loop.training.given != NO_LABEL
    train = None if known.all() else partial(_train, loop)
    last = first
    if loop.strategy == "abduction":  # the folds' networks have already learned from the rules
        last = replace(first, scores=held_out.networks)
    rounds = []
    for _ in progress(range(method.rounds), "rounds", method.verbose):
        last = loop.run_round(last, loop.learn_weights(last.revision), stack, train)
        last = _out_of_sample(last, held_out, known)
        rounds.append(last)
    return rounds


def _run_hidden_rounds(
    method: Method,
    model: Model,
    session: Session,
    loop: Loop,
    last: Round,
    folds: CrossValidation,
    found: Implications,
) -> tuple[list[Round], Session, HeldOut]:
    """Return each round, and the session and the held-out rows that the last one leaves.

    A network that scored the parts it had learned would confirm their values. So the folds'
    networks learn between the rounds, and only the last round trains the one that predicts.
    """
    training = loop.training
    rows = folds.rows
    by_round = [by_rules_alone(model, rows, found)]
    rounds = []
    for number in progress(range(1, method.rounds + 1), "rounds", method.verbose):
        abduction, session, rows, drawn = abduce_and_calibrate(
            model,
            session,
            rows,
            found,
            training.grouped.ruled_out,
            learning_from=training.measurement,
        )
        by_round.append(abduction.probabilities.argmax(axis=1))
        loop = replace(loop, abduction=replace(abduction, by_round=np.array(by_round)))
        last = replace(last, scores=rows.networks)
        train = partial(_train, loop) if number == method.rounds else None
        weights = loop.learn_weights(last.revision)
        last = loop.run_round(last, weights, session.stacks["both"], train)
        rounds.append(last)
        is_due = number == method.rounds - 1 or not model.perception.quick_branch
        if is_due and not train:
            is_used = (~last.revision.excluded()).astype(float)
            targets = [(np.eye(len(model.class_prior))[drawn], is_used)] * len(folds.masks)
            new_model = partial(_fold_network, method, model)
            networks, _, _ = network_scores(
                training.measurement, folds.masks, targets, rows.networks, new_model
            )
            rows = replace(rows, sources=rows.sources | networks)
    return rounds, session, rows


def _out_of_sample(done: Round, held_out: HeldOut, rows: np.ndarray) -> Round:
    """Put the folds' scores in place of the network's own in some rows, if the folds have any."""
    branches = done.learner.perception.branch_prior
    if not any(held_out.sources[name].any() for name in branches):
        return done
    scores = {
        name: np.where(rows[:, None], held_out.sources[name], own)
        for name, own in done.scores.items()
    }
    return replace(done, scores=scores)


def _with_training_trials(
    session: Session, model: Model, training: TrainingSet, rows: HeldOut
) -> Session:
    stored = StoredTrials.of(
        training.measurement, rows, training.trials.metadata, model.reasoner, {}
    )
    return replace(
        session,
        typical=training.typical(model.weights),
        trials=stored.for_rules(model.stream_settings.buffer_trials),
    )


def _signals(training: TrainingSet) -> TrainingSignals | None:
    if not training.measurement.signals.size:
        return None
    return TrainingSignals(training.measurement, training.references)


def _failed_folds(failures: list[str]) -> dict[str, str]:
    if not failures:
        return {}
    return {
        "folds": f"The network could not be trained in {len(failures)} of the cross-validation "
        f"folds, so their trials could not test it ({failures[0]}). Give more labels or trials."
    }
