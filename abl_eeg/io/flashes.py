"""A speller's flashes among markers, recorded or as they come, and their selections."""

import math
import re
import statistics
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from abl_eeg._utils.options import option
from abl_eeg.data.labels import UNLABELLED, class_key, names_a_class
from abl_eeg.data.paradigm import SIGNAL_KINDS, Paradigm
from abl_eeg.io.markers import marker_key
from abl_eeg.rules.engine.terms import Code
from abl_eeg.rules.program import Program

RUN = "run"
SELECTION = "selection"
STIMULUS = "stimulus"
REPETITION = "repetition"
COLUMNS = (RUN, SELECTION, REPETITION, STIMULUS)
"""The metadata of a flash."""

SAME_MOMENT = SIGNAL_KINDS["waveform"].bounce_seconds
_FLASH_TAGS = ("flash", "stim", STIMULUS, UNLABELLED)
_BOUNDARY = re.compile(r"(?:(?:new|start|end)[ _/-])?(run|selection)(?:[ _/=:-].*|\d*)")
# The least pause in seconds and in usual intervals, after whole repetitions and within one, where
# it may be lost markers. The first is over before the last flash's response.
_PAUSE_AFTER = (0.75, 3)
_PAUSE_WITHIN = (1.0, 5)
_INTERVALS_KEPT = 25


def grid_codes(program: Program) -> list[Any] | None:
    """Return the stimuli of `lights/2`; None unless hidden values read stimuli and selections."""
    if not {SELECTION, STIMULUS} <= program.hidden_columns:
        return None
    if not program.graph.clauses_of("lights", 2):
        return []
    return list(program.run("abl_hidden:arguments", 1, Code("lights(_,_)")))


def as_value(text: object) -> Any:
    """Return a marker or a cell as a table should hold it: a whole number as one."""
    key = marker_key(text)
    return int(key) if key.lstrip("-").isdecimal() else text


def flash_marker(stimulus: object, label: str) -> str:
    """Return a marker that needs no `events` to be read."""
    return f"{'flash' if label == UNLABELLED else label}/{as_value(stimulus)}"


@dataclass(frozen=True)
class Meaning:
    """What a marker says: any of a flash's stimulus and class, or that a run or selection ends."""

    stimulus: Any = None
    label: str = UNLABELLED
    boundary: str | None = None


class FlashCodes:
    """Reads markers such as "3", "flash/3", "target/3", "target", "selection" and "run".

    `events` translates markers into these. Those that it lists without a class are stimuli.
    """

    def __init__(
        self, grid: Sequence[Any], events: Mapping[str, str] | None, paradigm: Paradigm
    ) -> None:
        self._events = events or {}
        self.paradigm = paradigm
        self._grid = {marker_key(code): code for code in grid}
        listed = [key for key, name in self._events.items() if name == UNLABELLED]
        self._bare = set(listed or self._grid)
        self.stimuli = [self._stimulus(key) for key in listed or self._grid]

    def __getitem__(self, marker: object) -> Meaning:
        key = marker_key(marker)
        if self._events.get(key, UNLABELLED) != UNLABELLED:
            return self._meaning(marker_key(self._events[key]), is_named=True)
        return self._meaning(key, is_named=key in self._bare)

    def _meaning(self, key: str, is_named: bool) -> Meaning:
        if is_named and key in self._grid:
            return Meaning(self._grid[key])
        if boundary := _BOUNDARY.fullmatch(key):
            return Meaning(boundary=boundary[1])
        tags = key.split("/")
        classes = [tag for tag in tags if names_a_class(tag, self.paradigm)]
        label = self._class(classes[0]) if len(classes) == 1 else UNLABELLED
        rest = [tag for tag in tags if tag not in classes and tag not in _FLASH_TAGS]
        code = marker_key("/".join(rest))
        # Beside a class, a word may be any note. A number that the grid lacks is for it to refuse.
        is_tagged = len(rest) < len(tags) and (code in self._grid or code.isdecimal())
        return Meaning(self._stimulus(code) if code and (is_named or is_tagged) else None, label)

    def _stimulus(self, key: str) -> Any:
        return self._grid.get(key, as_value(key))

    def _class(self, tag: str) -> str:
        known = [*self.paradigm.named_classes, *self.paradigm.standard_classes]
        return next((name for name in known if class_key(name) == class_key(tag)), tag)


