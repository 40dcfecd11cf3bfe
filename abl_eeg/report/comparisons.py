"""What the field looks at to compare the classes, for each kind of signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic

from matplotlib.figure import Figure

from abl_eeg.report import class_power, class_tones, class_waveforms, rhythms, tones, waveforms
from abl_eeg.report.by_class import Means
from abl_eeg.report.source import Decoder


@dataclass(frozen=True)
class Comparison(Generic[Means]):
    """How a page compares the classes.

    Attributes
    ----------
    heading, contents : str
        The section's title, and what its figures are called.
    means : type
        What `measure` returns.
    measure : callable
        From a decoder and its trials, or None, to one person's means.
    average : callable
        From several people's means to the group's.
    captioned : callable
        From means to figures under their captions.
    """

    heading: str
    contents: str
    means: type[Means]
    measure: Callable[[Decoder, Any], Means]
    average: Callable[[Sequence[Means]], Means]
    captioned: Callable[[Means], dict[str, Figure]]


COMPARISONS: dict[str, Comparison[Any]] = {
    "power": Comparison(
        "The rhythms by class",
        "ERD/ERS maps, spectra or contrasts",
        class_power.ClassPower,
        class_power.class_power,
        class_power.grand_average,
        rhythms.captioned,
    ),
    "tones": Comparison(
        "The response to flicker by class",
        "spectra",
        class_tones.ClassTones,
        class_tones.class_tones,
        class_tones.grand_average,
        tones.captioned,
    ),
    "waveform": Comparison(
        "The evoked responses by class",
        "waveforms or scalp maps",
        class_waveforms.ClassWaveforms,
        class_waveforms.class_waveforms,
        class_waveforms.grand_average,
        waveforms.captioned,
    ),
}
