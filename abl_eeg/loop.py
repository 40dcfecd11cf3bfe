"""Algorithm 1 of SSE-ABL, and the plain self-training that it is compared with."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abl_eeg.data.labels import NO_LABEL
from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import add_confident_guesses
from abl_eeg.perception.calibration import Tempered
from abl_eeg.reasoning.evidence import Evidence
from abl_eeg.reasoning.learning import learn_elements, learn_rules
from abl_eeg.reasoning.reasoner import Pool, Reasoner
from abl_eeg.reasoning.revision import Revision, apply_group_rules

# A revised label counts for this much beside a given one.
REVISED_WEIGHT = 0.3


@dataclass
class Loop:
    """Trains a model in place. Each method yields one revision per round."""

    model: Tempered
    measurement: Measurement
    given: np.ndarray
    rounds: int

    def abduce(
        self,
        reasoner: Reasoner,
        pool: Pool,
        evidence: Evidence,
        rng: np.random.Generator,
        learn_weights: bool,
        group_rules: bool,
    ) -> Iterator[Revision]:
        """Guess, revise by the rules, and learn from the result."""
        known, weights = self.given != NO_LABEL, reasoner.starting_weights()
        self.model.fit(self.measurement, *self._given_targets(), n_labels=known.sum())
        revision = Revision(
            self.model.predict_proba(self.measurement), evidence, weights, self.given
        )
        for _ in range(self.rounds):
            if learn_weights:
                weights = learn_rules(revision, weights, reasoner.program.rule_weights)
                weights = learn_elements(reasoner.probes, pool, revision, weights)
            guesses = self.model.predict_proba(self.measurement)
            with reasoner.consult_pool(pool, weights) as consultation:
                revision = Revision(guesses, consultation.evidence(), weights, self.given)
                if group_rules and reasoner.has_group_rules:
                    apply_group_rules(revision, consultation, pool, rng)
            if not known.all():
                voice = np.where(known, 1, REVISED_WEIGHT) * ~revision.impossible()
                self.model.fit(self.measurement, revision.probabilities(), voice, known.sum())
            yield revision

    def self_train(self) -> Iterator[np.ndarray]:
        """Learn from the model's own confident guesses, and yield its probabilities."""
        given = self._given_targets()
        self.model.fit(self.measurement, *given)
        for _ in range(self.rounds):
            guesses = self.model.predict_proba(self.measurement)
            if not given[1].all():
                self.model.fit(self.measurement, *add_confident_guesses(guesses, *given))
            yield guesses

    def supervise(self) -> None:
        """Learn from the labelled trials alone."""
        known = self.given != NO_LABEL
        targets, weights = self._given_targets()
        self.model.fit(self.measurement[known], targets[known], weights[known])

    def _given_targets(self) -> tuple[np.ndarray, np.ndarray]:
        known = self.given != NO_LABEL
        return np.eye(self.model.n_classes)[self.given] * known[:, None], known.astype(float)
