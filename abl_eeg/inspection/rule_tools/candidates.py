"""The rules that could be proposed: a measure of a region, or two regions' difference."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from abl_eeg.data.channels import channel_key, scalp_positions
from abl_eeg.data.trials import SIGNAL_TYPES, Trials
from abl_eeg.rules.engine.terms import Code, fact, term
from abl_eeg.rules.inputs.measure import Quantity
from abl_eeg.rules.inputs.quantities import WHOLE
from abl_eeg.rules.program import Program

Spans = dict[str, tuple[float, float]]
_SIDES = ("left", "middle", "right")
_ROWS = ("back", "centre", "front")
# In radii of the head.
_MIDDLE_WIDTH = 0.15
_CENTRE_DEPTH = 0.3
# Frontal activity below this is the eyes, which follow the cue but are not the brain's response.
_EYES_HZ = 8.0
_MOST_SINGLE_CHANNELS = 20
_BASELINE = "baseline"
_STEP_SECONDS = 0.1
_MOST_STEPS = 10


@dataclass(frozen=True)
class _Search:
    """What is tried for one kind of signal.

    Attributes
    ----------
    measure : str
    window_at : int
        The position of the window among its arguments.
    probe : str
        A call of it with variables, so that it is computed for all names. Energies always are.
    bands : dict
        Those to try where the given rules have none.
    windows : callable
        From the program and the trials' start and end, in seconds, to the windows to try.
    admits : callable
        Whether a quantity of the measure is a candidate.
    compares : bool
        Whether differences between regions are tried too.
    subject : str
        What a rule's comment calls the value, as a format of the measure's arguments.
    directions : (str, str)
        How it says that the value is low, and high.
    """

    measure: str
    window_at: int
    probe: str
    bands: Spans
    windows: Callable[[Program, float, float], Spans]
    admits: Callable[[Program, Quantity], bool]
    compares: bool
    subject: str
    directions: tuple[str, str]


@dataclass(frozen=True)
class Candidate:
    """The value in column `first`, less that in `second` if there is one."""

    first: int
    second: int | None

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return its value in each of (trials, columns)."""
        return values[:, self.first] - (0 if self.second is None else values[:, self.second])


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
    search = _SEARCHES[program.paradigm.signal]
    end = trials.tmin + trials.data.shape[2] / trials.sfreq
    windows = search.windows(program, trials.tmin, end)
    bands = {} if program.bands else search.bands
    facts = {name: _written("region", name, members) for name, members in regions.items()}
    facts |= {name: _written("band", name, *edges) for name, edges in bands.items()}
    facts |= {name: _written("window", name, *edges) for name, edges in windows.items()}
    taken = {*program.regions, *program.windows, *program.derivations}
    return {name: text for name, text in facts.items() if name not in taken}


def probe(program: Program) -> str:
    """Return a clause that no rule calls, but which makes every candidate a quantity."""
    call = _SEARCHES[program.paradigm.signal].probe
    return f"candidate_to_propose(Trial, Z) :- z_score(Trial, {call}, Z)." if call else ""


def candidates(program: Program, columns: list[Quantity]) -> list[Candidate]:
    """Return each admitted Z score, and each difference of two regions that share no channel."""
    search = _SEARCHES[program.paradigm.signal]
    keys = {region: set(map(channel_key, members)) for region, members in program.regions.items()}
    alike: dict[tuple, list[int]] = {}
    for column, quantity in enumerate(columns):
        region, *others = quantity.arguments
        is_sought = quantity.measure == search.measure and quantity.standardised
        if is_sought and region in keys and search.admits(program, quantity):
            alike.setdefault(tuple(others), []).append(column)
    found = [Candidate(column, None) for own in alike.values() for column in own]
    if not search.compares:
        return found
    return found + [
        Candidate(a, b)
        for own in alike.values()
        for a, b in combinations(own, 2)
        if not keys[columns[a].arguments[0]] & keys[columns[b].arguments[0]]
    ]


def clause(
    program: Program, candidate: Candidate, columns: list[Quantity], label: str | int, slope: float
) -> tuple[str, str, str]:
    """Return a candidate rule's name, its meaning in words, and its clause."""
    search = _SEARCHES[program.paradigm.signal]
    first = columns[candidate.first]
    second = None if candidate.second is None else columns[candidate.second]
    region = first.arguments[0]
    other = second.arguments[0] if second else None
    window = first.arguments[search.window_at]
    parts = [str(label), region, other, *first.arguments[1:]]
    name = "_".join(_word(part) for part in parts if part and part not in (WHOLE, _BASELINE))
    subject = search.subject.format(*first.arguments)
    words = f"{subject} is {search.directions[int(slope > 0)]} over {region}"
    if other:
        words += f" than over {other}"
    if window not in ("", WHOLE):
        words += f" in {window}"
    value = "Energy" if first.measure == "energy" else "Z"
    goals = [_goal(first, value), *([_goal(second, "Other")] if second else [])]
    goals.append(f"Strength is {slope:.2f} * {f'({value} - Other)' if second else value}")
    head = f"supports(Trial, {_atom(label)}, {_atom(name)}, Strength) :-"
    return name, f"For {label}, {words}.", head + "\n    " + ",\n    ".join(goals) + "."


