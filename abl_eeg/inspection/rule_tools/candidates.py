"""The rules that could be proposed: a region's energy, or two regions' difference, for a class."""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from abl_eeg.data.channels import channel_key, scalp_positions
from abl_eeg.data.trials import SIGNAL_TYPES, Trials
from abl_eeg.rules.engine.terms import Code, fact, term
from abl_eeg.rules.program import Program

Name = tuple[str, str | None, str | None]
_SIDES = ("left", "middle", "right")
_ROWS = ("back", "centre", "front")
# In radii of the head.
_MIDDLE_WIDTH = 0.15
_CENTRE_DEPTH = 0.3
# Frontal activity below this is the eyes, which follow the cue but are not the brain's response.
_EYES_HZ = 8.0
# The bands to try for each kind of signal, where the given rules have none.
_BANDS = {"power": {"alpha": (8, 14), "beta": (14, 31)}}
_MOST_SINGLE_CHANNELS = 20


@dataclass(frozen=True)
class Candidate:
    """The energy in column `first`, less that in `second` if there is one."""

    first: int
    second: int | None

    def of(self, energies: np.ndarray) -> np.ndarray:
        """Return its value in each of (trials, energies)."""
        return energies[:, self.first] - (0 if self.second is None else energies[:, self.second])


def declarations(program: Program, trials: Trials) -> dict[str, str]:
    """Return, by name, facts for regions, bands and windows that the program does not yet have."""
    kinds = zip(trials.ch_names, trials.ch_types, strict=True)
    channels = [name for name, kind in kinds if kind in SIGNAL_TYPES and name not in trials.bads]
    regions: dict[str, list[str]] = {}
    for channel, (x, y) in zip(channels, scalp_positions(channels), strict=True):
        if np.isfinite(x):
            side = np.digitize(x, [-_MIDDLE_WIDTH, _MIDDLE_WIDTH])
            row = np.digitize(y, [-_CENTRE_DEPTH, _CENTRE_DEPTH])
            regions.setdefault(f"{_ROWS[row]}_{_SIDES[side]}", []).append(channel)
    if len(channels) <= _MOST_SINGLE_CHANNELS:
        regions = {name: members for name, members in regions.items() if len(members) > 1}
        regions |= {f"site_{_word(channel)}": [channel] for channel in channels}
    start = max(trials.tmin, 0) + 0.5
    end = trials.tmin + trials.data.shape[2] / trials.sfreq
    middle = round(start + end) / 2
    end = np.floor(2 * end + 0.1) / 2
    windows = {"first_half": (start, middle), "second_half": (middle, float(end))}
    bands = {} if program.bands else _BANDS[program.paradigm.signal]
    facts = {name: _written("region", name, members) for name, members in regions.items()}
    facts |= {name: _written("band", name, *edges) for name, edges in bands.items()}
    if start < middle < end:
        facts |= {name: _written("window", name, *edges) for name, edges in windows.items()}
    taken = {*program.regions, *program.windows, *program.derivations}
    return {name: text for name, text in facts.items() if name not in taken}


def candidates(program: Program, names: list[Name]) -> list[Candidate]:
    """Return each energy of one band, and each difference of two regions that share no channel."""
    keys = {region: set(map(channel_key, members)) for region, members in program.regions.items()}
    is_frontal = {
        region: (scalp_positions(members)[:, 1] > _CENTRE_DEPTH).any()
        for region, members in program.regions.items()
    }
    by_span: dict[tuple, list[int]] = {}
    for column, (region, band, window) in enumerate(names):
        if band and not (is_frontal[region] and program.bands[band][0] < _EYES_HZ):
            by_span.setdefault((band, window), []).append(column)
    found = [Candidate(column, None) for columns in by_span.values() for column in columns]
    return found + [
        Candidate(a, b)
        for columns in by_span.values()
        for a, b in combinations(columns, 2)
        if not keys[names[a][0]] & keys[names[b][0]]
    ]


def clause(
    candidate: Candidate, names: list[Name], label: str | int, slope: float
) -> tuple[str, str, str]:
    """Return a candidate rule's name, its meaning in words, and its clause."""
    region, band, window = names[candidate.first]
    other = None if candidate.second is None else names[candidate.second][0]
    name = "_".join(map(_word, filter(None, (str(label), region, other, band, window))))
    words = f"{band} is {'stronger' if slope > 0 else 'weaker'} over {region}"
    if other:
        words += f" than over {other}"
    if window:
        words += f" in {window}"
    span = "".join(f"{_atom(part)}, " for part in (band, window) if part)
    goals = [f"energy(Trial, {_atom(region)}, {span}Energy)"]
    goals += [f"energy(Trial, {_atom(other)}, {span}Other)"] if other else []
    goals.append(f"Strength is {slope:.2f} * {'(Energy - Other)' if other else 'Energy'}")
    head = f"supports(Trial, {_atom(label)}, {_atom(name)}, Strength) :-"
    return name, f"For {label}, {words}.", head + "\n    " + ",\n    ".join(goals) + "."


def emphasis(given: Program, program: Program, used: list[Name]) -> list[str]:
    """Return weights that make networks look at new regions, and leave every energy as it is."""
    taken = {channel_key(channel) for members in given.regions.values() for channel in members}
    top = max(given.element_weights.values(), default=1)
    raised: dict[tuple[str, str], float] = {}
    for region, band, _ in used:
        keys = {channel: channel_key(channel) for channel in program.regions[region]}
        scores = {c: program.element_weights.get((key, str(band)), 1) for c, key in keys.items()}
        if not taken & set(keys.values()) and 0 < (most := max(scores.values())) < top:
            raised |= {(c, str(band)): round(top * s / most, 3) for c, s in scores.items()}
    return [
        f"{fact('element_weight', channel, Code(_atom(band)), score)}.  % for the network"
        for (channel, band), score in raised.items()
    ]


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower(), flags=re.ASCII)


def _atom(name: str | int) -> str:
    return str(name) if re.fullmatch(r"[a-z]\w*", str(name), re.ASCII) else term(name)


def _written(kind: str, name: str, *arguments: object) -> str:
    return f"{fact(kind, Code(_atom(name)), *arguments)}."
