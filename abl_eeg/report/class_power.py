"""Each class's power over time, frequency and channels: what the ERD/ERS figures draw.

Power is measured at the sensors, without the decoder's whitening, and averaged in decibels, so that
one loud trial cannot decide a mean.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from mne.time_frequency import psd_array_welch
from scipy import stats

from abl_eeg._utils.errors import unknown
from abl_eeg.data.label_origins import LABEL_ORIGIN, can_test
from abl_eeg.data.labels import class_key
from abl_eeg.data.trials import Trials, group_members
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.layout import Layout
from abl_eeg.features.wavelets import WaveletBank
from abl_eeg.report.source import Decoder
from abl_eeg.report.training_trials import training_trials

# With fewer given labels of some class, "auto" takes the revised ones.
MIN_GIVEN = 5
MAX_REGIONS = 6
BIN_SECONDS = 0.125
# Spectra start here, after the response to the cue itself.
IMAGERY_START = 0.5
_FREQUENCIES = np.arange(4, 41)
# This far below the rhythms, a wavelet shows only what leaks in from other frequencies.
_EMPTY_DECIBELS = -20
# Within this many cycles of a trial's ends, a wavelet sees the padding.
_EDGE_CYCLES = 2
_TABLES = ("maps", "spectra", "contrasts")


@dataclass
class ClassPower:
    """The mean power of each class, in dB, for one decoder's trials or over people.

    Attributes
    ----------
    labels : {"given", "revised"}
    unit : {"trials", "people"}
        What `counts` counts, and what errors and tests are taken over.
    counts : dict of str to int
        By class.
    regions : dict of str to list of str
    bands : dict of str to (float, float)
    maps : DataFrame
        A row per class, region and frequency (Hz), and a column per time (s from the cue). NaN
        near the trial's ends, and at frequencies that the recording lacks.
    spectra : DataFrame
        The same rows, with the `mean` and its `sem`.
    contrasts : DataFrame
        A row per class, band and channel: the `mean` less that of the other classes, and its `p`.
    """

    labels: str
    unit: str
    counts: dict[str, int]
    regions: dict[str, list[str]]
    bands: dict[str, tuple[float, float]]
    maps: pd.DataFrame
    spectra: pd.DataFrame
    contrasts: pd.DataFrame

    def as_json(self) -> dict[str, Any]:
        """Return plain values that `from_json` reads back."""
        return vars(self) | {name: getattr(self, name).to_dict("tight") for name in _TABLES}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "ClassPower":
        """Read what `as_json` returned."""
        tables = {name: pd.DataFrame.from_dict(stored[name], "tight") for name in _TABLES}
        return cls(**stored | tables)


class NothingToCompareError(ValueError):
    """There are no signals, or no two classes, to compare."""


def class_power(decoder: Decoder, X: Any = None, labels: str = "auto") -> ClassPower:
    """Measure a decoder's training trials. Takes the arguments of `plot_erd`."""
    trials = None if X is None else training_trials(decoder, X)
    labels, classes = _labels(decoder.revisions_, list(map(str, decoder.classes_)), labels)
    layout, sessions = _sessions(decoder, trials)
    names = [layout.ch_names[row] for row in _eeg_rows(layout)]
    if not names:
        raise NothingToCompareError("these figures need EEG channels, and the decoder has none.")
    regions = _regions(decoder, names)
    named = {e: name for name, e in decoder.kb_.bands.items()}
    hertz = _FREQUENCIES[0.4 * layout.sfreq >= _FREQUENCIES]
    bands = {
        named.get((low, high), f"band from {low:g} Hz"): (low, high)
        for low, high in layout.bands.rhythms
        if low < layout.sfreq / 2
    }
    members = [[names.index(name) for name in region] for region in regions.values()]
    times = _bin_centres(layout)
    by_region = {"region": list(regions), "frequency": hertz}
    maps = []
    spectra = []
    levels = []
    for rows, signals in sessions:
        own = classes[rows]
        signals = signals[:, _eeg_rows(layout)]
        course = _time_frequency(signals, layout, members, hertz, times)
        by_class = _table(course, own, by_region | {"time": times}).groupby(level=0)
        maps.append((by_class.sum(), by_class.count()))  # single trials would fill the memory
        spectrum, level = _spectra(signals, layout, members, hertz, list(bands.values()))
        spectra.append(_table(spectrum, own, by_region))
        levels.append(_table(level, own, {"band": list(bands), "channel": names}))
    total, count = (pd.concat(parts).groupby(level=0).sum() for parts in zip(*maps, strict=True))
    by_class = pd.concat(spectra).groupby(level=0)
    means = _long(by_class.mean())
    course = _long(total / count).unstack("time")
    course[means.groupby(level=[1, 2]).transform("max")[course.index] < _EMPTY_DECIBELS] = np.nan
    return ClassPower(
        labels=labels,
        unit="trials",
        counts=by_class.size().to_dict(),
        regions=regions,
        bands=bands,
        maps=course,
        spectra=pd.DataFrame({"mean": means, "sem": _long(by_class.sem())}),
        contrasts=_contrasts(pd.concat(levels)),
    )


