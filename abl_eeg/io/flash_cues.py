"""A recording's cues where they may be a speller's flashes."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import DataWarning, listing, warn
from abl_eeg._utils.options import if_option, option
from abl_eeg.data.labels import UNLABELLED
from abl_eeg.data.limits import RUN_COLUMNS
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.io.cues import find_cues, source_prefix
from abl_eeg.io.flashes import (
    COLUMNS,
    RUN,
    SAME_MOMENT,
    SELECTION,
    STIMULUS,
    FlashCodes,
    Meaning,
    Parting,
    Selections,
    as_value,
)
from abl_eeg.io.markers import (
    FEWEST_QUICK_CUES,
    Markers,
    conventional_mapping,
    marker_counts,
    marker_key,
)
from abl_eeg.io.readers.base import CutRecording, Recording

# Without a speller's rules, cues are flashes if they usually follow each other within this time.
_QUICK_SECONDS = 0.5
# Spellers repeat their stimuli up to 15 or 20 times.
_MOST_REPETITIONS = 30
# Flashes that the grid lacks come as often as the others, within this share.
_AS_OFTEN = 0.2


@dataclass(frozen=True)
class CueReader:
    """Finds cues. `grid` has the stimuli that a speller's rules know, and is None without those."""

    paradigm: Paradigm
    grid: Sequence[Any] | None
    parting: Parting

    def find(
        self, recording: Recording | CutRecording, mapping: dict[str, str] | None, labelled: bool
    ) -> tuple[pd.DataFrame, dict[str, str]]:
        """Do what `find_cues` does. The table of flashes also has their `COLUMNS`."""
        metadata = recording.metadata if isinstance(recording, CutRecording) else None
        if metadata is not None and STIMULUS in metadata:
            table, used = find_cues(recording, mapping, labelled, self.paradigm)
            return self._first_repetitions(table, metadata), used
        if self.grid is not None or self._has_only_flashes(recording, mapping):
            table = self._flashes(recording, mapping)
            if len(table):
                _warn_of_parting(recording, table, self.parting)
                _warn_of_missing_classes(recording, table)
                return table, {name: name for name in table["label"]}
            if not mapping and not self._has_standard_cues(recording) and recording.markers:
                raise self._no_flashes(recording)
        table, used = find_cues(recording, mapping, labelled, self.paradigm)
        is_classless = (table["label"] == UNLABELLED).all() and table["marker"].nunique() > 1
        is_quick = isinstance(recording, Recording) and _are_quick(table["at"].tolist())
        if mapping and is_classless and (is_quick or self.parting.given):
            flashes = self._flashes(recording, mapping).drop_duplicates("at")
            table = table.merge(flashes[["at", *COLUMNS]], how="left")
        return table, used

    def _first_repetitions(self, table: pd.DataFrame, metadata: pd.DataFrame) -> pd.DataFrame:
        """Keep as many repetitions of stored flashes as are wanted."""
        if self.parting.repetitions is None or SELECTION not in metadata:
            return table
        own = metadata.iloc[table["at"].astype(int)].reset_index(drop=True)
        places = list(own.filter([*RUN_COLUMNS, SELECTION, STIMULUS]))
        is_kept = own.groupby(places, dropna=False).cumcount() < self.parting.repetitions
        return table.assign(stimulus=own[STIMULUS])[is_kept].reset_index(drop=True)

    def _has_standard_cues(self, recording: Recording | CutRecording) -> bool:
        sources = recording.markers.values()
        return any(conventional_mapping(recording.path, own, self.paradigm) for own in sources)

    def _has_only_flashes(self, recording: Recording | CutRecording, mapping: object) -> bool:
        """Tell a file that names its selections and stimuli itself, and has no other cues."""
        onsets = [at for at, _ in recording.columns.get(STIMULUS, ())]
        has_flashes = SELECTION in recording.columns and _are_quick(onsets)
        return has_flashes and not mapping and not self._has_standard_cues(recording)

    def _flashes(
        self, recording: Recording | CutRecording, mapping: dict[str, str] | None
    ) -> pd.DataFrame:
        """Return a row for each flash; none if no marker is one."""
        flashes, others = self._meanings(recording, mapping)
        if not flashes:
            return pd.DataFrame(columns=["at", *COLUMNS])
        stated = {
            key: recording.columns[key] for key in (RUN, SELECTION) if key in recording.columns
        }
        for name, values in stated.items():
            steps = [now for before, now in pairwise(values) if now[1] != before[1]]
            others += [(at, Meaning(boundary=name)) for at, _ in steps]
        parting = self.parting
        has_markers = SELECTION in stated or any(m.boundary == SELECTION for _, m in others)
        if has_markers:
            parting = Parting(parting.pause or math.inf)

        selections = Selections(len({meaning.stimulus for _, meaning in flashes}), parting)
        rows = []
        # A boundary that falls on a flash comes before it.
        for at, meaning in sorted([*others, *flashes], key=lambda pair: pair[0]):
            if flash := selections.add(_seconds(recording, at), meaning):
                rows.append((at, flash))
        table = pd.DataFrame(
            [(at, marker_key(f.stimulus), f.label, *f.metadata.values()) for at, f in rows],
            columns=["at", "marker", "label", *COLUMNS],
        )
        for name, values in stated.items():
            table[name] = _own_numbers(table, name, values)
        is_kept = table["repetition"] < (self.parting.repetitions or math.inf)
        return table[is_kept].reset_index(drop=True)

    def _meanings(
        self, recording: Recording | CutRecording, mapping: dict[str, str] | None
    ) -> tuple[list[tuple[float, Meaning]], list[tuple[float, Meaning]]]:
        """Return the flashes of the one source that has them, and what the other markers say."""
        stated = {key: own for key, own in recording.columns.items() if key not in (RUN, SELECTION)}
        sources = recording.markers | stated
        grid = self.grid or ()
        paradigm = Paradigm("waveform") if self.grid is None else self.paradigm
        flashes = {}
        others = []
        for name, markers in sources.items():
            events = {k.removeprefix(source_prefix(name)): v for k, v in (mapping or {}).items()}
            if name == STIMULUS and UNLABELLED not in events.values():  # all of these are stimuli
                keys = {marker_key(text) for _, text in markers} - ({"0"} - set(map(str, grid)))
                events = dict.fromkeys(keys, UNLABELLED) | events
            codes = FlashCodes(grid, events, paradigm)
            meaning_of = {text: codes[text] for text in {text for _, text in markers}}
            meanings = [(at, meaning_of[text]) for at, text in markers]
            flashes[name] = [pair for pair in meanings if pair[1].stimulus is not None]
            others += [(at, m) for at, m in meanings if m.stimulus is None and m != Meaning()]
        most = max(map(len, flashes.values()), default=0)
        if not most:
            return [], []
        # A bare value in an events file may also number a selection. With its kind it cannot.
        likely = [name for name in flashes if 2 * len(flashes[name]) > most]
        best = max(likely, key=lambda n: (n == STIMULUS, n.endswith("/value"), len(flashes[n])))
        if not mapping:
            _warn_of_other_codes(recording, sources[best], flashes[best])
        return flashes[best], others

    def _no_flashes(self, recording: Recording | CutRecording) -> ValueError:
        counts = marker_counts(recording.markers).items()
        found = listing((f"{marker!r} ({count} times)" for marker, count in counts), 30)
        example = option("events", {"MARKER": 1})
        remedy = if_option("events", f" Map each to its stimulus with {example}, and so on.")
        if not self.grid:
            remedy = f" Add the grid, a file of lights/2 facts, to {option('kb')}."
        return ValueError(
            f"{recording.path}: it is not known which markers are flashes, as none is a stimulus "
            f"of the grid ({listing(self.grid or ())}). Markers found: {found}.{remedy}"
        )


