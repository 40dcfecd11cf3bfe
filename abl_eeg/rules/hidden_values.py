"""Hidden values: the parts that have one, and the labels that each value implies."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import RuleError, listing
from abl_eeg.data.runs import run_numbers
from abl_eeg.data.trials import Trials
from abl_eeg.rules.engine.terms import Code
from abl_eeg.rules.inputs.energies import Weights
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import GroupedTrials, Reasoner
from abl_eeg.rules.size_limits import check_size

NO_PART = -1


@dataclass(frozen=True)
class Part:
    """Trials that share one unknown value.

    Attributes
    ----------
    name : str
        The first argument of hidden/3.
    key : str or number
        What group_part/3 calls it; of a list, the last item.
    group : object
    run : int
        Numbers the runs of all parts, in their order. A run ends a word.
    """

    name: str
    key: Any
    group: Any
    run: int


@dataclass(frozen=True)
class Implications:
    """Which labels each trial may have, under each value of its part.

    Attributes
    ----------
    parts : list of Part
        In the order of recording.
    values : dict of str to list
        Those of each name.
    clauses : dict of str to int
        The first clause of implies/4 for each name.
    log_prior : ndarray, shape (parts, values)
        Normalised; minus infinity beyond the values of the part's name.
    part_of : ndarray of int, shape (trials,)
        NO_PART where no value says anything of the trial.
    label_sets : ndarray of bool, shape (sets, classes)
        The first holds every class.
    implied : ndarray of int, shape (trials, values)
        Positions in `label_sets`.
    """

    parts: list[Part]
    values: dict[str, list[Any]]
    clauses: dict[str, int]
    log_prior: np.ndarray
    part_of: np.ndarray
    label_sets: np.ndarray
    implied: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Implications":
        return replace(self, part_of=self.part_of[rows], implied=self.implied[rows])

    def __add__(self, later: "Implications") -> "Implications":
        """Append later trials of the same run, whose parts may be new or go on."""
        parts = list(dict.fromkeys([*self.parts, *later.parts]))
        renumbered = np.array([*map(parts.index, later.parts), NO_PART])
        log_prior = np.empty((len(parts), self.log_prior.shape[1]))
        log_prior[: len(self.parts)] = self.log_prior
        log_prior[renumbered[:-1]] = later.log_prior
        return replace(
            self,
            parts=parts,
            log_prior=log_prior,
            part_of=np.r_[self.part_of, renumbered[later.part_of]],
            label_sets=np.r_[self.label_sets, later.label_sets],
            implied=np.r_[self.implied, later.implied.astype(int) + len(self.label_sets)],
        )


def implications(reasoner: Reasoner, trials: GroupedTrials, weights: Weights) -> Implications:
    """Run hidden/3, group_part/3 and implies/4 on some trials. There may be no part among them."""
    program = reasoner.program
    groups = np.empty(len(trials.measurement.power), object)
    for group, members in trials.members.items():
        groups[members] = pd.Series([group] * len(members), dtype=object)
    with reasoner.consult_groups(trials, weights):
        values, priors = declared_values(program)
        width = max(map(len, values.values()))
        check_size("trials by hidden values", len(groups) * width, program.sources[-1].name)
        rows = [
            (trial, name, tuple(key), masks)
            for name in values
            for trial, key, masks in program.run("abl_hidden:implications", name, reasoner.labels)
            if any(masks)
        ]

    runs = run_numbers(trials.metadata, groups.tolist())
    clauses = {name: _first_clause(program, name) for name in values}
    numbers: dict[tuple, int] = {}
    parts: list[Part] = []
    part_of = np.full(len(groups), NO_PART)
    masks_of = np.zeros((len(groups), width), np.int64)
    for trial, name, key, masks in sorted(rows, key=lambda row: row[0]):
        if part_of[trial] != NO_PART:
            raise program.clauses[clauses[name]].error(
                f"trial {trial} has two hidden values, of {parts[part_of[trial]].name} and of "
                f"{name}. Give it one part, and join the two in one value, such as Row-Column."
            )
        part_of[trial] = numbers.setdefault((name, groups[trial], key), len(parts))
        if part_of[trial] == len(parts):
            parts.append(Part(name, _whole(key[-1]), groups[trial], int(runs[trial])))
        masks_of[trial, : len(masks)] = masks

    log_prior = np.full((len(parts), width), -np.inf)
    for row, part in zip(log_prior, parts, strict=True):
        row[: len(priors[part.name])] = priors[part.name]
    masks, implied = np.unique(np.r_[0, masks_of.ravel()], return_inverse=True)
    has_class = (masks[:, None] >> np.arange(len(reasoner.labels))) % 2 == 1
    label_sets = has_class | (masks == 0)[:, None]
    implied = implied[1:].reshape(masks_of.shape).astype(np.min_scalar_type(len(masks)))
    return Implications(parts, values, clauses, log_prior, part_of, label_sets, implied)


def checked_implications(
    reasoner: Reasoner, trials: GroupedTrials, weights: Weights, new: Trials | None = None
) -> Implications:
    """Also refuse trials of which some hidden value says nothing at all, and name what they lack.

    If only the last trials are `new`, those may be outside any part on purpose.
    """
    program = reasoner.program
    found = implications(reasoner, trials, weights)
    metadata = trials.metadata if new is None else new.metadata
    columns = {"group", "order"}
    if metadata is not None:
        columns |= set(map(str, metadata.dropna(axis=1, how="all")))
    absent = sorted(program.hidden_columns - columns)
    part_of = found.part_of[-len(new) :] if absent and new is not None else found.part_of
    with_parts = {found.parts[part].name for part in set(part_of.tolist()) - {NO_PART}}
    for name in (name for name in found.values if name not in with_parts):
        cause = "no trial has both a part and an implied label. Check group_part/3 and implies/4"
        if absent:
            cause = f"the trials have no metadata {listing(absent)}. Add a column for each"
        raise program.clauses[found.clauses[name]].error(f"no {name} can be abduced: {cause}.")
    return found


def hidden_values(program: Program) -> list[Any]:
    """Return the values of all names, before there are any trials."""
    return list(program.run("abl_hidden:arguments", 2, Code("hidden(_,_,_)")))


def declared_values(program: Program) -> tuple[dict[str, list[Any]], dict[str, np.ndarray]]:
    """Return each name's values, and their normalised log priors. Prolog must hold trials."""
    values = defaultdict(list)
    priors = defaultdict(list)
    for name, value, log_prior in program.run("abl_hidden:values"):
        values[name].append(value)
        priors[name].append(log_prior)
    first = program.graph.clauses_of("hidden", 3)[0]
    if not values:
        raise first.error("hidden/3 gives no value. Load the facts that it reads with this file.")
    for name, own in values.items():
        if len(set(own)) < len(own):
            twice = next(value for value in own if own.count(value) > 1)
            raise first.error(f"hidden/3 gives the {name} {twice} twice. Give each value once.")
    return dict(values), {name: own - np.logaddexp.reduce(own) for name, own in priors.items()}


def _first_clause(program: Program, name: str) -> int:
    for number, clause in enumerate(program.clauses):
        is_implies = (clause.name, len(clause.arguments)) == ("implies", 4)
        if is_implies and clause.arguments[1] in (name, None):
            return number
    raise RuleError(
        f"no clause of implies/4 is about the hidden {name}. Give both the same name.",
        program.graph.clauses_of("hidden", 3)[0].source.name,
    )


def _whole(key: Any) -> Any:
    """A column with gaps holds its whole numbers as floats."""
    return int(key) if isinstance(key, float) and key.is_integer() else key
