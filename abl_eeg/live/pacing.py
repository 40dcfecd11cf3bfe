"""Self-paced use: from each window's probabilities to commands and rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abl_eeg._utils.options import option
from abl_eeg.data.labels import Classes, class_key
from abl_eeg.data.paradigm import MOTOR_IMAGERY, Paradigm
from abl_eeg.live.decisions import Decision

_REST = "rest"


@dataclass(frozen=True)
class SelfPaced:
    """How to decide on sliding windows, without cues.

    Parameters
    ----------
    step : float
        Seconds from one window to the next.
    smoothing : float
        The time constant in seconds of the probabilities' running mean; 0 for none.
    threshold : float
        The smoothed probability at which a class becomes a command. The command lasts until that
        has fallen half of the way back to chance. All other time is rest.
    dwell : float
        Seconds for which the probability must stay at the threshold before the command starts.
    """

    step: float = 0.25
    smoothing: float = 0.5
    threshold: float = 0.7
    dwell: float = 0.0

    def __post_init__(self) -> None:
        if not (
            0 < self.step < np.inf and all(0 <= s < np.inf for s in (self.smoothing, self.dwell))
        ):
            raise ValueError(
                f"{option('step')} must be above 0 s, and {option('smoothing')} and "
                f"{option('dwell')} 0 s or more; got {self.step}, {self.smoothing} and "
                f"{self.dwell}."
            )


def rest_class(classes: Classes) -> Any:
    """Return the class that means rest, or the word if there is none."""
    named = zip(classes.values, map(class_key, classes.names), strict=True)
    return next((value for value, name in named if name == _REST), _REST)


class Switch:
    """Exponential smoothing of the windows' probabilities, thresholded with hysteresis.

    With ``a = exp(-step / smoothing)``, each window gives ``s = a * s + (1 - a) * p``. A command
    starts once ``s >= threshold`` has held for the dwell time, and ends below
    ``(threshold + chance) / 2``.
    """

    def __init__(
        self, pace: SelfPaced, classes: Classes, paradigm: Paradigm = MOTOR_IMAGERY
    ) -> None:
        prior = paradigm.class_prior(classes.names)
        self._prior = dict(zip(classes.values, prior.tolist(), strict=True))
        self._chance = float(prior.max())
        if not self._chance < pace.threshold < 1:
            raise ValueError(
                f"{option('threshold')} must lie between chance ({self._chance:.2f}) and 1; "
                f"got {pace.threshold}."
            )
        self._pace = pace
        self._rest = rest_class(classes)
        self._n_dwelt = round(pace.dwell / pace.step)
        self._commands = [name for name in classes.values if name != self._rest]
        self._decay = float(np.exp(-pace.step / pace.smoothing)) if pace.smoothing else 0.0
        self._reset()

    def _reset(self) -> None:
        self._smoothed = dict(self._prior)
        self._state = self._rest
        self._candidate = None
        self._n_above = 0

    @property
    def is_on(self) -> bool:
        """Whether a command is being given."""
        return self._state != self._rest

    def advance(self, window: Decision) -> bool:
        """Take one more window, and tell if a command starts. One without a decision ends any."""
        if window.label is None:
            self._reset()
            return False
        self._smoothed = smoothed = {
            name: self._decay * before + (1 - self._decay) * window.probabilities[name]
            for name, before in self._smoothed.items()
        }
        before = self._state
        threshold = self._pace.threshold
        best = max(self._commands, key=smoothed.__getitem__)
        held = self._n_above if best == self._candidate else 0
        self._candidate = best
        self._n_above = held + 1 if smoothed[best] >= threshold else 0
        if self._n_above > self._n_dwelt:
            self._state = best
        elif self.is_on and smoothed[before] < (threshold + self._chance) / 2:
            self._state = self._rest
        return self.is_on and self._state != before

    def follow(self, window: Decision) -> Decision:
        """Return the state after one more window."""
        activation = self.advance(window)
        if window.label is None:
            return window
        if self.is_on:
            why = f"{self._state} stands at {self._smoothed[self._state]:.0%}"
        elif self._n_above:
            why = f"{self._candidate} has not yet lasted {self._pace.dwell:g} s"
        else:
            why = f"no command reaches {self._pace.threshold:.0%}"
        return replace(
            window,
            label=self._state,
            reason=f"{why}; this window: {window.reason}",
            probabilities=dict(self._smoothed),
            activation=activation,
        )
