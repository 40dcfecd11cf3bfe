"""Each class's mean waveform in microvolts: what the figures of evoked responses draw."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from abl_eeg.features.layout import Layout
from abl_eeg.features.signal_measures import in_microvolts
from abl_eeg.report.by_class import (
    ClassMeans,
    comparable,
    contrasts,
    contrasts_over_people,
    group_of,
    labelled_signals,
    long,
    means_and_errors,
    means_over_people,
    trial_table,
    widest,
)
from abl_eeg.report.source import Decoder
from abl_eeg.rules.reasoner import Reasoner

Span = tuple[float, float]
# Times count from the cue in these steps, so that people line up whatever their sampling rate.
_STEPS_PER_SECOND = 100
_MOST_WINDOWS = 6
# Where the rules name no window, the time after the cue is cut into this many.
_EVEN_WINDOWS = 4
_SHORTEST_BASELINE = 0.05


@dataclass
class ClassWaveforms(ClassMeans):
    """The mean voltage of each class, in µV. The rarest class comes first in `counts`.

    Attributes
    ----------
    windows : dict of str to (float, float)
        Those that the rules read, in seconds from the cue.
    baseline : (float, float)
        The time whose mean was subtracted from each trial.
    waves : DataFrame
        A row per class, region and time (s from the cue): the `mean` and its `sem`.
    differences : DataFrame
        The same, less the mean of the other classes' trials.
    contrasts : DataFrame
        A row per class, window and channel: the `mean` less that of the others, and its `p`.
    """

    windows: dict[str, Span]
    baseline: Span
    waves: pd.DataFrame
    differences: pd.DataFrame
    contrasts: pd.DataFrame


def class_waveforms(decoder: Decoder, X: Any = None, labels: str = "auto") -> ClassWaveforms:
    """Average a decoder's training trials. Takes the arguments of `plot_waveforms`."""
    found = labelled_signals(decoder, X, labels)
    layout = found.layout
    reasoner = decoder.state_.model.reasoner
    windows, baseline = _windows(reasoner, layout)
    samples = layout.tmin + np.arange(layout.n_times) / layout.sfreq
    first, last = np.round(samples[[0, -1]] * _STEPS_PER_SECOND, 6)
    times = np.arange(np.ceil(first), np.floor(last) + 1) / _STEPS_PER_SECOND
    resampling = CubicSpline(samples, np.eye(len(samples)))(times).T
    courses = []
    levels = []
    for classes, signals in found.sessions:
        signals = in_microvolts(signals)
        signals -= signals[..., _samples(layout, baseline)].mean(axis=2, keepdims=True)
        live = np.ma.masked_invalid(signals)
        by_region = [live[:, rows].mean(axis=1).filled(np.nan) for rows in found.members]
        course = np.ma.masked_invalid(np.stack(by_region, axis=1) @ resampling)
        courses.append(trial_table(course, classes, {"region": list(found.regions), "time": times}))
        means = [live[..., _samples(layout, span)].mean(axis=2) for span in windows.values()]
        axes = {"window": list(windows), "channel": found.channels}
        levels.append(trial_table(np.ma.stack(means, axis=1), classes, axes))
    table = pd.concat(courses)
    by_class = table.groupby(level=0)
    prior = dict(zip(map(str, decoder.classes_), reasoner.class_prior, strict=True))
    counts = sorted(by_class.size().to_dict().items(), key=lambda own: (prior[own[0]], own[1]))
    return ClassWaveforms(
        labels=found.labels,
        unit="trials",
        counts=dict(counts),
        regions=found.regions,
        windows=windows,
        baseline=baseline,
        waves=means_and_errors(by_class),
        differences=_differences(table),
        contrasts=contrasts(pd.concat(levels)),
    )


def grand_average(people: Sequence[ClassWaveforms]) -> ClassWaveforms:
    """Average over people, each with the same weight. Errors are those of the people's means."""
    people = comparable(people)
    waves = means_over_people([person.waves for person in people])
    return ClassWaveforms(
        **group_of(people, waves),
        windows=widest([person.windows for person in people]),
        baseline=widest([{"baseline": person.baseline} for person in people])["baseline"],
        waves=waves,
        differences=means_over_people([person.differences for person in people]),
        contrasts=contrasts_over_people([person.contrasts for person in people]),
    )


def _windows(reasoner: Reasoner, layout: Layout) -> tuple[dict[str, Span], Span]:
    """Return the windows of the rules' amplitudes, and the first one's baseline.

    Without such rules, the baseline is the time before the cue, or else the whole trial.
    """
    start, end = layout.tmin, layout.tmin + layout.n_times / layout.sfreq

    def span(window: str) -> Span:
        low, high = reasoner.program.windows.get(window, (start, end))
        return max(low, start), min(high, end)

    read = [each for each in reasoner.readings.quantities if each.measure == "slow_amplitude"]
    if not read:
        edges = np.linspace(start if end <= 0 else max(start, 0), end, _EVEN_WINDOWS + 1).tolist()
        windows = {f"part {number}": own for number, own in enumerate(pairwise(edges), 1)}
        return windows, (start, min(end, 0) if start <= -_SHORTEST_BASELINE else end)
    names = list(dict.fromkeys(each.arguments[1] for each in read))[:_MOST_WINDOWS]
    return {name: span(name) for name in sorted(names, key=span)}, span(read[0].arguments[2])


def _samples(layout: Layout, span: Span) -> slice:
    first, end = (round((edge - layout.tmin) * layout.sfreq) for edge in span)
    return slice(first, max(end, first + 1))


def _differences(table: pd.DataFrame) -> pd.DataFrame:
    """The variances of two independent means add up."""
    means = {}
    errors = {}
    for name in table.index.unique():
        own, others = table[table.index == name], table[table.index != name]
        means[name] = own.mean() - others.mean()
        errors[name] = np.hypot(own.sem(), others.sem())
    return pd.DataFrame({"mean": long(pd.DataFrame(means).T), "sem": long(pd.DataFrame(errors).T)})
