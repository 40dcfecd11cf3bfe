"""Setting the threshold and dwell time of self-paced use from a person's own rest."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.special import expit, gammaincinv

from abl_eeg._utils.files import StrPath
from abl_eeg._utils.options import option
from abl_eeg.data.labels import Classes
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.decoder.estimator import AbductiveDecoder
from abl_eeg.live.cues import CueCodes
from abl_eeg.live.decisions import Decision
from abl_eeg.live.learner import paradigm_of
from abl_eeg.live.pacing import SelfPaced, Switch, rest_class
from abl_eeg.live.playback import Tape
from abl_eeg.live.signal_kinds import LIVE_KINDS
from abl_eeg.live.streaming import StreamingDecoder
from abl_eeg.live.windows import trial_span

_CONFIDENCE = 0.9
_DWELL_SECONDS = (0.0, 0.5, 1.0, 1.5, 2.0)
# Thresholds, as parts of the way from chance to 1, from the highest down.
_LEVELS = 2 * expit(np.r_[12:7:-0.5, 7:0.05:-0.1]) - 1
# A command seldom gets beyond this level, so the dwell time grows until the threshold is below it.
_REACHABLE = 0.6
# A command that is stuck at rest starts only once, so it counts again after this long.
_STUCK_SECONDS = 10.0


class RestWindows(NamedTuple):
    """A recording's sliding windows without smoothing, and a mask of those that end at rest."""

    windows: list[Decision]
    is_rest: np.ndarray

    @classmethod
    def of(
        cls,
        windows: list[Decision],
        onsets: Sequence[float],
        response: tuple[float, float] = LIVE_KINDS[MOTOR_IMAGERY.signal].response_seconds,
    ) -> "RestWindows":
        """Take as rest all that could be judged, but for the `response` after each onset."""
        since = np.array([window.time for window in windows])[:, None] - np.array(onsets)
        is_active = ((response[0] <= since) & (since <= response[1])).any(axis=1)
        is_judged = np.array([window.label is not None for window in windows], bool)
        return cls(windows, is_judged & ~is_active)


def fit_self_paced(
    decoder: AbductiveDecoder,
    recordings: Any,
    false_rate: float = 1.0,
    *,
    events: Mapping[Any, str | None] | Sequence[Any] | None = None,
    pace: SelfPaced | None = None,
) -> SelfPaced:
    """Find the threshold and dwell time at which a person's rest gives few false activations.

    The result holds while the cap stays on: give it to a `StreamingDecoder` with
    ``new_session=False``.

    Parameters
    ----------
    decoder : AbductiveDecoder
        Fitted on this person, or adapted to them.
    recordings : path or mne.io.Raw, or a list of them
        Continuous signal of this person. All of it counts as rest, but for the 5 s after each cue
        of another class. It takes at least ``2.3 / false_rate`` minutes of rest.
    false_rate : float
        False activations a minute.
    events : dict or list, optional
        Marker to class, as for `load_epochs`.
    pace : SelfPaced, optional
        Supplies the step and the smoothing.

    Returns
    -------
    SelfPaced
    """
    if not 0 < false_rate < np.inf:
        raise ValueError(f"{option('false_rate')} must be above 0; got {false_rate}.")
    pace = pace or SelfPaced()
    classes = decoder.state_.model.classes
    paradigm = paradigm_of(decoder)
    start, usual_end = LIVE_KINDS[paradigm.signal].response_seconds
    end = max(usual_end, trial_span(decoder)[1] + 1)
    runs = []
    for recording in recordings if isinstance(recordings, list | tuple) else [recordings]:
        tape, codes = _as_tape(recording, events, decoder)
        unsmoothed = SelfPaced(pace.step, smoothing=0)
        with StreamingDecoder(
            decoder, tape.info, self_paced=unsmoothed, learn=False, notify=lambda _: None
        ) as stream:
            windows = stream.push(tape.samples, tape.times)
        cues = [(at, codes[marker]) for at, marker in tape.cues if marker in codes]
        onsets = [at for at, label in cues if label != rest_class(classes)]
        runs.append(RestWindows.of(windows, onsets, (start, end)))
    return pace_for_rate(runs, classes, false_rate, pace, paradigm)


def read_rest(path: StrPath, options: dict[str, Any]) -> Tape:
    """Read a recording that may have the cues in `options["events"]`, other cues, or none."""
    with suppress(ValueError):  # any other cause comes up again below
        return Tape.read(Path(path), options, needs_cues=False)
    others = {name: value for name, value in options.items() if name != "events"}
    return Tape.read(Path(path), others, needs_cues=False)


def _as_tape(recording: Any, events: Any, decoder: AbductiveDecoder) -> tuple[Tape, CueCodes]:
    classes = decoder.state_.model.classes
    if isinstance(recording, mne.io.BaseRaw):
        notes = recording.annotations
        markers = list(zip(notes.onset - recording.first_time, notes.description, strict=True))
        tape = Tape("the raw", recording.info, recording.get_data(), recording.times, markers)
        return tape, CueCodes(events, classes, paradigm_of(decoder))
    options = {"events": events, "kb": decoder.kb_}
    tape = recording if isinstance(recording, Tape) else read_rest(recording, options)
    if tape.span:
        raise ValueError(f"{tape.name} holds cut trials. For rest, give a continuous recording.")
    return tape, CueCodes({name: name for name in tape.cued} or None, classes)


def pace_for_rate(
    runs: Sequence[RestWindows],
    classes: Classes,
    false_rate: float,
    pace: SelfPaced,
    paradigm: Paradigm = MOTOR_IMAGERY,
) -> SelfPaced:
    """Return the shortest dwell time whose threshold is within reach, with that threshold.

    The threshold is the lowest above which the exact one-sided 90% upper confidence limit of a
    Poisson rate stays within `false_rate`. For ``k`` false activations in ``m`` minutes of rest
    that limit is ``chi2.ppf(0.9, 2 * k + 2) / (2 * m)``.
    """
    minutes = sum(run.is_rest.sum() for run in runs) * pace.step / 60
    needed = gammaincinv(1, _CONFIDENCE) / false_rate
    if needed > minutes:
        raise ValueError(
            f"{minutes:.1f} minutes of rest cannot show a rate of {false_rate:g} a minute, which "
            f"takes {needed:.1f}. Record more rest, or allow a higher rate."
        )
    chance = paradigm.class_prior(classes.names).max()
    found = None
    for dwell in _DWELL_SECONDS:
        for level in _LEVELS:
            threshold = round(float(chance + level * (1 - chance)), 6)
            tried = replace(pace, threshold=threshold, dwell=dwell)
            count = sum(
                _false_activations(run, Switch(tried, classes, paradigm), pace.step) for run in runs
            )
            if gammaincinv(count + 1, _CONFIDENCE) / minutes > false_rate:
                break
            found = tried
        if found and found.threshold <= chance + _REACHABLE * (1 - chance):
            break
    if found is None:
        raise ValueError(
            f"no threshold keeps this rest to {false_rate:g} false activations a minute. Check "
            "that it is this person's rest with the same cap, and record trials of a rest class."
        )
    return found


def _false_activations(run: RestWindows, switch: Switch, step: float) -> float:
    states = np.array([(switch.advance(window), switch.is_on) for window in run.windows], bool)
    n_starts, n_on = states.reshape(-1, 2)[run.is_rest].sum(axis=0)
    return float(max(n_starts, n_on * step // _STUCK_SECONDS))
