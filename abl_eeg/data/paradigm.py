"""The paradigm of an experiment: its kind of signal, its trials, and how its classes come."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SignalKind:
    """What one kind of signal implies for cues, trials and the names of classes.

    Attributes
    ----------
    activity : str
        What messages call the brain's response.
    bounce_seconds : float
        The same cue again within this time is a bounce of its trigger, not another trial.
    pools_overlapping_trials : bool
        Whether trials that share samples count as one piece of evidence.
    class_spellings : mapping of str to tuple of str
        The standard classes, and the other names that recordings give them.
    default_classes : tuple of str
        Those of a session in which nothing names any.
    """

    activity: str
    bounce_seconds: float
    pools_overlapping_trials: bool
    class_spellings: Mapping[str, tuple[str, ...]]
    default_classes: tuple[str, ...]


SIGNAL_KINDS = {
    "power": SignalKind(
        activity="imagery",
        bounce_seconds=0.5,
        pools_overlapping_trials=True,
        class_spellings={
            "left_hand": ("left", "l", "lh", "left_fist", "hand_left", "fist_left"),
            "right_hand": ("right", "r", "rh", "right_fist", "hand_right", "fist_right"),
            "both_hands": ("hands", "fists", "both_fists", "both_hand", "both_fist"),
            "feet": ("foot", "both_feet"),
            "tongue": (),
            "rest": ("idle", "resting", "relax"),
        },
        default_classes=("left_hand", "right_hand"),
    ),
}


@dataclass(frozen=True)
class Paradigm:
    """What the package assumes of an experiment. The defaults are those of motor imagery.

    A layer that differs by the kind of signal keeps one table with an entry for each `signal`.

    Attributes
    ----------
    signal : {"power"}
        What tells the classes apart: here, changes in the power of rhythms.
    trial_window : (float, float)
        The default cut, in seconds from the cue.
    class_order : {"shuffled"}
        How the classes follow each other. What changes slowly among shuffled classes is drift.
    """

    signal: str = "power"
    trial_window: tuple[float, float] = (0.0, 4.0)
    class_order: str = "shuffled"

    @property
    def kind(self) -> SignalKind:
        """What its signal implies for cues, trials and the names of classes."""
        return SIGNAL_KINDS[self.signal]

    @property
    def standard_classes(self) -> list[str]:
        """The classes that markers and sheets may name without a mapping."""
        return list(self.kind.class_spellings)

    @property
    def removes_drift(self) -> bool:
        """Whether a slow change in the scores cannot be a change of class."""
        return self.class_order == "shuffled"

    def class_prior(self, class_names: list[str]) -> np.ndarray:
        """Return how often each class is expected, shape (classes,). The shares sum to 1."""
        return np.full(len(class_names), 1 / len(class_names))


MOTOR_IMAGERY = Paradigm()
