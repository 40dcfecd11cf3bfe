"""The goal at which a rule stops, on the trials whose facts Prolog holds."""

from collections.abc import Sequence
from typing import Any

from abl_eeg._utils.errors import RuleError, listing
from abl_eeg.rules.lint.syntax_tree import read_term
from abl_eeg.rules.program import Program
from abl_eeg.rules.sources import Clause


def position(program: Program, clause: Clause) -> int:
    """Return a clause's place among those of its predicate, counted from 1 as Prolog does."""
    siblings = program.graph.clauses_of(clause.name, len(clause.arguments))
    return next(number for number, each in enumerate(siblings, 1) if each is clause)


def why_silent(program: Program, clause: Clause, labels: Sequence[Any]) -> str:
    """Say why a rule never fires. Empty if that takes too long to find out."""
    match stopping_goals(program, clause, labels, "fails"):
        case None:
            return ""
        case []:
            return "It would on its own, so look for a cut (!) in an earlier rule."
        case [""]:
            return f"Its head matches no trial and class. The classes are {listing(labels)}."
        case goals:
            return f"The goal {goals[0]} always fails{''.join(f', at {g}' for g in goals[1:])}."


def stopping_goals(
    program: Program, clause: Clause, labels: Sequence[Any], how: str
) -> list[str] | None:
    """Return the goal that "fails" or "raises", then those within its helpers. "" is the head."""
    try:
        path = program.run(
            "abl_evaluate:stopping_goal", clause.name, position(program, clause), labels, how
        )
    except RuleError:  # on its own, a rule may meet cases that an earlier one cuts off
        return None
    goals = []
    for name, arity, nth, place in path:
        # A trusted file may have asserted clauses that have no text.
        for own in program.graph.clauses_of(name, arity)[nth - 1 : nth]:
            goals.append(_goal(program, own, place, clause) if place else "")
    if path and not goals:
        return None
    return goals


def _goal(program: Program, clause: Clause, place: int, rule: Clause) -> str:
    tree = read_term(program.module, clause.source.text[slice(*clause.span)])
    goals = tree.arguments[1].conjuncts() if tree and tree.key == (":-", 2) else []
    if place > len(goals):
        return f"number {place} of {clause.name}"
    goal = goals[place - 1]
    line = clause.source.text.count("\n", 0, clause.span[0] + goal.start) + 1
    file = "line " if clause.source is rule.source else f"{clause.source.name}:"
    return f"`{goal.shown}` ({file}{line})"
