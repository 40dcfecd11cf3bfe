"""From one window of a stream, whole or in part, to a decision."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from abl_eeg._utils.errors import RuleError, collected_warnings
from abl_eeg.data.trials import Trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.inspection.decisions import answers
from abl_eeg.live.decisions import Decision
from abl_eeg.live.learner import is_fitted
from abl_eeg.live.partial_trials import completed, seen_fraction


class WindowClassifier:
    """Decides on windows that begin as `pattern` does, and passes each warning on once.

    `prior` has how often each class is expected.
    """

    def __init__(
        self,
        pattern: Trials,
        prior: dict[Any, float],
        min_confidence: float | None,
        notify: Callable[[str], None],
    ) -> None:
        self._pattern = pattern
        self._prior = prior
        self._min_confidence = min_confidence
        self._notify = notify
        self._warned: set[str] = set()

    def undecided(self, time: float, reason: str) -> Decision:
        """Return a decision that has every class at chance."""
        return Decision(time, None, reason, dict(self._prior))

    def seen_fraction(self, decoder: AbductiveDecoder, n_times: int) -> float:
        """Return how much of a window its first samples show, from 0 to 1."""
        if n_times == self._pattern.data.shape[2]:
            return 1.0
        if not is_fitted(decoder):
            return 0.0
        return seen_fraction(decoder.state_.model.extractor, self._pattern, n_times)

    def decide(self, decoder: AbductiveDecoder, samples: np.ndarray, time: float) -> Decision:
        """Decide on (channels, n) samples, whose seen fraction must be above 0."""
        if not is_fitted(decoder):
            return self.undecided(time, "nothing is known yet of this person's usual signal")
        state = decoder.state_
        seen = self.seen_fraction(decoder, samples.shape[1])
        is_whole = samples.shape[1] == self._pattern.data.shape[2]
        data = samples if is_whole else completed(state.model.extractor, self._pattern, samples)
        with collected_warnings() as warnings:
            try:
                # Not `decide`, whose table would take a tenth of the time.
                trial = replace(self._pattern, data=data[None])
                [answer] = answers(state.model, state.session, trial, self._min_confidence, seen)
            except RuleError as error:
                return Decision(time, None, f"a rule failed: {error}")
        # An artefact may make a short part novel, where the whole trial is not.
        if is_whole:
            for warning in sorted(set(warnings) - self._warned):
                self._warned.add(warning)
                self._notify(warning[:1].upper() + warning[1:])
        by_class = dict(zip(state.model.classes.values, answer.probabilities, strict=True))
        label = next((name for name in self._prior if name == answer.label), None)
        probabilities = {name: float(by_class[name]) for name in self._prior}
        return Decision(time, label, answer.reason, probabilities)
