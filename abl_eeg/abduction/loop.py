"""Algorithm 1 of SSE-ABL, and the plain self-training that it is compared with."""

from collections.abc import Iterator

import numpy as np

from abl_eeg._utils.progress import progress
from abl_eeg.abduction.preparation import TrainingSet, first_evidence
from abl_eeg.abduction.revision import Revision, apply_group_rules
from abl_eeg.abduction.state import TrainedState
from abl_eeg.abduction.weights import learn_elements, learn_rules
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.perception.base import Perception, add_confident_guesses
from abl_eeg.perception.tempering import Tempered
from abl_eeg.rules.energies import Weights
from abl_eeg.rules.evidence import Evidence

STRATEGIES = ("abduction", "self_training")


class Loop:
    """Trains a perception model, and the rules' weights, on one training set."""

    def __init__(
        self, training: TrainingSet, perception: Perception, learn_weights: bool, group_rules: bool
    ) -> None:
        self.training, self.model = training, Tempered(perception)
        self.learn_weights, self.group_rules = learn_weights, group_rules
        self.settings, self.rng = (
            perception.spec.settings,
            np.random.default_rng(perception.spec.seed),
        )
        self.labelled = training.given != NO_LABEL
        self.targets = np.eye(self.model.n_classes)[training.given] * self.labelled[:, None]

    def abduce(self, evidence: Evidence, rounds: int) -> Iterator[Revision]:
        """Algorithm 1. Yield each round's revision."""
        self.pretrain()
        revision = self.unrevised(self.guess(), evidence)
        for _ in range(rounds):
            weights = self.update_weights(revision)
            guesses = self.guess()
            revision = self.revise(guesses, weights)
            self.retrain(revision)
            yield revision

    def pretrain(self) -> None:
        """Train the network on the given labels."""
        self.model.fit(
            self.training.measurement, self.targets, 1.0 * self.labelled, self.labelled.sum()
        )

    def update_weights(self, revision: Revision) -> Weights:
        """Learn the weights of rules, channels, bands and times from given and revised labels."""
        if not self.learn_weights:
            return revision.weights
        reasoner, power = self.training.reasoner, self.training.measurement.power
        weights = learn_rules(revision, reasoner.program.rule_weights, self.settings)
        return learn_elements(reasoner.energies, power, revision, weights, self.settings)

    def guess(self) -> np.ndarray:
        """Return the network's probabilities, shape (trials, classes)."""
        return self.model.predict_proba(self.training.measurement)

    def revise(self, guesses: np.ndarray, weights: Weights) -> Revision:
        """Find the labels that are least inconsistent with the guesses and the rules."""
        reasoner, sessions, given = (
            self.training.reasoner,
            self.training.sessions,
            self.training.given,
        )
        with reasoner.consult_sessions(sessions, weights) as consultation:
            revision = Revision(
                guesses, consultation.evidence(), weights, given, self.settings.temperature
            )
            if self.group_rules and reasoner.has_group_rules:
                apply_group_rules(revision, consultation, sessions, self.rng, self.settings)
        return revision

    def retrain(self, revision: Revision) -> None:
        """Train the network on the given labels and the revised soft ones."""
        if not self.labelled.all():
            trial_weights = (
                np.where(self.labelled, 1, self.settings.revised_weight) * ~revision.impossible()
            )
            self.model.fit(
                self.training.measurement,
                revision.probabilities(),
                trial_weights,
                self.labelled.sum(),
            )

    def self_train(self, rounds: int) -> Iterator[Revision]:
        """Learn from the network's own confident guesses, in place of the rules."""
        measurement, given = self.training.measurement, (self.targets, 1.0 * self.labelled)
        self.model.fit(measurement, *given)
        for _ in range(rounds):
            guesses, gate = self.guess(), self.settings.confidence_gate
            if not self.labelled.all():
                self.model.fit(measurement, *add_confident_guesses(guesses, *given, gate))
            yield self.unrevised(guesses)

    def supervise(self) -> Revision:
        """Learn from the labelled trials alone."""
        rows = self.labelled
        self.model.fit(self.training.measurement[rows], self.targets[rows], np.ones(rows.sum()))
        return self.unrevised(self.guess())

    def unrevised(self, guesses: np.ndarray, evidence: Evidence | None = None) -> Revision:
        """Return guesses with the starting weights; by default no rule has a say."""
        evidence, weights = (
            evidence or Evidence.silence(*guesses.shape),
            self.training.reasoner.starting_weights(),
        )
        return Revision(guesses, evidence, weights, self.training.given, self.settings.temperature)

    def run(self, rounds: int, strategy: str) -> TrainedState:
        """Abduce, self-train or, with no rounds or no rule that applies, use the labels alone."""
        evidence = first_evidence(self.training) if rounds and strategy == "abduction" else None
        if evidence is None and not self.labelled.any():
            raise ValueError(
                "no trial is labelled, and only rules can learn without labels. Give some labels, "
                "or use strategy='abduction' with rounds above 0."
            )
        revisions: list[Revision] = []
        if evidence or (rounds and strategy == "self_training"):
            steps = self.abduce(evidence, rounds) if evidence else self.self_train(rounds)
            revisions += progress(steps, "rounds", self.model.perception.spec.verbose, rounds)
        history = [revision.summary(number) for number, revision in enumerate(revisions, 1)]
        last = revisions[-1] if revisions else self.supervise()
        return TrainedState.of(self.training, self.model, last, history, uses_rules=bool(evidence))
