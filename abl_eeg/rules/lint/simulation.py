"""Running each rule on simulated trials, so that a fault shows before there is a recording."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from abl_eeg._utils.errors import RuleError
from abl_eeg.data.labels import class_key
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.rules.built_ins import NEED_A_RECORDING
from abl_eeg.rules.clause_errors import prolog_error
from abl_eeg.rules.coverage import rule_name
from abl_eeg.rules.declarations import RULES
from abl_eeg.rules.engine import client
from abl_eeg.rules.engine.terms import Code, fact
from abl_eeg.rules.hidden_values import declared_values
from abl_eeg.rules.inputs.quantities import spelt_out
from abl_eeg.rules.lint.failed_goals import position, stopping_goals, why_silent
from abl_eeg.rules.lint.linter import Linter
from abl_eeg.rules.program import Program
from abl_eeg.rules.signal_mismatches import warn_of_other_kind
from abl_eeg.rules.sources import Clause

FIRES = "fires"
SILENT = "never fires"
UNTRIED = "needs a recording"
_MOST_TRIALS = 500
_FEWEST_TRIALS = 24
_MOST_VALUES = 100_000
_MOST_RULES = 200


def try_rules(program: Program) -> dict[str, str]:
    """Run the rules, raise or warn of what goes wrong, and return each rule's outcome by name."""
    program.check_frequencies()
    rules = [c for c in program.clauses if RULES.get(c.name) == len(c.arguments)]
    outcomes: dict[str, str] = {}
    with client.LOCK:
        program.install_if_absent()
        linter = Linter(program)
        labels = _classes(linter, program.paradigm)
        names = program.energy_names()
        facts = [fact("class", label) for label in labels]
        program.set_trials(names, program.quantities, _readings(program, len(names)), facts)
        if program.hidden_clauses:
            declared_values(program)
        for clause in rules[:_MOST_RULES]:
            outcome = _outcome(program, linter, clause, labels)
            if not clause.source.shipped and outcomes.get(rule_name(clause), FIRES) == FIRES:
                outcomes[rule_name(clause)] = outcome
    if outcomes:  # the check judges the user's rules, and leaves shipped ones alone to the fit
        warn_of_other_kind(program.paradigm.signal, _measures_behind_support(program))
    return outcomes


def _measures_behind_support(program: Program) -> set[str]:
    """Return the measures that the rules which support a class may come to read."""
    graph = program.graph
    rules = [clause for clause in program.clauses if clause.name == "supports"]
    clauses = graph.reached_from(rules)
    measures = {each.measure for clause in clauses for each in spelt_out(clause, graph.provided)}
    if any(call[0] == "energy" for clause in clauses for call in clause.calls):
        measures.add("energy")
    return measures


def _classes(linter: Linter, paradigm: Paradigm) -> list[str]:
    """Return the classes that the user's files name, spelt as a fit would, and at least two."""
    terms = [t for each in linter.statements for t, kind in each.slots.items() if kind == "label"]
    labels: list[str] = [Code(term.text) for term in terms if term.kind == "number"]
    for term in terms:
        if term.is_name:
            key = class_key(term.name)
            labels.append(key if key in linter.scope.atoms else term.name)
    labels += paradigm.named_classes
    if len(set(labels)) < 2:
        labels += paradigm.default_classes
    return list(dict.fromkeys(labels))


def _readings(program: Program, n_energies: int) -> np.ndarray:
    """Draw what rules read. The ranges are far wider than in EEG, to reach rare branches."""
    rng = np.random.default_rng(0)
    width = n_energies + len(program.quantities)
    count = int(np.clip(_MOST_VALUES // max(width, 1), _FEWEST_TRIALS, _MOST_TRIALS))
    values = rng.normal(size=(count, width)) * rng.choice([0.3, 1, 3, 8], (count, 1))
    for column, quantity in enumerate(program.quantities, n_energies):
        if quantity.standardised:
            continue
        if quantity.measure in ("coherence", "phase_locking", "canonical_correlation"):
            values[:, column] = rng.uniform(0, 1, count)
        elif quantity.measure == "erd":
            values[:, column] = rng.uniform(-100, 300, count)
        elif quantity.measure == "slow_amplitude":
            values[:, column] *= 20
        else:
            values[:, column] = 10 ** rng.uniform(-2, 4.5, count)
    return values


def _outcome(program: Program, linter: Linter, clause: Clause, labels: Sequence[str]) -> str:
    """Run one clause. Only what no recording could change is an error."""
    is_group_rule = clause.name == "violation"
    needs_recording = bool(program.graph.built_ins_behind(clause) & NEED_A_RECORDING)
    needs_parts = is_group_rule and bool(program.graph.hook_clauses("group_part", 3))
    is_simulated = not (needs_recording or needs_parts)
    call = "abl_evaluate:try_rule", clause.name, position(program, clause)
    try:
        outcome, *message = program.run(*call, labels)
    except RuleError:
        if is_simulated:
            raise
        outcome = "silent"
        message = []
    if outcome == "silent" and not is_group_rule and clause.arguments[1] is None:
        with suppress(RuleError):  # it may compute classes that the text does not name
            if program.run(*call, [Code("_")]) == ["fires"]:
                outcome = "fires"
    if outcome == "fires":
        return FIRES
    # A group rule that is silent may just be satisfied.
    is_judged = is_simulated and outcome != "slow" and (bool(message) or not is_group_rule)
    found = linter.behind(clause)
    if found and found.certain:
        raise found.error
    if not is_judged or (clause.source.shipped and not message):
        return UNTRIED
    if not message and program.is_switched_off(clause):
        return SILENT
    if not message:
        cause = f"the rule {rule_name(clause)} never fires on simulated trials."
        clause.warn(f"{cause} {why_silent(program, clause, labels)}".strip())
        return SILENT
    place = ", at ".join(stopping_goals(program, clause, labels, "raises") or ["one of its goals"])
    cause = f"on a simulated trial, the rule {rule_name(clause)} stops at {place}. "
    if outcome != "evaluation_error":
        raise clause.error(cause + prolog_error(message[0]))
    clause.warn(cause + prolog_error(message[0]))  # real values may never lead there
    return UNTRIED
