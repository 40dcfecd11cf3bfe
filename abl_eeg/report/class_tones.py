"""Each class's spectrum, fine enough to show a flicker: what the figure of tones draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mne.time_frequency import psd_array_welch

from abl_eeg.data.labels import class_key
from abl_eeg.features.layout import Layout
from abl_eeg.report.by_class import (
    ClassMeans,
    NothingToCompareError,
    comparable,
    decibels,
    group_of,
    labelled_signals,
    means_and_errors,
    means_over_people,
    trial_table,
)
from abl_eeg.report.source import Decoder
from abl_eeg.rules.inputs.layout import harmonics

_STEPS_PER_HERTZ = 10
# A longer segment would give peaks so narrow that they could fall between those steps.
_SEGMENT_SECONDS = 4
# The spectrum reaches this far below the lowest tone and above the highest, as factors.
_MARGINS = 0.7, 1.1


@dataclass
class ClassTones(ClassMeans):
    """The mean spectrum of each class, in dB from the session's mean.

    Attributes
    ----------
    frequencies : dict of str to list of float
        Those that the rules declare under each name, in Hz, without their harmonics.
    spectra : DataFrame
        A row per class, region and frequency (Hz): the `mean` and its `sem`.
    """

    frequencies: dict[str, list[float]]
    spectra: pd.DataFrame

    def frequencies_of(self, name: str) -> list[float]:
        """Return those that are declared under a class's name."""
        declared = {class_key(key): own for key, own in self.frequencies.items()}
        return declared.get(class_key(name), [])


def class_tones(decoder: Decoder, X: Any = None, labels: str = "auto") -> ClassTones:
    """Measure a decoder's training trials. Takes the arguments of `plot_tones`."""
    declared = decoder.state_.model.reasoner.program.frequencies
    if not declared:
        raise NothingToCompareError(
            "the rules declare no frequency of a flicker. For rhythms, use plot_spectra."
        )
    found = labelled_signals(decoder, X, labels)
    tones = harmonics([hertz for own in declared.values() for hertz in own])
    top = min(_MARGINS[1] * tones[-1], 0.48 * found.layout.sfreq)
    edges = np.round(_STEPS_PER_HERTZ * np.array([_MARGINS[0] * min(tones[0], top), top]))
    hertz = np.arange(edges[0], edges[1] + 1) / _STEPS_PER_HERTZ
    axes = {"region": list(found.regions), "frequency": hertz}
    tables = []
    for classes, signals in found.sessions:
        spectra = [_spectrum(signals[:, rows], found.layout, hertz) for rows in found.members]
        tables.append(trial_table(np.ma.stack(spectra, axis=1), classes, axes))
    by_class = pd.concat(tables).groupby(level=0)
    return ClassTones(
        labels=found.labels,
        unit="trials",
        counts=by_class.size().to_dict(),
        regions=found.regions,
        frequencies={str(name): list(own) for name, own in declared.items()},
        spectra=means_and_errors(by_class),
    )


def grand_average(people: Sequence[ClassTones]) -> ClassTones:
    """Average over people, each with the same weight. Errors are those of the people's means."""
    people = comparable(people)
    spectra = means_over_people([person.spectra for person in people])
    return ClassTones(
        **group_of(people, spectra), frequencies=people[0].frequencies, spectra=spectra
    )


def _spectrum(signals: np.ndarray, layout: Layout, hertz: np.ndarray) -> np.ma.MaskedArray:
    """Return the (trials, frequencies) mean over channels, each less its own gain, in dB."""
    after_cue = layout.is_read & (layout.tmin + np.arange(layout.n_times) / layout.sfreq >= 0)
    signals = signals[..., after_cue if after_cue.any() else layout.is_read]
    n_fft = round(_STEPS_PER_HERTZ * layout.sfreq)
    length = min(round(_SEGMENT_SECONDS * layout.sfreq), signals.shape[2])
    columns = np.round(hertz * n_fft / layout.sfreq).astype(int)
    by_channel = []
    for channel in signals.swapaxes(0, 1):  # all at once, the padded transforms fill the memory
        density, _ = psd_array_welch(
            channel.astype(float),
            layout.sfreq,
            n_fft=n_fft,
            n_per_seg=length,
            n_overlap=length // 2,
            verbose=False,
        )
        levels = decibels(density[:, columns])
        by_channel.append(levels - levels.mean())
    return np.ma.stack(by_channel).mean(axis=0)
