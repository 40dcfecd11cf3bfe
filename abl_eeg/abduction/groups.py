"""Revising labels under the group rules."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import listing
from abl_eeg.abduction.constraints.coupling import find_factors, same_costs, whole
from abl_eeg.abduction.constraints.factors import Factor, is_broken
from abl_eeg.abduction.constraints.joint import FactorMessage, JointLabelling
from abl_eeg.abduction.revision import GroupSearch, GroupTerm, Revision
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.rules.group_rules import GroupRule, group_rules
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import Consultation, GroupedTrials
from abl_eeg.settings import Settings

# A rule whose factorisation has been wrong this often is taken as one factor.
_FACTORISATIONS = 3
# Smaller messages would only clutter the explanations.
_NEGLIGIBLE = 0.005


def apply_group_rules(
    revision: Revision,
    consultation: Consultation,
    grouped: GroupedTrials,
    rng: np.random.Generator,
    settings: Settings,
    *,
    zoopt_alone: bool = False,
    with_rules: bool = True,
) -> Revision:
    """Find the MAP labels under the group rules, and turn the soft labels into marginals.

    Each rule is factorised, and `JointLabelling` solves the factor graph. If a rule's factors
    misprice the solution, it becomes a counterexample and the rule is factorised again. With
    `zoopt_alone`, ZOOpt searches from the network's pseudo-labels, even not `with_rules`.
    """
    costs = _costs_alone(revision)
    program = consultation.program
    examples = [costs.argmin(axis=1)]
    columns = metadata_codes(grouped, program)
    rules = group_rules(program, consultation.labels, revision.weights.rules) if with_rules else []
    parts = [
        (rule, trials)
        for rule in rules
        for members in grouped.members.values()
        for trials in rule.parts(members)
    ]
    start = revision.prediction.network.argmax(axis=1) if zoopt_alone else None
    # A rule that the search satisfies is still listed, at no cost.
    violated_at_first = dict.fromkeys(_soft_violations(parts, examples[0]), 0.0)
    factors = [find_factors(rule, trials, examples, columns, settings) for rule, trials in parts]
    evaluations = 0
    while True:
        flat = [factor for own in factors for factor in own]
        joint = JointLabelling(costs, flat, revision.prediction.temperature, rng, settings, start)
        evaluations += joint.evaluations
        wrong = [n for n, part in enumerate(parts) if not _agree(*part, factors[n], joint.labels)]
        if not wrong:
            break
        examples.append(joint.labels)
        for n in wrong:
            if len(examples) <= _FACTORISATIONS:
                factors[n] = find_factors(*parts[n], examples, columns, settings)
            else:
                factors[n] = [whole(*parts[n])]

    revisable = revision.revisable()
    weights = revision.weights.rules
    search = GroupSearch(
        labels=joint.labels,
        terms=[term for each in joint.messages for term in _terms(each, revisable, weights)],
        violations=violated_at_first | _soft_violations(parts, joint.labels),
        broken=[
            (factor.rule.title, factor.rule.clauses[0], factor.trials)
            for factor in flat
            if is_broken(factor.at(joint.labels))
        ],
        solvers=joint.solvers,
        evaluations=evaluations,
    )
    return replace(revision, search=search)


def _costs_alone(revision: Revision) -> np.ndarray:
    """Return each trial's (trials, classes) costs, in which a given label is the only one."""
    costs = revision.costs()
    # A rejected trial still had a cue, and keeps its place in its block.
    costs[revision.excluded()] = 0
    known = np.flatnonzero(revision.given != NO_LABEL)
    costs[known] = np.inf
    costs[known, revision.given[known]] = 0
    return costs


def metadata_codes(grouped: GroupedTrials, program: Program) -> list[np.ndarray]:
    """Return a code for each trial's value in each metadata column that the rules name."""
    table = pd.DataFrame() if grouped.metadata is None else grouped.metadata
    named = (column for key, column in table.items() if str(key) in program.atoms)
    return [pd.factorize(column.astype(str))[0] for column in named]


def warn_of_broken_rules(search: GroupSearch, program: Program) -> None:
    """Warn of the hard rules that the labels violate, and name the trials."""
    places = defaultdict(list)
    for name, clause, trials in search.broken:
        unbroken = trials[-1] - trials[0] == len(trials) - 1
        places[name, clause].append(
            f"{trials[0]} to {trials[-1]}" if unbroken else listing(trials, 6)
        )
    for (name, clause), own in places.items():
        program.clauses[clause].warn(
            f"the hard rule {name} could not be met in trials {listing(own, 6)}. Given labels "
            "stand: check those and the other hard rules there. If the rule couples many trials, "
            "name its parts with group_part/3."
        )


def _agree(
    rule: GroupRule, trials: np.ndarray, factors: Sequence[Factor], labels: np.ndarray
) -> bool:
    """Tell whether the factors give a labelling the same cost as the rule itself."""
    if len(factors) == 1 and not factors[0].counted:
        return True
    truth = rule.costs(trials, labels[None, trials])
    total = sum(factor.at(labels) for factor in factors)
    return bool(is_broken(truth) & is_broken(total)) or same_costs(truth, np.array([total]))


def _soft_violations(
    parts: list[tuple[GroupRule, np.ndarray]], labels: np.ndarray
) -> dict[str, float]:
    """Sum each violated rule's costs. Hard ones count as 0, so that they are never weakened."""
    totals: dict[str, float] = defaultdict(float)
    for rule, trials in parts:
        for name, _, cost in rule.violations(trials, labels[trials]):
            totals[name] += cost if np.isfinite(cost) else 0.0
    return dict(totals)


def _terms(
    message: FactorMessage, revisable: np.ndarray, weights: dict[str, float]
) -> list[GroupTerm]:
    """Return a message as terms of the explanation. Rules solved together share one term."""
    name = " + ".join(dict.fromkeys(factor.rule.title for factor in message.factors))
    clause = message.factors[0].rule.clauses[0]
    costs = message.costs / (weights.get(name, 1.0) or 1.0)
    shown = (message.costs > _NEGLIGIBLE) & revisable[message.trials, None]
    return [
        GroupTerm(int(message.trials[row]), label, name, clause, float(costs[row, label]))
        for row, label in np.argwhere(shown).tolist()
    ]
