"""Chunks of samples and markers in, decisions out."""

import copy
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import Any

import mne
import numpy as np

from abl_eeg._utils.options import if_python, option
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.inspection.assessment import Assessment
from abl_eeg.io.arrivals import JITTER_SECONDS
from abl_eeg.io.flashes import Parting
from abl_eeg.live.batches import TrialBatches
from abl_eeg.live.buffer import SampleBuffer
from abl_eeg.live.bursts import HISTORY_SECONDS
from abl_eeg.live.classifier import WindowClassifier
from abl_eeg.live.clocks import MarkerClock
from abl_eeg.live.cues import CueCodes, CueTracker, Trial, classes_of
from abl_eeg.live.decisions import Decision
from abl_eeg.live.faults import FaultDetector, dead_channels
from abl_eeg.live.flashes import FlashTracker, flash_codes, next_selection
from abl_eeg.live.learner import OnlineLearner, is_fitted, paradigm_of
from abl_eeg.live.pacing import SelfPaced, Switch
from abl_eeg.live.partial_trials import Looks
from abl_eeg.live.parts import PartDecider, Standing
from abl_eeg.live.scheduler import UpdateScheduler
from abl_eeg.live.signal_kinds import LIVE_KINDS
from abl_eeg.live.windows import Window, channel_mask, noise_trial, used_channels, with_noted_events
from abl_eeg.rules.knowledge import Rules

# A trial's update takes effect this long after its end, however quickly it was computed.
_LEARNING_SECONDS = 1.0
# A marker may come this long after its trial has ended.
_LATE_MARKER_SECONDS = 10.0
# Self-paced and without cues, this many windows in a row show a session's usual signal. After that
# one now and then follows its drift; more would crowd the cued trials out of the replay buffer.
_INITIAL_UPDATES = 24
_UNCUED_SECONDS = 20.0
# Other work is done only if no decision is due within this long.
_SPARE_SECONDS = 0.1


