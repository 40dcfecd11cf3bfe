"""Deciding on parts: trials that share a hidden value get one decision, and one update."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import RuleError, collected_warnings
from abl_eeg._utils.options import option
from abl_eeg.data.trials import Trials
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.inspection.abduced import as_text
from abl_eeg.live.answers import Answer
from abl_eeg.live.decisions import PartDecision
from abl_eeg.live.learner import is_fitted
from abl_eeg.live.scheduler import UpdateScheduler
from abl_eeg.live.windows import Window
from abl_eeg.model.abducing import Weighed, weigh
from abl_eeg.rules.hidden_values import Implications

# As many parts as a long word has are its context. Each costs time.
_CONTEXT_PARTS = 16
_UNKNOWN = "?"


class Place(NamedTuple):
    """A trial's part and run, its cue's time and class, and whether the part is then checked."""

    part: int
    run: int
    time: float
    label: Any
    metadata: dict[str, Any]
    is_checkpoint: bool


class Standing(NamedTuple):
    """A part's value as it now stands, and the one that was `decided`."""

    run: int
    value: Any
    confidence: float
    decided: Any


@dataclass
class _Part:
    """`weighed` is what `weighed_by` made of the first of the usable `trials`."""

    first: Place
    last: Window
    trials: list[tuple[np.ndarray, Place]] = field(default_factory=list)
    fault: str | None = None
    weighed: Weighed | None = None
    weighed_by: AbductiveDecoder | None = None
    answer: Answer | None = None
    is_early: bool = False
    waits: bool = False


