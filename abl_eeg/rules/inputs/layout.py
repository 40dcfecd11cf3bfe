"""The bands and regions that rule files declare, as the layout of a decoder's features."""

from functools import cache

from abl_eeg.data.trials import Trials
from abl_eeg.features.layout import Band, Bands, Layout
from abl_eeg.rules.program import Program
from abl_eeg.rules.sources import Source
from abl_eeg.settings import Settings


def layout_for(trials: Trials, program: Program, settings: Settings) -> Layout:
    """Describe trials in the bands that a program's kind of signal calls for."""
    bands = _BANDS[program.paradigm.signal](program)
    eyes = program.regions.get("eyes")
    return Layout.of(trials, bands, settings.segment_seconds, eyes, program.paradigm)


def _bands_of_rhythms(program: Program) -> Bands:
    """Return the classical bands, with the shipped edges where the program gives none.

    Alpha and beta are the rhythms. A band of another name joins them if it ends within gamma and
    starts with at least half of the largest element weight.
    """
    edges = _shipped_bands() | program.bands
    scores = program.element_weights
    half = max(scores.values(), default=1) / 2
    own = [
        name
        for name in program.bands
        if name not in _shipped_bands()
        and edges[name][1] <= edges["gamma"][1]
        and max((score for (_, band), score in scores.items() if band == name), default=1) >= half
    ]
    return Bands(
        eeg=sorted({edges[name] for name in ("delta", "theta", "alpha", "beta", "gamma", *own)}),
        rhythms=sorted({edges[name] for name in ("alpha", "beta", *own)}),
        muscle=edges["muscle"],
        others=list(program.bands.values()),
    )


@cache
def _shipped_bands() -> dict[str, Band]:
    return Program([Source.read("motor_imagery"), Source.read("hybrid_emg")], trusted=False).bands


_BANDS = {"power": _bands_of_rhythms}