def _are_quick(onsets: Sequence[float]) -> bool:
    return len(onsets) >= FEWEST_QUICK_CUES and bool(np.median(np.diff(onsets)) <= _QUICK_SECONDS)


def _seconds(recording: Recording | CutRecording, at: float) -> float:
    """Return the time of a marker, which in stored trials is their position."""
    if isinstance(recording, Recording) or recording.onsets is None:
        return at
    return float(recording.onsets[int(at)])


def _own_numbers(table: pd.DataFrame, name: str, values: Markers) -> pd.Series:
    """Return the file's names for the runs or the selections, unless they leave some in doubt."""
    rows = np.searchsorted([at for at, _ in values], table["at"] + SAME_MOMENT / 2) - 1
    own = pd.Series([as_value(values[row][1]) for row in rows])
    n_named = len(set(zip(own, table[RUN], strict=True)) if name == SELECTION else set(own))
    return own if rows.min(initial=0) >= 0 and n_named == table[name].nunique() else table[name]


def _warn_of_other_codes(
    recording: Recording | CutRecording, markers: Markers, flashes: list[tuple[float, Meaning]]
) -> None:
    counts = Counter(marker_key(meaning.stimulus) for _, meaning in flashes)
    usual = np.median(list(counts.values()))
    others = Counter(marker_key(text) for _, text in markers)
    if lacking := [
        key
        for key, count in sorted(others.items())
        if key.isdecimal() and key not in counts and abs(count - usual) < _AS_OFTEN * usual
    ]:
        warn(
            f"{recording.path}: left out the markers {listing(lacking)}, which come as often as "
            "each flash. If they are flashes, add them to lights/2.",
            DataWarning,
        )


def _warn_of_missing_classes(recording: Recording | CutRecording, table: pd.DataFrame) -> None:
    """A selection may be unlabelled, or mark only its targets. Any other gap is a slip."""
    is_unlabelled = table["label"] == UNLABELLED
    by_selection = table["label"].mask(is_unlabelled).groupby([table[RUN], table[SELECTION]])
    gaps = table["at"][is_unlabelled & (by_selection.transform("nunique") > 1)]
    if len(gaps):
        seconds = listing((f"{_seconds(recording, at):g}" for at in gaps), 6)
        warn(
            f"{recording.path}: the flashes at {seconds} s are unlabelled, though others of their "
            "selection have a class. Check its spelling there.",
            DataWarning,
        )


def _warn_of_parting(
    recording: Recording | CutRecording, table: pd.DataFrame, parting: Parting
) -> None:
    most = table["repetition"].max() + 1
    gaps = table["at"].diff()[table[SELECTION].ne(table[SELECTION].shift())].dropna()
    if parting.given or SELECTION in recording.columns:
        return
    if most > _MOST_REPETITIONS:
        problem = f"a selection has {most} repetitions, so it may be several"
    elif most == 1 and len(gaps) and gaps.max() > 1.5 * gaps.median():
        problem = "a pause ends a selection after each repetition, and some pauses are longer"
    else:
        return
    marker = option("events", {"MARKER": SELECTION})
    remedy = f" Say what ends one, with {option('pause')}, {option('repetitions')} or {marker}."
    warn(f"{recording.path}: {problem}.{if_option('pause', remedy)}", DataWarning)