def grand_average(people: Sequence[ClassPower]) -> ClassPower:
    """Average over people, each with the same weight. Given and revised labels are never mixed.

    It covers the times that all of them have, and the regions and channels that half of them have.
    """
    people = [person for person in people if person.labels == "given"] or people

    def over_people(tables: list[pd.DataFrame]) -> Any:
        table = pd.concat([own.rename(index=class_key, level=0) for own in tables], join="inner")
        sizes = table.groupby(level=[0, 1, 2]).transform("size")
        return table[sizes >= sizes.max() / 2].groupby(level=[0, 1, 2])

    maps = over_people([person.maps for person in people]).mean()
    contrasts = over_people([person.contrasts for person in people])["mean"]
    t = (contrasts.mean() / contrasts.sem()).abs()
    regions: dict[str, list[str]] = {}
    bands: dict[str, tuple[float, float]] = {}
    for person in people:
        for name, channels in person.regions.items():
            regions[name] = list(dict.fromkeys([*regions.get(name, []), *channels]))
        for name, edges in person.bands.items():  # those placed around a peak differ by person
            both = [*edges, *bands.get(name, ())]
            bands[name] = min(both), max(both)
    counts = pd.Series([class_key(name) for person in people for name in person.counts])
    return ClassPower(
        labels=people[0].labels,
        unit="people",
        counts=counts.value_counts()[maps.index.unique("class")].to_dict(),
        regions={name: own for name, own in regions.items() if name in maps.index.unique("region")},
        bands=bands,
        maps=maps,
        spectra=over_people([person.spectra for person in people])["mean"].agg(["mean", "sem"]),
        contrasts=contrasts.agg(["mean"]).assign(p=2 * stats.t.sf(t, contrasts.count() - 1)),
    )


def _labels(revisions: pd.DataFrame, classes: list[str], kind: str) -> tuple[str, np.ndarray]:
    """Return the kind of label, and each trial's class name, or None."""
    if kind not in ("auto", "given", "revised"):
        raise ValueError(unknown("kind of labels", kind, ["auto", "given", "revised"]))
    # A label that follows the decoder's shows its pattern even in noise, as a revised one does.
    given = revisions["given"].where(can_test(revisions[LABEL_ORIGIN].tolist()))
    columns = {"given": given, "revised": revisions["revised_label"]}
    columns = {name: column.map(str, na_action="ignore") for name, column in columns.items()}
    if kind == "auto":
        fewest = columns["given"].value_counts().reindex(classes, fill_value=0).min()
        kind = "given" if fewest >= MIN_GIVEN or columns["given"].notna().all() else "revised"
    if columns[kind].nunique() < 2:
        blind = " blind" if kind == "given" and given.count() < revisions["given"].count() else ""
        which = " that are independent of the decoder" if blind else ""
        raise NothingToCompareError(
            f"the {kind} labels{which} show fewer than two classes. Label some trials of each "
            f"class{blind}."
        )
    return kind, columns[kind].to_numpy(object)


def _sessions(
    decoder: Decoder, trials: Trials | None
) -> tuple[Layout, Iterator[tuple[np.ndarray, np.ndarray]]]:
    """Return the layout, and each group's rows and filtered signals, made one group at a time."""
    state = decoder.state_
    groups = group_members(state.record.groups)
    layout = state.model.layout
    n_trials = len(state.record.groups)
    if trials is None and state.record.signals:
        measurement = state.record.signals.measurement
        references = state.record.signals.references
        return layout, (
            (rows, _at_sensors(measurement.signals[rows], references[group].alignment))
            for group, rows in groups.items()
        )
    if trials is None:
        raise NothingToCompareError(
            f"a loaded, streamed or very large decoder holds no signals. Pass its {n_trials} "
            "training trials as X=, or name their recordings after the model in abl-eeg report."
        )
    # X keeps its own span, as it may have a baseline that the decoder does without.
    layout = replace(layout, sfreq=trials.sfreq, tmin=trials.tmin, n_times=trials.data.shape[2])
    extractor = replace(state.model.extractor, layout=layout)

    def measured(rows: np.ndarray) -> np.ndarray:
        cleaned = extractor.clean(layout.conform(trials[rows]))
        alignment = Alignment.fit(cleaned, layout, state.model.settings)
        return _at_sensors(alignment.apply(cleaned, layout.is_emg), alignment)

    return layout, ((rows, measured(rows)) for rows in groups.values())