def _goal(quantity: Quantity, variable: str) -> str:
    arguments = ", ".join(_atom(part) for part in quantity.arguments if part)
    if quantity.measure == "energy":  # which is a Z score as it is
        return f"energy(Trial, {arguments}, {variable})"
    return f"z_score(Trial, {quantity.measure}({arguments}), {variable})"


def emphasis(given: Program, program: Program, used: list[Quantity]) -> list[str]:
    """Return weights that make networks look at new regions, and leave every energy as it is."""
    taken = {channel_key(channel) for members in given.regions.values() for channel in members}
    top = max(given.element_weights.values(), default=1)
    raised: dict[tuple[str, str], float] = {}
    for region, band, _ in (each.arguments for each in used if each.measure == "energy"):
        keys = {channel: channel_key(channel) for channel in program.regions[region]}
        scores = {c: program.element_weights.get((key, band), 1) for c, key in keys.items()}
        if not taken & set(keys.values()) and 0 < (most := max(scores.values())) < top:
            raised |= {(c, band): round(top * s / most, 3) for c, s in scores.items()}
    return [
        f"{fact('element_weight', channel, Code(_atom(band)), score)}.  % for the network"
        for (channel, band), score in raised.items()
    ]


def _halves(_program: Program, start: float, end: float) -> Spans:
    start = max(start, 0) + 0.5
    middle = round(start + end) / 2
    end = float(np.floor(2 * end + 0.1) / 2)
    halves = {"first_half": (start, middle), "second_half": (middle, end)}
    return halves if start < middle < end else {}


def _steps(program: Program, start: float, end: float) -> Spans:
    """Return a baseline, and windows of one and two steps. All lie within the default cut."""
    earliest, latest = program.paradigm.trial_window
    start, end = round(max(start, earliest), 2), min(end, latest)
    after = 0 if start <= -_STEP_SECONDS else round(start + _STEP_SECONDS, 2)
    step = _STEP_SECONDS * max(1, round((end - after) / _STEP_SECONDS / _MOST_STEPS))
    edges = np.arange(after, end + step / 4, step).round(2).tolist()
    spans = [*pairwise(edges), *zip(edges, edges[2:], strict=False)]
    windows = {f"from_{1000 * a:.0f}_to_{1000 * b:.0f}_ms": (a, b) for a, b in spans}
    return {_BASELINE: (start, after), **windows}


def _is_frontal(program: Program, region: str) -> bool:
    return bool((scalp_positions(program.regions[region])[:, 1] > _CENTRE_DEPTH).any())


def _is_a_rhythm(program: Program, quantity: Quantity) -> bool:
    region, band, _ = quantity.arguments
    return bool(band) and not (program.bands[band][0] < _EYES_HZ and _is_frontal(program, region))


def _is_a_response(program: Program, quantity: Quantity) -> bool:
    region, window, baseline = quantity.arguments
    return window not in (baseline, WHOLE) and not _is_frontal(program, region)


_SEARCHES = {
    "power": _Search(
        measure="energy",
        window_at=2,
        probe="",
        bands={"alpha": (8, 14), "beta": (14, 31)},
        windows=_halves,
        admits=_is_a_rhythm,
        compares=True,
        subject="{1}",
        directions=("weaker", "stronger"),
    ),
    "tones": _Search(
        measure="canonical_correlation",
        window_at=2,
        probe=f"canonical_correlation(_, _, {WHOLE})",
        bands={},
        windows=lambda *_: {},
        admits=lambda *_: True,
        compares=False,
        subject="the correlation with the frequency of {1}",
        directions=("lower", "higher"),
    ),
    "waveform": _Search(
        measure="slow_amplitude",
        window_at=1,
        probe=f"slow_amplitude(_, _, {_BASELINE})",
        bands={},
        windows=_steps,
        admits=_is_a_response,
        compares=True,
        subject="the voltage",
        directions=("more negative", "more positive"),
    ),
}


def _word(name: str) -> str:
    return re.sub(r"\W+", "_", name.lower(), flags=re.ASCII)


def _atom(name: str | int) -> str:
    return str(name) if re.fullmatch(r"[a-z]\w*", str(name), re.ASCII) else term(name)


def _written(kind: str, name: str, *arguments: object) -> str:
    return f"{fact(kind, Code(_atom(name)), *arguments)}."
