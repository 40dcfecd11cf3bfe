"""What every comparison of classes needs: labels, signals at the sensors, regions and tests."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from scipy import stats

from abl_eeg._utils.errors import unknown
from abl_eeg.data.label_origins import LABEL_ORIGIN, can_test
from abl_eeg.data.labels import class_key
from abl_eeg.data.trials import Trials, group_members
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.layout import Layout
from abl_eeg.report.source import Decoder
from abl_eeg.report.training_trials import training_trials

# With fewer given labels of some class, "auto" takes the revised ones.
MIN_GIVEN = 5
MAX_REGIONS = 6


class NothingToCompareError(ValueError):
    """There are no signals, or no two classes, to compare."""


@dataclass
class ClassMeans:
    """Means by class, of one decoder's trials or over people. A subclass adds the tables.

    Attributes
    ----------
    labels : {"given", "revised"}
    unit : {"trials", "people"}
        What `counts` counts, and what errors and tests are taken over.
    counts : dict of str to int
        By class.
    regions : dict of str to list of str
    """

    labels: str
    unit: str
    counts: dict[str, int]
    regions: dict[str, list[str]]

    def as_json(self) -> dict[str, Any]:
        """Return plain values that `from_json` reads back."""
        return vars(self) | {name: getattr(self, name).to_dict("tight") for name in self._tables()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """Read what `as_json` returned."""
        tables = {name: pd.DataFrame.from_dict(stored[name], "tight") for name in cls._tables()}
        return cls(**stored | tables)

    @classmethod
    def _tables(cls) -> list[str]:
        return [part.name for part in fields(cls) if part.type is pd.DataFrame]


Means = TypeVar("Means", bound=ClassMeans)


@dataclass(frozen=True)
class LabelledSignals:
    """A decoder's training trials, ready to be averaged by class.

    Attributes
    ----------
    labels : {"given", "revised"}
    layout : Layout
    channels : list of str
        The live EEG channels.
    regions : dict of str to list of str
    sessions : iterator
        For one group at a time, each trial's class name or None, and the (trials, channels,
        times) signals in the group's unit. They are filtered, and limited in amplitude.
    """

    labels: str
    layout: Layout
    channels: list[str]
    regions: dict[str, list[str]]
    sessions: Iterator[tuple[np.ndarray, np.ndarray]]

    @property
    def members(self) -> list[list[int]]:
        """Each region's positions among `channels`."""
        return [[self.channels.index(name) for name in own] for own in self.regions.values()]


def labelled_signals(decoder: Decoder, X: Any, labels: str) -> LabelledSignals:
    """Find a decoder's training signals and their labels. Takes the arguments of `plot_erd`."""
    trials = None if X is None else training_trials(decoder, X)
    labels, classes = _labels(decoder.revisions_, list(map(str, decoder.classes_)), labels)
    layout, groups = _sessions(decoder, trials)
    eeg = np.flatnonzero(~layout.is_emg & ~np.isin(layout.ch_names, layout.ignored))
    names = [layout.ch_names[row] for row in eeg]
    if not names:
        raise NothingToCompareError("these figures need EEG channels, and the decoder has none.")
    sessions = ((classes[rows], signals[:, eeg]) for rows, signals in groups)
    return LabelledSignals(labels, layout, names, _regions(decoder, names), sessions)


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
    """Undo the whitening and the scaling. The alignment's limit on artefacts stays."""
    mixing = alignment.scale[:, None] * np.linalg.inv(alignment.whitener)
    return mixing.astype(np.float32) @ aligned * aligned.any(axis=2, keepdims=True)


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


def decibels(power: np.ndarray) -> np.ma.MaskedArray:
    """Return power in dB. A dead channel's zeros are masked, and so count in no mean."""
    return 10 * np.ma.log10(power)


def trial_table(
    values: np.ma.MaskedArray, classes: np.ndarray, axes: dict[str, Any]
) -> pd.DataFrame:
    """Return a row for each trial that has a class, and a level of columns for each other axis."""
    columns = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    rows = values.filled(np.nan).reshape(len(values), -1)
    return pd.DataFrame(rows, pd.Index(classes, name="class"), columns)[pd.notna(classes)]


def long(table: pd.DataFrame) -> pd.Series:
    """Turn a row for each class into one column, whose index starts with the class."""
    return pd.concat(dict(table.iterrows()), names=["class"]).astype(float).round(3)


def contrasts(levels: pd.DataFrame) -> pd.DataFrame:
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


def means_and_errors(by_class: Any) -> pd.DataFrame:
    """Return the `mean` and its `sem`, given a `trial_table` that is grouped by class."""
    return pd.DataFrame({"mean": long(by_class.mean()), "sem": long(by_class.sem())})


def comparable(people: Sequence[Means]) -> Sequence[Means]:
    """Return those with given labels, or else all: given and revised labels are never mixed."""
    return [person for person in people if person.labels == "given"] or people


def over_people(tables: list[pd.DataFrame]) -> Any:
    """Group the people's rows by their three levels, without those that under half of them have."""
    table = pd.concat([own.rename(index=class_key, level=0) for own in tables], join="inner")
    sizes = table.groupby(level=[0, 1, 2]).transform("size")
    return table[sizes >= sizes.max() / 2].groupby(level=[0, 1, 2])


def means_over_people(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the `mean` of the people's means, and its `sem`."""
    return over_people(tables)["mean"].agg(["mean", "sem"])


def contrasts_over_people(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the `mean` of the people's contrasts, and its `p` in a one-sample t-test."""
    own = over_people(tables)["mean"]
    t = (own.mean() / own.sem()).abs()
    return own.agg(["mean"]).assign(p=2 * stats.t.sf(t, own.count() - 1))


def group_of(people: Sequence[ClassMeans], table: pd.DataFrame) -> dict[str, Any]:
    """Return the attributes of `ClassMeans` for a table of means over these people."""
    regions: dict[str, list[str]] = {}
    for person in people:
        for name, channels in person.regions.items():
            regions[name] = list(dict.fromkeys([*regions.get(name, []), *channels]))
    counts = Counter(class_key(name) for person in people for name in person.counts)
    classes, shown = table.index.unique("class"), table.index.unique("region")
    return {
        "labels": people[0].labels,
        "unit": "people",
        "counts": {name: count for name, count in counts.items() if name in classes},
        "regions": {name: own for name, own in regions.items() if name in shown},
    }


def widest(spans: Sequence[dict[str, tuple[float, float]]]) -> dict[str, tuple[float, float]]:
    """Return, for each name, the span that covers those of all people."""
    found: dict[str, tuple[float, float]] = {}
    for own in spans:
        for name, edges in own.items():
            both = [*edges, *found.get(name, ())]
            found[name] = min(both), max(both)
    return found
