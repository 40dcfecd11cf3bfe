"""Abducing hidden values: while learning, which also calibrates the session, and on new trials."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abl_eeg.abduction.hidden.inference import Inference
from abl_eeg.abduction.hidden.sampling import TEMPERING, Sampler
from abl_eeg.abduction.hidden.values import Abduction
from abl_eeg.abduction.hidden.words import with_words
from abl_eeg.calibration.accuracy import expected_values
from abl_eeg.calibration.expectations import EXPECTATIONS
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.posterior import Calibration, session_prior
from abl_eeg.calibration.prediction import Prediction, prediction_from
from abl_eeg.calibration.stacking import Stack
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.trials import Trials, group_members
from abl_eeg.features.extraction import Measurement
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.prediction import doubted, predict_measured
from abl_eeg.model.sessions import prior_weights, with_calibration
from abl_eeg.model.state import Model, Session
from abl_eeg.rules.hidden_values import Implications, checked_implications, implications
from abl_eeg.rules.reasoner import GroupedTrials

_CONTEXT_PARTS = 30


class Learned(NamedTuple):
    """Hidden values, with the session and the held-out rows that they calibrate.

    `drawn` is one draw of the trials' labels. A network can learn from it without confirming it.
    """

    abduction: Abduction
    session: Session
    rows: HeldOut
    drawn: np.ndarray


def abduce_and_calibrate(
    model: Model,
    session: Session,
    rows: HeldOut,
    found: Implications,
    ruled_out: np.ndarray | None,
    *,
    learning_from: Measurement | None = None,
    buffer: ReplayBuffer | None = None,
    earlier_values: Sequence[dict[str, Any]] = (),
) -> Learned:
    """Find the values of some parts, and how well the trials' scores tell the classes apart.

    Parameters
    ----------
    model : Model
    session : Session
    rows : HeldOut
    found : Implications
    ruled_out : ndarray of bool, shape (trials, classes), or None
        What partial labels exclude.
    learning_from : Measurement, optional
        The trials, if the network's quick branch is to learn from them meanwhile.
    buffer : ReplayBuffer, optional
        If the trials are its own. Their last run may then go on.
    earlier_values : sequence of dict
        See `TrainingRecord`. They begin the first word.
    """
    class_prior = _class_prior(found, model.class_prior)
    by_rules = _allowed(rows.forbidden)
    allowed = _allowed(rows.forbidden, ruled_out, rows.labels)
    inference = Inference(found, allowed, class_prior)
    is_blind = np.array_equal(allowed, by_rules)
    earlier = session.prior.posterior if session.prior else None
    usual = session_prior(earlier, EXPECTATIONS[model.paradigm.signal])
    sources = model.reasoner.program.sources
    before = _context(earlier_values, found)
    words = partial(with_words, found=found, sources=sources, before=before, is_open=bool(buffer))
    # A repeated trial is no evidence about the decoder, but still is about its own part.
    weights = np.where(rows.sample_weight > 0, rows.sample_weight, 1)
    sampler = Sampler(
        inference=inference,
        blind=inference if is_blind else Inference(found, by_rules, class_prior),
        class_prior=class_prior,
        separability_prior=usual.sum(axis=1),
        sample_weight=np.where(rows.forbidden.all(axis=1), 0.0, weights),
        with_words=words,
        rng=np.random.default_rng(model.perception.spec.seed + len(rows)),
    )
    learners = {}
    if learning_from is not None and (branch := model.perception.quick_branch):
        learners[branch] = model.perception.rescoring(learning_from, found.part_of)
    sample = sampler.run(rows, prior_weights(model, session, rows, buffer), learners)

    rows = replace(rows, sources=sample.sources)
    posterior = np.outer(sample.separability, usual.sum(axis=0))
    calibration = Calibration(sample.relative_weights, posterior, "values")
    session = with_calibration(model, session, rows, calibration, class_prior)
    values = words(sample.values)
    log_likelihood = _log_likelihood(
        prediction_from(rows, session.stacks["both"]), rows.fixed, session.class_prior
    )
    abduction = Abduction.of(found, inference, log_likelihood, sample.values, values)

    guesses = (values if is_blind else words(sample.blind_values)).argmax(axis=1)
    parts = np.arange(len(guesses))
    is_new = np.isin(parts, found.part_of[rows.sample_weight > 0])
    is_new &= ~np.isin(parts, found.part_of[(rows.labels != NO_LABEL) & ~rows.can_test])
    expected = expected_values(
        values[parts, guesses][is_new],
        chance=float(np.exp(found.log_prior.max(axis=1)).mean()),
        separability=sample.separability,
        unit=found.parts[0].name if len(found.values) == 1 else "hidden value",
    )
    return Learned(abduction, replace(session, expected=expected), rows, sample.labels)


def calibrated_on_values(
    model: Model,
    session: Session,
    rows: HeldOut,
    trials: GroupedTrials,
    learning_from: Measurement | None = None,
) -> Session | None:
    """Return the session as the trials' hidden values calibrate it, or None if they have none."""
    if not model.has_hidden_values:
        return None
    found = implications(model.reasoner, trials, model.weights)
    if not found.parts:
        return None
    return abduce_and_calibrate(
        model, session, rows, found, trials.ruled_out, learning_from=learning_from
    ).session


