"""The online learner of a streaming decoder: trials and rule edits in, snapshots out."""

import copy
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone

from abl_eeg._utils.errors import RuleError, collected_warnings
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.data.trials import Trials, join
from abl_eeg.decoder.estimator import AbductiveDecoder, group_prior
from abl_eeg.inspection.assessment import Assessment
from abl_eeg.model.prediction import predict
from abl_eeg.rules.knowledge import (
    KnowledgeBase,
    Rules,
    current_program,
    detached,
    previewed_program,
)

# The raw trials that are kept, to learn from again when an edit changes the bands.
_RECENT_TRIALS = 60
_WARM_UP_TRIALS = 12


@dataclass
class Update:
    """An immutable snapshot of the decoder, the channels that its rules read, and messages."""

    decoder: AbductiveDecoder
    has_learned: bool
    rule_channels: list[str]
    messages: list[str]

    @cached_property
    def assessment(self) -> Assessment | None:
        """How well the decoder expects to do, once it has learned from the stream."""
        # A model of file version 1 has nothing to assess by for its first few trials.
        is_known = self.has_learned and self.decoder.state_.session.calibration is not None
        return self.decoder.assess() if is_known else None


def is_fitted(decoder: AbductiveDecoder) -> bool:
    """Tell whether a decoder can decide."""
    return hasattr(decoder, "classes_")


def rules_of(decoder: AbductiveDecoder) -> Rules:
    """Return the rules with which a decoder decides, or will."""
    return decoder.kb_ if is_fitted(decoder) else decoder.kb


def paradigm_of(decoder: AbductiveDecoder) -> Paradigm:
    """Return the paradigm of a decoder's rules."""
    return previewed_program(rules_of(decoder)).paradigm


class OnlineLearner:
    """Updates its own copy of a decoder. A step that fails changes nothing, and is reported.

    `pattern` is one trial of the stream's layout.
    """

    def __init__(self, decoder: AbductiveDecoder, pattern: Trials, new_session: bool) -> None:
        self._rules: Rules = decoder.kb
        self._pattern = pattern
        self._new_session = new_session and is_fitted(decoder)
        self._recent: deque[tuple[Trials, Any]] = deque(maxlen=_RECENT_TRIALS)
        self._decoder = copy.copy(decoder)
        self._rule_channels: list[str] = []
        # A whole group's decoder would travel with every snapshot.
        self._decoder.prior = (
            decoder.state_.model.group_prior
            if is_fitted(decoder)
            else group_prior(decoder.prior, decoder.device)
        )
        if not is_fitted(decoder):
            # An edit counts only once it has been checked, even before the first trial.
            self._decoder.set_params(kb=detached(current_program(self._rules)))

    def warm_up(self) -> Update:
        """Run on noise, to raise now what the first trials would, and to fill the caches."""
        with collected_warnings() as messages:
            self._rule_channels = self._dry_run(self._decoder)
        return self._update(messages)

    def _dry_run(self, decoder: AbductiveDecoder) -> list[str]:
        """Return the channels behind the energies that the rules read."""
        shape = (_WARM_UP_TRIALS, *self._pattern.data.shape[1:])
        noise = replace(self._pattern, data=np.random.default_rng(0).normal(0, 1e-5, shape))
        if not is_fitted(decoder):
            decoder = copy.copy(decoder).partial_fit(noise, [None] * len(noise))
        state = decoder.state_
        predict(state.model, state.session, noise[np.arange(1)]).probabilities()
        reads = predict(state.model, state.session, noise).evidence.reads
        energies = state.model.reasoner.energies
        if not reads.size:
            return []
        is_read = energies.kernels(state.model.weights)[0][energies.read_in(reads)].any(axis=(0, 2))
        return np.array(energies.layout.ch_names)[is_read].tolist()

    def learn(self, data: np.ndarray, labels: list[Any]) -> Update:
        """Learn from signals of shape (trials, channels, times)."""
        trials = replace(self._pattern, data=data)
        decoder = copy.copy(self._decoder)
        with collected_warnings() as messages:
            try:
                decoder.partial_fit(trials, labels, new_session=self._new_session)
                self._decoder = decoder
                self._new_session = False
                self._recent.extend((trials[np.array([n])], y) for n, y in enumerate(labels))
            except ValueError as error:
                lost = "A trial was" if len(labels) == 1 else "Some trials were"
                messages.append(f"{lost} not learned from: {error}")
            return self._update(messages)

    def reload_rules(self, kb: Rules) -> Update:
        """Read the rule files again, or take `kb`."""
        with collected_warnings() as messages:
            try:
                rules = self._rules if kb is None else kb
                decoder, outcome = self._with_rules(detached(current_program(rules)))
                self._rule_channels = self._dry_run(decoder)
                self._decoder = decoder
                self._rules = rules
                messages.append(f"The new rules are in use.{outcome}")
            except (ValueError, OSError) as error:
                messages.append(f"The old rules stay, as the new ones cannot be used: {error}")
            return self._update(messages)

    def _with_rules(self, kb: KnowledgeBase) -> tuple[AbductiveDecoder, str]:
        decoder = copy.copy(self._decoder)
        if not is_fitted(decoder):
            return decoder.set_params(kb=kb), ""
        try:
            decoder.reload_rules(kb)
            return decoder, ""
        except ValueError as error:
            if isinstance(error, RuleError) or not self._recent:
                raise
        decoder = clone(decoder).set_params(kb=kb, classes=decoder.state_.model.classes.as_declared)
        trials, labels = zip(*self._recent, strict=True)
        decoder.partial_fit(join(trials), list(labels))
        return decoder, (
            f" They change the bands, so the decoder was built again from the last "
            f"{len(self._recent)} trials alone."
        )

    def _update(self, messages: list[str]) -> Update:
        if is_fitted(self._decoder):  # from now on it reads its files only when told to
            self._decoder.kb = self._rules
        return Update(self._decoder, bool(self._recent), self._rule_channels, messages)
