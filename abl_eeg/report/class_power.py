"""Each class's power over time, frequency and channels: what the ERD/ERS figures draw.

Power is measured at the sensors, without the decoder's whitening, and averaged in decibels, so that
one loud trial cannot decide a mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from mne.time_frequency import psd_array_welch

from abl_eeg.features.layout import Layout
from abl_eeg.features.wavelets import WaveletBank
from abl_eeg.report.by_class import (
    ClassMeans,
    comparable,
    contrasts,
    contrasts_over_people,
    decibels,
    group_of,
    labelled_signals,
    long,
    means_and_errors,
    means_over_people,
    over_people,
    trial_table,
    widest,
)
from abl_eeg.report.source import Decoder

BIN_SECONDS = 0.125
# Spectra start here, after the response to the cue itself.
SPECTRUM_START = 0.5
_FREQUENCIES = np.arange(4, 41)
# This far below the rhythms, a wavelet shows only what leaks in from other frequencies.
_EMPTY_DECIBELS = -20
# Within this many cycles of a trial's ends, a wavelet sees the padding.
_EDGE_CYCLES = 2


@dataclass
class ClassPower(ClassMeans):
    """The mean power of each class, in dB, for one decoder's trials or over people.

    Attributes
    ----------
    bands : dict of str to (float, float)
    maps : DataFrame
        A row per class, region and frequency (Hz), and a column per time (s from the cue). NaN
        near the trial's ends, and at frequencies that the recording lacks.
    spectra : DataFrame
        The same rows, with the `mean` and its `sem`.
    contrasts : DataFrame
        A row per class, band and channel: the `mean` less that of the other classes, and its `p`.
    """

    bands: dict[str, tuple[float, float]]
    maps: pd.DataFrame
    spectra: pd.DataFrame
    contrasts: pd.DataFrame


def class_power(decoder: Decoder, X: Any = None, labels: str = "auto") -> ClassPower:
    """Measure a decoder's training trials. Takes the arguments of `plot_erd`."""
    found = labelled_signals(decoder, X, labels)
    layout, regions, members = found.layout, found.regions, found.members
    named = {e: name for name, e in decoder.kb_.bands.items()}
    hertz = _FREQUENCIES[0.4 * layout.sfreq >= _FREQUENCIES]
    bands = {
        named.get((low, high), f"{low:g} to {high:g} Hz"): (low, high)
        for low, high in layout.bands.rhythms
        if low < layout.sfreq / 2
    }
    times = _bin_centres(layout)
    by_region = {"region": list(regions), "frequency": hertz}
    maps = []
    spectra = []
    levels = []
    for own, signals in found.sessions:
        course = _time_frequency(signals, layout, members, hertz, times)
        by_class = trial_table(course, own, by_region | {"time": times}).groupby(level=0)
        maps.append((by_class.sum(), by_class.count()))  # single trials would fill the memory
        spectrum, level = _spectra(signals, layout, members, hertz, list(bands.values()))
        spectra.append(trial_table(spectrum, own, by_region))
        levels.append(trial_table(level, own, {"band": list(bands), "channel": found.channels}))
    total, count = (pd.concat(parts).groupby(level=0).sum() for parts in zip(*maps, strict=True))
    by_class = pd.concat(spectra).groupby(level=0)
    means = long(by_class.mean())
    course = long(total / count).unstack("time")
    course[means.groupby(level=[1, 2]).transform("max")[course.index] < _EMPTY_DECIBELS] = np.nan
    return ClassPower(
        labels=found.labels,
        unit="trials",
        counts=by_class.size().to_dict(),
        regions=regions,
        bands=bands,
        maps=course,
        spectra=means_and_errors(by_class),
        contrasts=contrasts(pd.concat(levels)),
    )


def grand_average(people: Sequence[ClassPower]) -> ClassPower:
    """Average over people, each with the same weight. Given and revised labels are never mixed.

    It covers the times that all of them have, and the regions and channels that half of them have.
    """
    people = comparable(people)
    maps = over_people([person.maps for person in people]).mean()
    return ClassPower(
        **group_of(people, maps),
        bands=widest([person.bands for person in people]),  # those around a peak differ by person
        maps=maps,
        spectra=means_over_people([person.spectra for person in people]),
        contrasts=contrasts_over_people([person.contrasts for person in people]),
    )


def _bin_centres(layout: Layout) -> np.ndarray:
    """Bins count from the cue, so that people's maps line up."""
    first = np.ceil(layout.tmin / BIN_SECONDS)
    last = np.round(layout.tmax / BIN_SECONDS)
    return (np.arange(first, last) + 0.5) * BIN_SECONDS


def _time_frequency(
    signals: np.ndarray, layout: Layout, members: list[list[int]], hertz: Any, times: np.ndarray
) -> np.ma.MaskedArray:
    """Return (trials, regions, frequencies, times), less the session's mean at each frequency."""
    bank = WaveletBank(hertz, layout.sfreq, layout.n_times)
    edges = np.r_[times, times[-1] + BIN_SECONDS] - BIN_SECONDS / 2 - layout.tmin
    margin = np.minimum(times - layout.tmin, layout.tmax - times)
    is_inside = np.outer(hertz, margin) >= _EDGE_CYCLES
    regions = []
    for rows in members:
        power = decibels(bank.power(signals[:, rows], edges) * is_inside)
        regions.append((power - power.mean(axis=(0, 3), keepdims=True)).mean(axis=1))
    return np.ma.stack(regions, axis=1)


def _spectra(
    signals: np.ndarray, layout: Layout, members: list[list[int]], hertz: Any, bands: list[Any]
) -> tuple[np.ma.MaskedArray, np.ma.MaskedArray]:
    """Return Welch's spectra (trials, regions, frequencies), and (trials, bands, channels) levels.

    Each channel's gain in this session is taken out of both.
    """
    start = max(layout.tmin, min(SPECTRUM_START, layout.tmax - 0.5))
    signals = signals[..., round((start - layout.tmin) * layout.sfreq) :]
    second = round(layout.sfreq)
    length = min(second, signals.shape[2])
    density, frequencies = psd_array_welch(
        signals, layout.sfreq, n_fft=second, n_per_seg=length, n_overlap=length // 2, verbose=False
    )
    nearest = [np.searchsorted(frequencies, band) for band in bands]
    levels = decibels(np.stack([density[..., a : max(b, a + 1)].mean(2) for a, b in nearest], 1))
    gains = levels.mean(axis=(0, 1))
    spectra = decibels(density[..., hertz]) - gains[:, None]
    by_region = np.ma.stack([spectra[:, rows].mean(axis=1) for rows in members], axis=1)
    return by_region, levels - levels.mean(axis=0)
