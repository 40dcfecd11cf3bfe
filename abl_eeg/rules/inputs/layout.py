"""The bands and regions that rule files declare, as the layout of a decoder's features."""

from functools import cache

from abl_eeg.data.trials import Trials
from abl_eeg.features.layout import Band, Bands, Layout
from abl_eeg.rules.program import Program
from abl_eeg.rules.sources import Source
from abl_eeg.settings import Settings

_EEG_BANDS, _RHYTHMS = ("delta", "theta", "alpha", "beta", "gamma"), ("alpha", "beta")


def layout_for(trials: Trials, program: Program, settings: Settings) -> Layout:
    """Describe trials in a program's bands. Standard bands that it lacks are the shipped ones.

    A band of another name joins the rhythms if it ends within gamma and starts with at least half
    of the largest element weight.
    """
    edges, scores = _shipped_bands() | program.bands, program.element_weights
    half = max(scores.values(), default=1) / 2
    own = [
        name
        for name in program.bands
        if name not in _shipped_bands()
        and edges[name][1] <= edges["gamma"][1]
        and max((score for (_, band), score in scores.items() if band == name), default=1) >= half
    ]
    bands = Bands(
        eeg=sorted({edges[name] for name in (*_EEG_BANDS, *own)}),
        rhythms=sorted({edges[name] for name in (*_RHYTHMS, *own)}),
        muscle=edges["muscle"],
        others=list(program.bands.values()),
    )
    return Layout.of(trials, bands, settings.segment_seconds, eyes=program.regions.get("eyes"))


@cache
def _shipped_bands() -> dict[str, Band]:
    return Program([Source.read("motor_imagery"), Source.read("hybrid_emg")], trusted=False).bands