class PartDecider:
    """Answers each part without learning, and then has it learned, which may correct the answers.

    Trials are weighed at each checkpoint, so that little is left to do after the last. While the
    decoder knows nothing of the person's signal, a part's decision waits for its update.

    Parameters
    ----------
    scheduler : UpdateScheduler
    pattern : Trials
        One trial of the stream's layout.
    delay : int or None
        The samples after which an update takes effect. None if nothing is learned.
    n_labelled : float
        The labels of so many parts are learned.
    stop_at, min_confidence : float or None
    notify : callable
    """

    def __init__(
        self,
        scheduler: UpdateScheduler,
        pattern: Trials,
        *,
        delay: int | None,
        n_labelled: float,
        stop_at: float | None,
        min_confidence: float | None,
        notify: Callable[[str], None],
    ) -> None:
        self.standing: dict[int, Standing] = {}
        """By each part that has had its decision. It is replaced, never changed."""
        self._scheduler = scheduler
        self._pattern = pattern
        self._delay = delay
        self._labels_left = n_labelled
        self._stop_at = stop_at
        self._min_confidence = min_confidence or 0
        self._notify = notify
        self._open: dict[int, _Part] = {}
        self._unsent: deque[_Part] = deque()
        self._answers: dict[int, Answer] = {}
        self._last_ended = -1
        self._update = scheduler.current
        self._warned: set[str] = set()
        decoder = scheduler.current.decoder
        has_assessment = is_fitted(decoder) and decoder.state_.session.calibration
        self._stored = decoder.assess() if stop_at and has_assessment else None

    @property
    def open_parts(self) -> list[int]:
        """The parts that have trials, and have not ended."""
        return list(self._open)

    @property
    def text(self) -> str:
        """The values as they stand."""
        table = pd.DataFrame(list(self.standing.values()), columns=list(Standing._fields))
        return as_text(table)

    def add(self, place: Place, window: Window) -> None:
        """Take a trial. One of a part that has ended is dropped, as the person may have gone on."""
        if place.part <= self._last_ended:
            return
        part = self._open.setdefault(place.part, _Part(place, window))
        part.last = window
        if window.fault:
            part.fault = window.fault
        else:
            part.trials.append((window.samples, place))
        if place.is_checkpoint:
            self._weigh(part)
            if self._stop_at and self._is_above_chance() and (answer := self._answer(part)):
                part.is_early = answer.confidence >= self._stop_at
                if part.is_early:
                    self.end(place.part, answer)

    def end(self, number: int, answer: Answer | None = None) -> None:
        """Answer a part that has all its trials, and have it learned."""
        part = self._open.pop(number)
        self._last_ended = max(self._last_ended, number)
        if answer is None:
            self._weigh(part)
        part.answer = answer or self._answer(part)
        self._unsent.append(part)
        if part.answer:
            self._answers[number] = part.answer
        if self._delay is None or not part.trials:
            return
        labels = [place.label for _, place in part.trials]
        if any(label is not None for label in labels):
            labels = labels if self._labels_left > 0 else [None] * len(labels)
            self._labels_left -= 1
        part.waits = part.answer is None
        due = part.last.stop + (0 if part.waits else self._delay)
        trials = self._as_trials(part.trials)
        self._scheduler.request(due, "learn_part", number, trials, labels, part.waits)

    def decisions(self, wait: bool = False) -> list[PartDecision]:
        """Return the decisions that are ready, in order. With `wait`, all of ended parts are."""
        if any(part.waits for part in self._unsent):
            self._scheduler.settle(wait)
        self._take_corrections()
        found = []
        while self._unsent:
            part = self._unsent[0]
            if part.waits:
                part.answer = self._update.guesses.get(part.first.part)
                if part.answer is None and not self._scheduler.is_idle:
                    break
            found.append(self._decision(self._unsent.popleft()))
        return found

    def _take_corrections(self) -> None:
        if self._scheduler.current is self._update:
            return
        self._update = self._scheduler.current
        answers = self._update.answers
        self._answers |= answers
        self.standing = self.standing | {
            number: self.standing[number]._replace(value=a.value, confidence=a.confidence)
            for number, a in answers.items()
            if number in self.standing
        }

    def _is_above_chance(self) -> bool:
        assessment = self._scheduler.current.assessment or self._stored
        return assessment is not None and assessment.above_chance

    def _as_trials(self, trials: list[tuple[np.ndarray, Place]]) -> Trials:
        metadata = pd.DataFrame([place.metadata for _, place in trials])
        return replace(self._pattern, data=np.array([own for own, _ in trials]), metadata=metadata)

    def _weigh(self, part: _Part) -> None:
        self._scheduler.catch_up(part.last.stop)
        decoder = self._scheduler.current.decoder
        if decoder is not part.weighed_by:
            part.weighed = None
            part.weighed_by = decoder
        new = part.trials[len(part.weighed or ()) :]
        if not new or not is_fitted(decoder):
            return
        with collected_warnings() as warnings:
            try:
                weighed, _ = weigh(
                    decoder.state_.model, decoder.state_.session, self._as_trials(new)
                )
                part.weighed = part.weighed + weighed if part.weighed else weighed
            except RuleError as error:
                part.fault = f"a rule failed: {error}"
                part.weighed = None
        for warning in sorted(set(warnings) - self._warned):
            self._warned.add(warning)
            self._notify(warning[:1].upper() + warning[1:])

    def _answer(self, part: _Part) -> Answer | None:
        if part.weighed is None or part.weighed_by is None:
            return None
        self._take_corrections()
        can_adapt = self._delay is not None and not self._update.has_learned
        if can_adapt and part.weighed.is_novel.mean() > 0.5:  # a model of another cap or amplifier
            return None
        state = part.weighed_by.state_
        before = self._context(part.first, part.weighed.implications)
        abduction = part.weighed.abduction(state.model, state.session, before, is_open=True)
        return Answer.of(abduction, len(abduction.probabilities) - 1)

    def _context(self, place: Place, found: Implications) -> np.ndarray:
        """Return the (parts, values) probabilities, without words, of the run's last parts."""
        n_values = found.log_prior.shape[1]
        runs = {number: own.run for number, own in self.standing.items()}
        runs |= {part.first.part: part.first.run for part in self._unsent}
        rows = []
        earlier = [number for number, run in runs.items() if run == place.run]
        for number in earlier[-_CONTEXT_PARTS:]:
            known = self._answers[number].without_words if number in self._answers else ()
            rows.append(known if len(known) == n_values else np.full(n_values, 1 / n_values))
        return np.reshape(rows, (-1, n_values))

    def _decision(self, part: _Part) -> PartDecision:
        number = part.first.part
        answer = part.answer
        label = None
        if answer is None:
            reason = part.fault or self._why_unanswered()
        elif answer.confidence < self._min_confidence:
            reason = f"Below {option('min_confidence', self._min_confidence)}. {answer.reason}"
        else:
            label = answer.value
            stopped = f" It was sure after {len(part.trials)} trials." if part.is_early else ""
            reason = answer.reason + stopped
        now = self._answers.get(number, answer)
        value, confidence = (now.value, now.confidence) if now else (_UNKNOWN, 0.0)
        self.standing = self.standing | {number: Standing(part.first.run, value, confidence, label)}
        return PartDecision(
            time=part.last.time,
            label=label,
            reason=reason,
            probabilities=answer.probabilities if answer else {},
            cue=self._cued(part),
            seconds=round(part.last.time - part.first.time, 6),
            part=number,
            confidence=answer.confidence if answer else 0.0,
            n_trials=len(part.trials),
            text=self.text,
        )

    def _why_unanswered(self) -> str:
        return self._update.messages[-1] if self._update.messages else "it was not learned from"

    def _cued(self, part: _Part) -> Any:
        """Return the one value that the cues' labels leave, if there is one."""
        decoder = self._scheduler.current.decoder
        labels = [place.label for _, place in part.trials]
        if part.answer is None or not is_fitted(decoder):
            return None
        return part.answer.value_fitting(decoder.state_.model.classes.encode(labels))