@dataclass(eq=False)
class Flash:
    """One flash. `ends_repetition` is true of one in as many as there are stimuli."""

    time: float
    label: str
    run: int
    selection: int
    repetition: int
    stimulus: Any
    ends_repetition: bool = False

    @property
    def metadata(self) -> dict[str, Any]:
        """Its row of the trials' metadata."""
        return {column: getattr(self, column) for column in COLUMNS}


@dataclass(frozen=True)
class Parting:
    """What ends a selection, beside a marker: seconds without a flash, and so many repetitions."""

    pause: float | None = None
    repetitions: int | None = None

    def __post_init__(self) -> None:
        pause, repetitions = self.pause, self.repetitions
        if pause is not None and not (isinstance(pause, Real) and pause > 0):
            raise ValueError(f"{option('pause')} must be a number of seconds above 0; got {pause}.")
        if repetitions is not None and not (isinstance(repetitions, Integral) and repetitions > 0):
            raise ValueError(
                f"{option('repetitions')} must be a whole number above 0; got {repetitions}."
            )

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def completed(self, earlier: Mapping[str, Any]) -> "Parting":
        """Return these options or, if none is set, those among a model's `earlier` ones."""
        return self if self.given else Parting(earlier.get("pause"), earlier.get("repetitions"))

    def refuse_if_given(self) -> None:
        """Raise where there are no flashes to part."""
        for name in self.given:
            raise ValueError(
                f"{option(name)} parts the flashes of a speller. Give its rules and grid with "
                f"{option('kb')}, or drop it."
            )


class Selections:
    """Places flashes in their selections. It looks only back, so a stream is read as its file is.

    The selections are numbered from `first`.
    """

    def __init__(self, n_stimuli: int, parting: Parting, first: int = 0) -> None:
        self._n_stimuli = n_stimuli
        self._parting = parting
        self._number = first
        self._run = 0
        self._counts: Counter[Any] = Counter()
        self._intervals: deque[float] = deque(maxlen=_INTERVALS_KEPT)
        self._last: Flash | None = None
        self._label = (-math.inf, UNLABELLED)

    def add(self, time: float, meaning: Meaning) -> Flash | None:
        """Take the next marker, and return the flash that it is, if it is a new one."""
        last = self._last
        is_at_last = last is not None and abs(time - last.time) < SAME_MOMENT
        if meaning.boundary:
            self._end()
            if meaning.boundary == RUN and last and last.run == self._run:
                self._run += 1
            return None
        if last and is_at_last and meaning.stimulus in (None, last.stimulus):
            last.label = meaning.label if last.label == UNLABELLED else last.label
            return None
        if meaning.label != UNLABELLED:
            self._label = time, meaning.label
        if meaning.stimulus is None:
            return None

        is_too_many = self._counts[meaning.stimulus] == self._parting.repetitions
        if last and (is_too_many or abs(time - last.time) > self._pause()):
            self._end()
        if last and self._counts:
            self._intervals.append(time - last.time)
        label = self._label[1] if abs(time - self._label[0]) < SAME_MOMENT else UNLABELLED
        self._label = (-math.inf, UNLABELLED)
        repetition = self._counts[meaning.stimulus]
        self._last = Flash(time, label, self._run, self._number, repetition, meaning.stimulus)
        self._counts[meaning.stimulus] += 1
        self._last.ends_repetition = self._counts.total() % max(self._n_stimuli, 1) == 0
        if self._is_whole() and repetition + 1 == self._parting.repetitions:
            self._end()
        return self._last

    def has_ended(self, selection: int, now: float) -> bool:
        """Tell whether a selection is over, if all markers up to a time have been added."""
        if selection < self._number or self._last is None:
            return True
        return now - self._last.time > self._pause()

    def _end(self) -> None:
        if self._counts:
            self._number += 1
        self._counts.clear()

    def _is_whole(self) -> bool:
        return len(self._counts) >= self._n_stimuli and len(set(self._counts.values())) == 1

    def _pause(self) -> float:
        if self._parting.pause:
            return self._parting.pause
        if not self._intervals:
            return math.inf
        seconds, intervals = _PAUSE_AFTER if self._is_whole() else _PAUSE_WITHIN
        return max(seconds, intervals * statistics.median(self._intervals))