def by_rules_alone(model: Model, rows: HeldOut, found: Implications) -> np.ndarray:
    """Return the likeliest value of each part before anything is learned, and without words."""
    class_prior = _class_prior(found, model.class_prior)
    stack = Stack.of_rules_alone(list(rows.sources), len(class_prior))
    inference = Inference(found, _allowed(rows.forbidden), class_prior)
    return inference.values(prediction_from(rows, stack).support).argmax(axis=1)


@dataclass(frozen=True)
class Weighed:
    """New trials' implications, and what their signals say. Later trials can be added to them.

    `log_likelihood` and `forbidden` have the shape (trials, classes).
    """

    implications: Implications
    log_likelihood: np.ndarray
    forbidden: np.ndarray
    is_novel: np.ndarray

    def __len__(self) -> int:
        return len(self.log_likelihood)

    def __add__(self, later: "Weighed") -> "Weighed":
        return Weighed(
            self.implications + later.implications,
            np.r_[self.log_likelihood, later.log_likelihood],
            np.r_[self.forbidden, later.forbidden],
            np.r_[self.is_novel, later.is_novel],
        )

    def abduction(
        self, model: Model, session: Session, before: np.ndarray | None = None, *, is_open: bool
    ) -> Abduction:
        """Return the values of their parts. See `with_words` for `before` and `is_open`."""
        found = self.implications
        inference = Inference(found, _allowed(self.forbidden), session.class_prior)
        plain = inference.values(self.log_likelihood)
        sources = model.reasoner.program.sources
        values = with_words(plain, found, sources, before, is_open=is_open)
        return Abduction.of(found, inference, self.log_likelihood, plain, values)


def abduce(model: Model, session: Session, trials: Trials) -> tuple[Abduction, Prediction]:
    """Find the hidden values of new trials without learning, and each trial's prediction."""
    weighed, prediction = weigh(model, session, trials)
    return weighed.abduction(model, session, is_open=False), prediction


def weigh(model: Model, session: Session, trials: Trials) -> tuple[Weighed, Prediction]:
    """Do the part of `abduce` that takes each trial alone. The prediction is in recording order."""
    if not model.reasoner.program.hidden_clauses:
        raise ValueError(
            "these rules have no hidden values. Write hidden/3 and implies/4, or load the shipped "
            "speller with a grid."
        )
    trials, cleaned, order = model.in_recording_order(trials)
    measurement = model.measure(trials, cleaned, session.reference)
    grouped = GroupedTrials(measurement, group_members([0] * len(trials)), trials.metadata)
    found = checked_implications(model.reasoner, grouped, model.weights)

    revision = predict_measured(model, session, measurement, trials.metadata)
    prediction = doubted(model, session, revision.prediction, cleaned, measurement)
    _, fixed = revision.evidence.support_by_kind(model.weights, model.rule_kinds)
    log_likelihood = _log_likelihood(prediction, fixed, session.class_prior)
    given = np.argsort(order)
    rows = (log_likelihood[given], prediction.forbidden[given], prediction.novel()[given])
    return Weighed(found[given], *rows), prediction


def _context(earlier_values: Sequence[dict[str, Any]], found: Implications) -> np.ndarray:
    """Return the (parts, values) probabilities of the last earlier parts, if their run goes on."""
    values = found.values[found.parts[0].name]
    context = []
    for row in earlier_values[: -_CONTEXT_PARTS - 1 : -1]:
        if row["ends_run"] or row["value"] not in values:
            break
        probabilities = np.full(found.log_prior.shape[1], (1 - row["confidence"]) / len(values))
        probabilities[values.index(row["value"])] += row["confidence"]
        context.append(probabilities)
    return np.reshape(context[::-1], (-1, found.log_prior.shape[1]))


def _log_likelihood(
    prediction: Prediction, fixed: np.ndarray, class_prior: np.ndarray
) -> np.ndarray:
    """Take the class prior off a prediction's logits, as each value has a prior of its own."""
    logits = prediction.support - prediction.network_costs() + prediction.offsets
    fixed = fixed / prediction.temperature
    signal = logits / prediction.temperature - fixed - np.log(class_prior)
    says_nothing = prediction.novel() | prediction.rejected()
    return np.where(says_nothing[:, None], 0, TEMPERING * signal) + fixed


def _allowed(
    forbidden: np.ndarray, ruled_out: np.ndarray | None = None, given: np.ndarray | None = None
) -> np.ndarray:
    """Return a (trials, classes) mask. Given and partial labels stand against the rules."""
    by_labels = np.ones_like(forbidden) if ruled_out is None else ~ruled_out
    if given is not None:
        known = given != NO_LABEL
        by_labels[known] = np.eye(forbidden.shape[1], dtype=bool)[given[known]]
    both = by_labels & ~forbidden
    return np.where(both.any(axis=1, keepdims=True), both, by_labels)


def _class_prior(found: Implications, declared: np.ndarray) -> np.ndarray:
    """Return how often the values imply each class. A grid tells that better than a declaration."""
    shares = found.label_sets * declared
    shares /= shares.sum(axis=1, keepdims=True)
    priors = np.exp(found.log_prior)[found.part_of]
    of_sets = np.bincount(found.implied.ravel(), priors.ravel(), len(shares))
    counts = of_sets @ shares + declared
    return np.asarray(counts / counts.sum())