def _at_sensors(aligned: np.ndarray, alignment: Alignment) -> np.ndarray:
    """Undo the whitening, which mixes channels. The alignment's limit on artefacts stays."""
    mixing = np.linalg.inv(alignment.whitener).astype(np.float32)
    return mixing @ aligned * aligned.any(axis=2, keepdims=True)


def _eeg_rows(layout: Layout) -> np.ndarray:
    return np.flatnonzero(~layout.is_emg & ~np.isin(layout.ch_names, layout.ignored))


def _regions(decoder: Decoder, names: list[str]) -> dict[str, list[str]]:
    """Return the rules' regions on this cap; failing those, each channel, or all as one."""
    layout = decoder.state_.model.layout
    regions = {
        region: own
        for region, channels in decoder.kb_.regions.items()
        if (own := [n for row in layout.rows_in(channels) if (n := layout.ch_names[row]) in names])
    }
    if not regions:
        return (
            {name: [name] for name in names}
            if len(names) <= MAX_REGIONS
            else {"all channels": names}
        )
    weights = decoder.channel_contributions_
    kept = sorted(regions, key=lambda region: -weights[regions[region]].sum())[:MAX_REGIONS]
    return {region: channels for region, channels in regions.items() if region in kept}


def _bin_centres(layout: Layout) -> np.ndarray:
    """Bins count from the cue, so that people's maps line up."""
    first = np.ceil(layout.tmin / BIN_SECONDS)
    last = np.round(layout.tmax / BIN_SECONDS)
    return (np.arange(first, last) + 0.5) * BIN_SECONDS


def _decibels(power: np.ndarray) -> np.ma.MaskedArray:
    """A dead channel's zeros are masked, and so count in no mean."""
    return 10 * np.ma.log10(power)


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
        power = _decibels(bank.power(signals[:, rows], edges) * is_inside)
        regions.append((power - power.mean(axis=(0, 3), keepdims=True)).mean(axis=1))
    return np.ma.stack(regions, axis=1)


def _spectra(
    signals: np.ndarray, layout: Layout, members: list[list[int]], hertz: Any, bands: list[Any]
) -> tuple[np.ma.MaskedArray, np.ma.MaskedArray]:
    """Return Welch's spectra (trials, regions, frequencies), and (trials, bands, channels) levels.

    Each channel's gain in this session is taken out of both.
    """
    start = max(layout.tmin, min(IMAGERY_START, layout.tmax - 0.5))
    signals = signals[..., round((start - layout.tmin) * layout.sfreq) :]
    second = round(layout.sfreq)
    length = min(second, signals.shape[2])
    density, frequencies = psd_array_welch(
        signals, layout.sfreq, n_fft=second, n_per_seg=length, n_overlap=length // 2, verbose=False
    )
    nearest = [np.searchsorted(frequencies, band) for band in bands]
    levels = _decibels(np.stack([density[..., a : max(b, a + 1)].mean(2) for a, b in nearest], 1))
    gains = levels.mean(axis=(0, 1))
    spectra = _decibels(density[..., hertz]) - gains[:, None]
    by_region = np.ma.stack([spectra[:, rows].mean(axis=1) for rows in members], axis=1)
    return by_region, levels - levels.mean(axis=0)


def _table(values: np.ma.MaskedArray, classes: np.ndarray, axes: dict[str, Any]) -> pd.DataFrame:
    """Return a row for each trial that has a class, and a level of columns for each other axis."""
    columns = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    rows = values.filled(np.nan).reshape(len(values), -1)
    return pd.DataFrame(rows, pd.Index(classes, name="class"), columns)[pd.notna(classes)]


def _long(table: pd.DataFrame) -> pd.Series:
    return pd.concat(dict(table.iterrows()), names=["class"]).astype(float).round(3)


def _contrasts(levels: pd.DataFrame) -> pd.DataFrame:
    """Compare each class with all the others, by Welch's t-test over trials."""
    tables = {}
    for name in sorted(set(levels.index)):
        own = levels[levels.index == name]
        others = levels[levels.index != name]
        moments = [m for part in (own, others) for m in (part.mean(), part.std(), part.count())]
        with np.errstate(all="ignore"):  # a single trial has no variance, and so no p
            p = stats.ttest_ind_from_stats(*map(np.array, moments), equal_var=False).pvalue
        tables[name] = pd.DataFrame({"mean": own.mean() - others.mean(), "p": p}, dtype=float)
    return pd.concat(tables, names=["class"]).dropna(subset="mean")
