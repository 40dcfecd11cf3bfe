"""What a session can do for each kind of signal."""

from typing import NamedTuple

from abl_eeg.data.labels import class_key
from abl_eeg.data.paradigm import Paradigm


class LiveKind(NamedTuple):
    """How one kind of signal is decoded as it comes.

    Attributes
    ----------
    is_sustained : bool
        Whether it lasts, so that any part of a trial or any sliding window shows it.
    needs_stimuli : bool
        Whether flicker or flashes bring it about. Another program must then present those.
    batch_seconds : float
        The least time between two updates. Trials that end sooner are learned from together.
    response_seconds : (float, float)
        The time after a cue that is not rest: from when it can take effect, until a second after
        the usual trial.
    """

    is_sustained: bool
    needs_stimuli: bool
    batch_seconds: float
    response_seconds: tuple[float, float]


LIVE_KINDS = {
    "power": LiveKind(True, needs_stimuli=False, batch_seconds=0, response_seconds=(0.5, 5.0)),
    "tones": LiveKind(True, needs_stimuli=True, batch_seconds=1, response_seconds=(0.0, 5.0)),
    "waveform": LiveKind(False, needs_stimuli=True, batch_seconds=2, response_seconds=(0.0, 1.8)),
}


def why_no_protocol(paradigm: Paradigm) -> str:
    """Say why our own cues do not suit a paradigm; empty if they do."""
    if LIVE_KINDS[paradigm.signal].needs_stimuli:
        return f"the rules declare signal({paradigm.signal}), and it shows no flicker or flashes"
    if paradigm.is_blocked:
        return f"the rules declare class_order({paradigm.class_order}), and it shuffles the cues"
    return ""


def is_imagery(paradigm: Paradigm) -> bool:
    """Tell whether the participant is to imagine what a cue names."""
    movements = set(paradigm.standard_classes) - {"rest"}
    has_movements = not movements.isdisjoint(map(class_key, paradigm.default_classes))
    return has_movements and not LIVE_KINDS[paradigm.signal].needs_stimuli
