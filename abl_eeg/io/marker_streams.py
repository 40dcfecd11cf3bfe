"""Markers in the streams of Lab Streaming Layer, whether recorded as XDF or read as they come."""

from collections.abc import Collection, Sequence

import numpy as np

from abl_eeg.data.channels import channel_type
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.io.arrivals import PAUSE_SECONDS
from abl_eeg.io.markers import (
    FEWEST_QUICK_CUES,
    GRAZ_CUES,
    marker_key,
    trigger_codes,
    trigger_readings,
)

Events = list[tuple[int, str]]
"""Each marker's sample and its text."""

# The types of the streams that a live session sends. They tell of cues, but are none.
DECISIONS_TYPE = "Decisions"
PROBABILITIES_TYPE = "Probabilities"
OWN_TYPES = (DECISIONS_TYPE, PROBABILITIES_TYPE)
# A lower rate in Hz may be that of the cues themselves.
_LEAST_HELD_RATE = 1
# This many of a channel's first samples, and of its latest, show how it is to be read.
_KEPT_SAMPLES = 128
# Different markers that follow each other sooner belong to one event, as a trial's start and cue.
_QUICKEST_CUES_SECONDS = 0.05


def is_marker_stream(kind: str, rate: float, is_text: bool) -> bool:
    """Tell a stream of events from a signal, by its type and its stated rate (0 if irregular)."""
    return is_text or (not rate and kind.lower() != "eeg") or channel_type(kind) == "stim"


def declared_marker_rows(
    kind: str, is_text: bool, names: Sequence[str], types: Sequence[str]
) -> list[int]:
    """Return the channels that hold markers by the stream's own description."""
    return [
        row
        for row, words in enumerate(zip(names, types, strict=True))
        if is_text or any(channel_type(word) == "stim" for word in (kind, *words))
    ]


def stream_events(
    values: np.ndarray,
    stamps: np.ndarray | None,
    rate: float,
    is_biosemi: bool = False,
    paradigm: Paradigm = MOTOR_IMAGERY,
) -> dict[str, Events]:
    """Find each marker of a channel once, be it sent as one sample, repeated or held.

    Parameters
    ----------
    values : array of shape (samples,)
        Numbers or text.
    stamps : array of shape (samples,), or None
        In seconds. None stands for a signal's trigger channel, which always holds its value.
    rate : float
        As stated, in Hz; 0 if irregular. Many streams state one and do not keep to it.
    is_biosemi : bool
        As for `trigger_readings`.
    paradigm : Paradigm
        Says how soon a repeated marker is a bounce.

    Returns
    -------
    dict of str to list of (int, str)
        The markers, for each of the `trigger_readings`.
    """
    is_text = values.dtype.kind == "U"
    known = np.arange(len(values)) if is_text else np.flatnonzero(np.isfinite(values))
    if not len(known):
        return {"": []}
    values = values[known]
    steps = np.diff(0 * known if stamps is None else stamps[known])
    held = stamps is None or bool(
        rate >= _LEAST_HELD_RATE and len(steps) and np.quantile(steps, 0.25) <= 1.5 / rate
    )
    readings = {"": values} if is_text else trigger_readings(values, is_biosemi, held)
    found = {}
    for note, codes in readings.items():
        codes = trigger_codes(codes) if held and not is_text else codes
        # Among single events, 0 is a code like any other.
        silent = codes == "" if is_text else (codes == 0) & held
        if not held:
            pause = _bounce_seconds(codes, steps, paradigm)
        elif silent.any():  # then a pause is a dropout, after which the same code is no new one
            pause = np.inf
        else:
            pause = PAUSE_SECONDS
        starts = np.r_[True, (codes[1:] != codes[:-1]) | (steps > pause)] & ~silent
        found[note] = [(int(known[at]), str(codes[at])) for at in np.flatnonzero(starts)]
    return found


def _bounce_seconds(codes: np.ndarray, steps: np.ndarray, paradigm: Paradigm) -> float:
    """Return how soon a repeat is the same marker: much sooner than another code usually comes."""
    longest = paradigm.kind.bounce_seconds
    lasted = np.diff(np.cumsum(steps)[codes[1:] != codes[:-1]])
    if len(lasted) < FEWEST_QUICK_CUES:
        return longest
    # The frequent class comes several times in a row, so it is the rare one that shows the pace.
    pace = float(np.quantile(lasted, 0.25))
    is_quick = _QUICKEST_CUES_SECONDS <= pace < longest
    return pace / 2 if is_quick else longest


class MarkerChannel:
    """Applies `stream_events` to a channel that comes in chunks.

    Parameters
    ----------
    rate : float or None
        As stated, in Hz; 0 if irregular, and None for a signal's trigger channel.
    cues : collection of str, optional
        The keys of the markers that are cues. As in a file, the reading with most of them counts.
    is_biosemi : bool
        As for `trigger_readings`.
    paradigm : Paradigm
        As for `stream_events`.
    """

    def __init__(
        self,
        rate: float | None,
        cues: Collection[str] | None = None,
        is_biosemi: bool = False,
        paradigm: Paradigm = MOTOR_IMAGERY,
    ) -> None:
        self._rate = rate
        self._cues = cues or GRAZ_CUES
        self._is_biosemi = is_biosemi
        self._paradigm = paradigm
        self._values = np.empty(0)
        self._stamps = np.empty(0)
        self._n_read = 0
        self._n_cues: dict[str, int] = {}

    def read(self, values: np.ndarray, stamps: np.ndarray) -> list[tuple[float, str]]:
        """Return the stamp and the text of each marker that starts in these (n,) samples."""
        is_text = values.dtype.kind == "U"
        known = np.full(len(values), True) if is_text else np.isfinite(values)
        if not known.any():
            return []
        values = np.r_[self._values, values[known]] if len(self._values) else values[known]
        stamps = np.r_[self._stamps, stamps[known]]
        timed = None if self._rate is None else stamps
        found = stream_events(values, timed, self._rate or 0, self._is_biosemi, self._paradigm)
        readings = {
            note: [
                (float(stamps[at]), text if is_text else marker_key(text))
                for at, text in events
                if at >= self._n_read
            ]
            for note, events in found.items()
        }
        for note, markers in readings.items():
            n_cues = sum(text in self._cues for _, text in markers)
            self._n_cues[note] = self._n_cues.get(note, 0) + n_cues
        markers = readings[max(reversed(readings), key=self._n_cues.__getitem__)]
        dropped = slice(_KEPT_SAMPLES, -_KEPT_SAMPLES)
        self._values = np.delete(values, dropped)
        self._stamps = np.delete(stamps, dropped)
        # Only the next sample shows whether a first 0 is a code or silence.
        if self._rate and len(values) == 1 and not is_text and markers[0][1] == "0":
            return []
        self._n_read = len(self._values)
        return markers
