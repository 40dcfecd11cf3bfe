"""What `fit` and `partial_fit` share: from the loop's rounds to a model and to their record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from abl_eeg.abduction.loop import Loop, Round
from abl_eeg.abduction.neighbours import Exemplars
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.revision import Revision
from abl_eeg.abduction.turning_points import earlier_turning_points
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.prediction import likeliest, prediction_from
from abl_eeg.calibration.stacking import RULES, Stack, weighted_sum
from abl_eeg.model.sessions import effective_size
from abl_eeg.model.state import Model, TrainingRecord


def trained_model(
    model: Model, loop: Loop, last: Round, stack: Stack, *, keeps_features: bool
) -> Model:
    """Return the model with what the rounds have learned."""
    training = loop.training
    exemplars = None
    if keeps_features and last.learner.is_trained:
        features = last.learner.perception.features(training.measurement)
        exemplars = Exemplars(features.astype(np.float32), last.revision.decisions())
    metadata = training.grouped.metadata
    columns = set() if metadata is None else set(map(str, metadata.columns))
    reads = last.revision.evidence.reads
    return replace(
        model,
        networks=replace(model.networks, learner=last.learner),
        weights=last.weights,
        rule_kinds=last.revision.evidence.rule_kinds(),
        stacking_weight=stack.weights[RULES],
        read_energies=np.flatnonzero(model.reasoner.energies.read_in(reads)).tolist(),
        info_keys=sorted(columns & model.reasoner.trial_atoms()),
        exemplars=exemplars,
        drift_trials=loop.drift.width,
        effective_size=effective_size(model, training.given),
    )


def training_record(
    training: TrainingSet,
    first_scores: dict[str, np.ndarray],
    rounds: Sequence[Revision],
    last: Revision,
    held_out: HeldOut,
    stack: Stack,
) -> TrainingRecord:
    """Record some rounds, given the networks' (trials, classes) scores from before any of them."""
    first = softmax(weighted_sum(stack.weights, first_scores), axis=1)
    first_guesses = likeliest(first, training.reasoner.shares)
    labels_by_round = np.array([each.decisions() for each in rounds], int)
    predicted = prediction_from(held_out, stack)
    network = weighted_sum(stack.weights, held_out.networks)
    total = network + predicted.support + predicted.offsets
    return TrainingRecord(
        revision=replace(last, artefacts=training.measurement.artefacts),
        groups=training.groups,
        first_guesses=first_guesses,
        labels_by_round=labels_by_round.reshape(len(rounds), len(first_guesses)),
        turning_points=earlier_turning_points(rounds, first_guesses, training.reasoner),
        history=[each.summary(number) for number, each in enumerate(rounds, 1)],
        held_out_logits=np.stack([total, network], axis=1) / stack.temperature,
        origins=training.origins,
        label_origins=training.label_origins,
        simulated=training.trials.simulated,
    )
