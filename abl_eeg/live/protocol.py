"""The plan of an experiment: its timing, runs and cues."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice

from abl_eeg._utils.errors import listing
from abl_eeg._utils.options import if_python, option
from abl_eeg.data.labels import class_key

MOST_TRIALS = 1000
_SHORTEST_WINDOW_SECONDS = 1.0
# Imagery may go on this long after the window without a remark: the decision is shown meanwhile.
_OUTCOME_SECONDS = 1.5


@dataclass(frozen=True)
class Protocol:
    """A cued experiment. Times are in seconds, and by default those of the Graz paradigm.

    Attributes
    ----------
    classes : tuple of str
        Those that are cued. Empty for all of the decoder's.
    runs, trials : int
        The number of runs, and of trials in each.
    feedback : tuple of bool
        Whether the participant sees the decoder's output: one for all runs, or one for each.
    baseline : float
        Rest with open eyes, before the first run.
    cross, beep, cue, imagery : float
        A trial's phases, in order. The beep sounds at the start of its phase. The participant
        imagines from the cue's start to the imagery's end. A phase of 0 s is left out.
    pause : (float, float)
        The shortest and longest time between trials, drawn uniformly.
    run_break : float
        The time between runs.
    seed : int or None
        Sets the order of the cues, and the pauses.
    """

    classes: tuple[str, ...] = ()
    runs: int = 2
    trials: int = 20
    feedback: tuple[bool, ...] = (True,)
    baseline: float = 20.0
    cross: float = 2.0
    beep: float = 1.0
    cue: float = 1.25
    imagery: float = 3.75
    pause: tuple[float, float] = (1.5, 3.5)
    run_break: float = 60.0
    seed: int | None = None

    @property
    def task_seconds(self) -> float:
        """How long the participant imagines, from the cue on."""
        return self.cue + self.imagery

    @property
    def trial_seconds(self) -> float:
        """The mean time from one cue to the next."""
        return self.cross + self.beep + self.task_seconds + sum(self.pause) / 2

    def has_feedback(self, run: int) -> bool:
        """Tell whether a run, counted from 0, has feedback."""
        return self.feedback[run % len(self.feedback)]

    def completed(self, classes: Sequence[str]) -> "Protocol":
        """Return a copy that cues these classes, with a new seed unless it has one."""
        seed = random.SystemRandom().randrange(10**6) if self.seed is None else self.seed
        return replace(self, classes=tuple(classes), seed=seed)

    def schedule(self) -> list[list[tuple[str, float]]]:
        """Return each run's trials, as the class to cue and the pause that follows.

        Counts of the classes differ by at most one, in each run and over all. A run is shuffled as
        a whole, so that no cue gives the next away.
        """
        # Only `random()` is promised to give the same numbers in every version of Python.
        draw = random.Random(self.seed).random
        classes = cycle(self.classes)
        shortest, longest = self.pause
        return [
            [
                (name, shortest + draw() * (longest - shortest))
                for name in sorted(islice(classes, self.trials), key=lambda _: draw())
            ]
            for _ in range(self.runs)
        ]


def with_cued_classes(protocol: Protocol, available: list[str]) -> Protocol:
    """Complete a protocol, in the spelling of the classes that the session can cue."""
    by_key = {class_key(name): name for name in available}
    if lacking := [name for name in protocol.classes if class_key(name) not in by_key]:
        decoder = if_python("the decoder's classes", f"{option('model')}, {option('classes')}")
        raise ValueError(
            f"the protocol's classes include {listing(lacking)}, but this session has "
            f"{listing(available)}. Change classes in the protocol, or {decoder} or "
            f"{option('events')}."
        )
    return protocol.completed([by_key[class_key(name)] for name in protocol.classes] or available)


def reconcile(
    protocol: Protocol, tmin: float, tmax: float, is_fixed: bool, notify: Callable[[str], None]
) -> tuple[Protocol, float]:
    """Return a protocol and a `tmax` such that the decoder's window ends within the imagery.

    The window gives way, unless it `is_fixed` by a model or by the user.
    """
    seconds = protocol.task_seconds
    lasts = f"The protocol's cue and imagery last {seconds:g} s"
    if seconds > tmax + _OUTCOME_SECONDS:
        advice = ""
        if not is_fixed:
            longer = if_python(f"tmax={seconds:g}", option("tmax", f"{seconds:g}"))
            advice = f" To decode all of it, give {longer}."
        notify(f"{lasts}, and the decoder reads up to {tmax:g} s.{advice}")
    if seconds >= tmax - 0.01:  # a model's window is rounded to its samples
        return protocol, tmax
    if is_fixed or seconds - tmin < _SHORTEST_WINDOW_SECONDS:
        imagery = round(tmax - protocol.cue, 3)
        notify(f"{lasts}, but the decoder reads up to {tmax:g} s. So imagery is {imagery:g} s.")
        return replace(protocol, imagery=imagery), tmax
    notify(f"{lasts}, so the decoder reads up to then, not {tmax:g} s.")
    return protocol, seconds