class StreamingDecoder:
    """Decode a signal as it arrives, and learn from each trial after deciding on it.

    With a speller's rules the cues are its flashes, as for `load_epochs`. Each selection then gets
    one `PartDecision`, and is learned from as a whole. `n_labelled` counts selections.

    Parameters
    ----------
    decoder : AbductiveDecoder
        Unfitted, to start from the rules alone; or fitted or loaded. It is not changed.
    info : mne.Info
        The stream's channels and rate. Channels in ``info["bads"]`` are left out.
    events : dict or list, optional
        Marker to class, as for `load_epochs`. By default the cues are the markers that are class
        names, "unlabelled" or Graz codes.
    tmin, tmax : float, optional
        The window in seconds from the cue, both ends included. By default the fitted decoder's, or
        the rules' trial_window, or 0 to 4. Sliding windows have the same length.
    self_paced : SelfPaced, optional
        Decide on sliding windows. Cues then only supply labels to learn from.
    min_confidence : float, optional
        A cued trial whose likeliest class is less probable gets no decision. By default as for
        `AbductiveDecoder.decide`.
    learn : bool
        False keeps a fitted decoder as it is.
    n_labelled : int, optional
        Learn the labels of only this many cues, and from later trials without.
    new_session : bool
        False if the stream goes on with the session that the decoder last learned from.
    realtime : bool
        Learn in a process of its own, and never wait for it. Only for a stream that runs in real
        time: its decisions are the same as long as each trial is learned within a second.
    notify : callable, optional
        Takes each message for the user. By default they are logged as warnings.
    stop_at : float, optional
        Decide on a cued trial as soon as a class is this probable, which is checked five times a
        second. The whole trial is still learned from. A selection is checked after each repetition,
        but not while the decoder may be guessing. Its later flashes are ignored.
    feedback : float, optional
        Seconds between interim decisions, with ``final=False``, from each cue to its decision.
    pause, repetitions : float and int, optional
        What ends a speller's selection, as for `load_epochs`.
    """

    def __init__(
        self,
        decoder: AbductiveDecoder,
        info: mne.Info,
        *,
        events: Mapping[Any, str | None] | Sequence[Any] | None = None,
        tmin: float | None = None,
        tmax: float | None = None,
        self_paced: SelfPaced | None = None,
        min_confidence: float | None = None,
        learn: bool = True,
        n_labelled: int | None = None,
        new_session: bool = True,
        realtime: bool = False,
        notify: Callable[[str], None] | None = None,
        stop_at: float | None = None,
        feedback: float | None = None,
        pause: float | None = None,
        repetitions: int | None = None,
    ) -> None:
        if not learn and not is_fitted(decoder):
            advice = if_python("Fit or load one.", f"Give a model ({option('model')}).")
            raise ValueError(f"a decoder that may not learn must be fitted. {advice}")
        if not 0 <= (min_confidence or 0) <= 1 or (n_labelled or 0) < 0:
            raise ValueError(
                f"{option('min_confidence')} must lie from 0 to 1, and {option('n_labelled')} be 0 "
                "or more."
            )
        self._notify = notify or logging.getLogger(__package__).warning
        self._pattern = pattern = noise_trial(decoder, info, tmin, tmax)
        self._n_times = pattern.data.shape[2]
        paradigm = paradigm_of(decoder)
        flashes = flash_codes(decoder, events)
        parting = Parting(pause, repetitions)
        if flashes is None:
            parting.refuse_if_given()
        elif is_fitted(decoder):
            parting = parting.completed(decoder.reading_.options)
        classes = classes_of(decoder, None if flashes else events)
        if not is_fitted(decoder) and decoder.classes is None:
            decoder = copy.copy(decoder).set_params(classes=classes.as_declared)
        if self_paced and (stop_at, feedback) != (None, None):
            raise ValueError(
                f"{option('stop_at')} and {option('feedback')} are for cued trials. Drop them, or "
                f"{option('self_paced')}."
            )
        trial_stop_at = None if flashes else stop_at
        _check_sustained(paradigm, self_paced=self_paced, stop_at=trial_stop_at, feedback=feedback)
        if flashes and stop_at is not None and not 0 < stop_at <= 1:
            raise ValueError(f"{option('stop_at')} must lie between 0 and 1; got {stop_at}.")
        prior = paradigm.class_prior(classes.names)
        self._looks = Looks(pattern, float(prior.max()), trial_stop_at, feedback)
        self._learns = learn
        self._labels_left = np.inf if n_labelled is None else n_labelled
        self._initial_updates_left = (
            _INITIAL_UPDATES if new_session or not is_fitted(decoder) else 0
        )
        self._switch = Switch(self_paced, classes, paradigm) if self_paced else None
        self._step = self._samples(self_paced.step) if self_paced else 0
        self._classifier = WindowClassifier(
            pattern,
            dict(zip(classes.values, prior.tolist(), strict=True)),
            0.0 if self_paced else min_confidence,
            self._notify,
        )
        self._clock = MarkerClock(self._notify)
        self._flashes = None
        self._cues: CueTracker
        if flashes:
            first = 0 if new_session else next_selection(decoder)
            self._flashes = FlashTracker(flashes, classes, parting, first, pattern, self._notify)
            self._cues = self._flashes
        else:
            codes = CueCodes(events, classes, paradigm)
            bounce = paradigm.kind.bounce_seconds
            self._cues = CueTracker(codes, pattern, self._looks.lengths, bounce, self._notify)
        past = self._samples(_LATE_MARKER_SECONDS + HISTORY_SECONDS + abs(pattern.tmin))
        self._buffer = SampleBuffer(len(pattern.ch_names), self._n_times + past)
        self._fault_detector = FaultDetector(
            pattern.sfreq,
            pattern.ch_names,
            used_channels(decoder, pattern),
            self._notify,
            needed=self._rule_channels,
        )
        # These count samples since the start, so that chunking changes nothing.
        self._next_window = self._next_uncued = self._n_times
        self._next_inspection = self._samples(1)
        self._clock_set_at = 0
        self._last_time = -np.inf
        self._closed = False
        noted = with_noted_events(pattern, events)
        example = None if self._flashes is None else self._flashes.example()
        learner = OnlineLearner(decoder, noted, new_session, example)
        self._scheduler = UpdateScheduler(learner, realtime and learn, self._notify)
        interval = round(LIVE_KINDS[paradigm.signal].batch_seconds * pattern.sfreq)
        self._batches = TrialBatches(interval, self._submit)
        self._parts = PartDecider(
            self._scheduler,
            noted,
            delay=self._samples(_LEARNING_SECONDS) if learn else None,
            n_labelled=self._labels_left,
            stop_at=stop_at if flashes else None,
            min_confidence=min_confidence,
            notify=self._notify,
        )

    def __enter__(self) -> "StreamingDecoder":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def decoder(self) -> AbductiveDecoder:
        """The decoder that now decides. After `close` it has learned from every trial."""
        return self._scheduler.current.decoder

    @property
    def assessment(self) -> Assessment | None:
        """That decoder's `assess()`, or None until it has learned from this stream."""
        return self._scheduler.current.assessment

    @property
    def text(self) -> str:
        """A speller's symbols so far, with the corrections that learning has made."""
        return self._parts.text

    @property
    def standing(self) -> Mapping[int, Standing]:
        """By selection, its `run`, its present `value` and `confidence`, and what was `decided`."""
        return self._parts.standing

    def push(
        self,
        samples: np.ndarray,
        times: np.ndarray | None = None,
        markers: Iterable[tuple[float, Any]] = (),
    ) -> list[Decision]:
        """Take the next chunk, and return a decision for each window that it completes.

        Parameters
        ----------
        samples : array, shape (channels, n)
            Unfiltered, in any unit. `n` may be 0.
        times : array, shape (n,), optional
            Each sample's time stamp in seconds, by which lost samples are noticed. By default
            samples follow each other evenly, from 0 s.
        markers : list of (float, marker)
            Each marker's time on that clock, and its text or number. It may come early, or up to
            10 s after its trial's end. Markers that are clearly on another clock are placed by
            when they are pushed, with a message.

        Returns
        -------
        list of Decision
        """
        samples, times = self._checked(samples, times)
        markers = [(float(time), marker) for time, marker in markers]
        if not np.isfinite([time for time, _ in markers]).all():
            raise ValueError(
                "a marker's time is NaN or infinite. Give seconds, as for the samples."
            )
        markers = self._clock.corrected(markers, times)
        if self._flashes is not None:  # several streams may bring them, and their order counts
            markers.sort(key=itemgetter(0))
        for time, marker in markers:
            self._cues.add(time, marker)
        set_back = np.flatnonzero(np.diff(times, prepend=self._last_time) < -JITTER_SECONDS)
        edges = {0, *range(0, len(times), self._n_times), *set_back.tolist()}
        decisions = []
        for start, stop in pairwise([*sorted(edges), len(times)]):
            if start in set_back:
                self._clock_set_at = self._buffer.count
            self._buffer.append(samples[:, start:stop], times[start:stop])
            self._cues.place(self._buffer, self._clock_set_at)
            if self._flashes is not None and stop > start:
                self._flashes.follow(float(times[stop - 1]))
            decisions += self._complete_windows()
            decisions += self._complete_parts()
            self._batches.release(self._buffer.count)
            self._inspect()
        self._last_time = times[-1] if len(times) else self._last_time
        if not decisions and self._has_spare_time():
            self._scheduler.use_spare_time(self._buffer.count)
        return decisions

    def flush(self) -> list[Decision]:
        """Decide on a speller's last selection, if the signal has ended before a pause could."""
        for part in self._parts.open_parts:
            self._parts.end(part)
        return [*self._parts.decisions(wait=True)]

    def reload_rules(self, kb: Rules = None) -> None:
        """Read the rule files again, or take `kb`, and keep what has been learned.

        The outcome comes as a message during a later `push`. After a faulty edit the old rules
        stay. After one that changes the bands, the last 60 trials are learned from afresh.
        """
        self._scheduler.request(self._buffer.count, "reload_rules", kb)

    def close(self) -> None:
        """Finish learning, and end the process that it took."""
        for time, marker in self._clock.held():
            self._cues.add(time, marker)
        if not self._closed and len(self._cues):
            self._notify(f"The stream ended before {len(self._cues)} of its trials did.")
        self._closed = True
        self._batches.release()
        self._scheduler.finish()
        self._parts.decisions()  # takes the last corrections

    def _samples(self, seconds: float) -> int:
        return max(1, round(seconds * self._pattern.sfreq))

    def _rule_channels(self) -> np.ndarray:
        """Return a mask of the channels that the present rules read; all if they read none."""
        names = self._scheduler.current.rule_channels or self._pattern.ch_names
        return channel_mask(self._pattern, names)

    def _checked(self, samples: Any, times: Any) -> tuple[np.ndarray, np.ndarray]:
        if self._closed:
            raise ValueError("this stream is closed. Start another with its decoder.")
        samples = np.asarray(samples, float)
        n_channels = len(self._pattern.ch_names)
        if samples.ndim != 2 or len(samples) != n_channels:
            raise ValueError(
                f"samples must have the shape ({n_channels} channels, n); got {samples.shape}. "
                "Transpose a chunk that has a row for each sample."
            )
        if times is None:
            times = (self._buffer.count + np.arange(samples.shape[1])) / self._pattern.sfreq
        times = np.asarray(times, float)
        if times.shape != samples.shape[1:] or not np.isfinite(times).all():
            raise ValueError(
                f"times must hold a finite stamp for each of the {samples.shape[1]} samples."
            )
        return samples, times

    def _next_stop(self, trial: Trial) -> int:
        """Return the sample count at which a trial is next decoded."""
        return trial.stop - self._n_times + trial.looks[0] if trial.looks else trial.stop

    def _next_stops(self) -> tuple[float, float]:
        """Return the sample counts at which a trial, and a sliding window, are next decoded."""
        trial = min(map(self._next_stop, self._cues.trials), default=np.inf)
        return trial, self._next_window if self._switch else np.inf

    def _has_spare_time(self) -> bool:
        needed = min(self._samples(_SPARE_SECONDS), (self._step or self._looks.step) / 2)
        return min(self._next_stops()) - self._buffer.count >= needed

    def _complete_windows(self) -> list[Decision]:
        decisions = []
        while min(self._next_stops()) <= self._buffer.count:
            trial_stop, window_stop = self._next_stops()
            if self._switch and window_stop <= trial_stop:
                decisions.append(self._switch.follow(self._end_window()))
            else:
                trial = min(self._cues.trials, key=self._next_stop)
                decisions += self._look_at(trial) if trial.looks else self._end_trial(trial)
        return decisions

    def _complete_parts(self) -> list[Decision]:
        if self._flashes is None:
            return []
        for part in filter(self._flashes.is_complete, self._parts.open_parts):
            self._parts.end(part)
        return [*self._parts.decisions()]

    def _end_window(self) -> Decision:
        stop = self._next_window
        self._next_window = self._next_window + self._step
        window = self._window(stop - self._n_times, stop)
        decision = self._decide(window)
        if not window.fault and stop >= self._next_uncued:
            self._request_update(window, None)
            pause = self._samples(_UNCUED_SECONDS) if self._initial_updates_left <= 0 else 0
            self._next_uncued = stop + max(pause, self._n_times)
        return decision

    def _look_at(self, trial: Trial) -> list[Decision]:
        """Decode a trial before its end, for feedback or for an early decision."""
        stop = self._next_stop(trial)
        length = trial.looks.pop(0)
        self._catch_up(stop)
        if trial.fault or self._classifier.seen_fraction(self.decoder, length):
            decision = self._decide(self._window(stop - length, stop, trial.fault))
        else:
            time = float(self._buffer.between(stop - 1, stop)[1][0])
            decision = self._classifier.undecided(time, "too little of the trial is known")
        seconds = self._looks.seconds(length)
        decision = replace(decision, cue=trial.label, seconds=seconds)
        if self._looks.stops(length, decision):
            trial.looks = []
            trial.is_decided = True
            return [replace(decision, reason=f"{decision.reason}, after {seconds:.1f} s")]
        if self._looks.gives_feedback(length):
            return [replace(decision, final=False)]
        return []

    def _end_trial(self, trial: Trial) -> list[Decision]:
        self._cues.trials.remove(trial)
        window = self._window(trial.stop - self._n_times, trial.stop, trial.fault)
        if self._flashes is not None:
            self._parts.add(self._flashes.place_of(trial), window)
            return self._complete_parts()
        decisions = []
        if not (self._switch or trial.is_decided):
            seconds = self._looks.seconds(self._n_times)
            decisions.append(replace(self._decide(window), cue=trial.label, seconds=seconds))
        if not window.fault:
            self._request_update(window, trial.label if self._labels_left > 0 else None)
            if trial.label is not None:
                self._labels_left -= 1
        self._next_uncued = trial.stop + self._samples(_UNCUED_SECONDS)
        return decisions

    def _with_history(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return some samples, and their stamps after those of the seconds before."""
        times = self._buffer.between(start - self._samples(HISTORY_SECONDS), stop)[1]
        return self._buffer.between(start, stop)[0], times

    def _window(self, start: int, stop: int, fault: str | None = None) -> Window:
        """Return the samples from number `start` up to `stop`, with dead channels at 0."""
        samples, times = self._with_history(start, stop)
        fault = fault or self._fault_detector.fault(samples, times)
        samples = np.where(dead_channels(samples)[:, None], 0, samples)
        return Window(samples, stop, float(times[-1]), fault)

    def _decide(self, window: Window) -> Decision:
        if window.fault:
            return Decision(window.time, None, window.fault)
        self._catch_up(window.stop)
        return self._classifier.decide(self.decoder, window.samples, window.time)

    def _request_update(self, window: Window, label: Any) -> None:
        if self._learns:
            self._initial_updates_left -= 1
            self._batches.add(window.stop, window.samples, label)

    def _submit(self, count: int, signals: np.ndarray, labels: list[Any]) -> None:
        self._scheduler.request(count + self._samples(_LEARNING_SECONDS), "learn", signals, labels)

    def _catch_up(self, count: int) -> None:
        self._batches.release(count)
        self._scheduler.catch_up(count)

    def _inspect(self) -> None:
        while self._next_inspection <= self._buffer.count:
            stop = self._next_inspection
            self._fault_detector.report(*self._with_history(stop - self._samples(1), stop))
            self._next_inspection += self._samples(0.5)


def _check_sustained(paradigm: Paradigm, **options: Any) -> None:
    """Refuse the options that decode something other than a whole cued trial, where none can."""
    given = [name for name, value in options.items() if value is not None]
    if given and not LIVE_KINDS[paradigm.signal].is_sustained:
        raise ValueError(
            f"under signal({paradigm.signal}) only a whole trial from its cue shows "
            f"{paradigm.kind.activity}. Drop {option(given[0])}."
        )
