"""Variables that are read before they have a value, given a second one, or misspelt.

Any earlier goal that names a variable may have bound it, and so may the caller of a helper. So
what is reported as unbound is unbound on every path.
"""

from collections.abc import Iterable, Iterator

from abl_eeg._utils.errors import near_name
from abl_eeg.rules.lint.scope import Statement
from abl_eeg.rules.lint.syntax_tree import COMPARISONS, Mistake, Term

_TESTS = {"==", "\\==", "\\="}


def flow_mistakes(statement: Statement) -> Iterator[Mistake]:
    """Yield what is wrong with the order in which variables get their values."""
    results = [
        term for term in statement.head.arguments if statement.slots.get(term) in ("number", "cost")
    ]
    given = {v for term in statement.head.arguments if term not in results for v in term.variables}
    given -= statement.holding("value")
    for goal, before in statement.flow:
        bound = given.union(*map(_binds, before)) - {"_"}
        for term in _read_by(goal):
            if term.name not in bound:
                yield _unbound(statement, goal, term, bound)
        yield from _reassigned(statement, goal, before)
    yield from _misspelt(statement)
    for term in results:
        if term.kind == "variable" and statement.is_lone(term):
            lone = [each for each in _lone_variables(statement) if each.start > statement.head.end]
            edits = []
            if lone and term.name != "_":
                edits.append(statement.followed(f"{term.name} is {lone[-1].name}"))
            cause = f"the variable {term.name} never gets a value, and must be a finite number."
            yield term.mistake(cause, *edits)


def _read_by(goal: Term) -> list[Term]:
    parts = [part for side in goal.evaluated() for part in side.parts]
    if goal.name in _TESTS:
        parts = [side for side in goal.arguments if side.name != "_"]
    return [part for part in parts if part.kind == "variable"]


def _binds(goal: Term) -> list[str]:
    if goal.name in {*COMPARISONS, *_TESTS, "\\+", "not"}:
        return []
    return (goal.arguments[0] if goal.key == ("is", 2) else goal).variables


def _unbound(statement: Statement, goal: Term, term: Term, bound: set[str]) -> Mistake:
    name = term.name
    around = [part for part in reversed(statement.tree.parts) if goal in part.parts]
    for conjunction in (part for part in around if part.key == (",", 2)):
        own, *later = (each for each in conjunction.conjuncts() if each.end >= goal.end)
        source = next((each for each in later if name in _binds(each)), None)
        # After `Sum == A + B`, a helper that names Sum is more likely to read it than to bind it.
        if source and (goal.name != "==" or name in statement.holding("value", "text", "result")):
            cause = (
                f"{name} is used before it has a value. Goals run in order, so {own.shown} must "
                f"come after {source.shown}."
            )
            moved = (own.start, later[0].start, ""), (source.end, source.end, f", {own.text}")
            return term.mistake(cause, *moved)
    for choice in (part for part in around if part.key == (";", 2)):
        first, second = choice.arguments
        if goal in second.parts and name in first.variables and first.name != "->":
            cause = f"a semicolon means `or`, so {name} has no value after it."
            last = first.conjuncts()[-1]
            following = next(second.goals())[0]
            if last.name not in COMPARISONS:
                return term.mistake(f"{cause} `and` is a comma.", choice.renamed(","))
            edits = [(last.start, last.start, "( "), (following.end, following.end, " )")]
            return term.mistake(f"{cause} Put brackets around the alternatives.", *edits)
    if goal.name in ("==", "=:=") and term is goal.arguments[0] and not statement.is_lone(term):
        new = "=" if goal.arguments[1].is_name else "is"
        cause = f"{goal.name} only compares, and {name} has no value yet. Give it one with `{new}`."
        return goal.mistake(cause, goal.renamed(new))
    cause = f"the variable {name} has no value here."
    if (name.lower(), 1) in statement.scope.defined:
        edits = statement.preceded(goal, f"{name.lower()}({name})")
        return term.mistake(f"{cause} Read it from its fact first.", *edits)
    if near := _near_variable(name, bound):
        return term.mistake(f"{cause} Did you mean {near}?", term.replaced(near))
    return term.mistake(f"{cause} A goal before this one must give it one.")


def _assigned(statement: Statement, goal: Term) -> Term | None:
    """Return the variable to which a goal gives a number, unless it has one."""
    is_set = goal.key == ("=", 2) and (
        goal.arguments[1].kind == "number" or goal.arguments[0].name in goal.arguments[1].variables
    )
    if is_set or goal.key == ("is", 2):
        target = goal.arguments[0]
    elif goal.arguments and statement.slots.get(goal.arguments[-1]) == "value":
        target = goal.arguments[-1]
    else:
        return None
    return target if target.kind == "variable" and target.name != "_" else None


def _reassigned(statement: Statement, goal: Term, before: tuple[Term, ...]) -> Iterator[Mistake]:
    """Prolog takes a second assignment as a test, and `N is T mod 2, N = 0` means it so."""
    target = _assigned(statement, goal)
    if target is None:
        return
    name = target.name
    value = goal.arguments[1]
    firsts = []
    for earlier in before:
        assigned = _assigned(statement, earlier)
        if assigned is not None and assigned.name == name:
            firsts.append(earlier)
    is_branch = any(
        part.key == ("->", 2) and part.arguments[1] is goal for part in statement.tree.parts
    )
    is_set_twice = is_branch or any(first.arguments[1].kind == "number" for first in firsts[:1])
    is_test = (value.kind == "number" or value.name in ("mod", "//")) and not is_set_twice
    if goal.variables.count(name) < 2 and (not firsts or is_test):
        return
    cause = f"{name} already has a value, and a variable cannot change. Use a new variable."
    if statement.body is None or goal not in statement.body.conjuncts():
        remedy = "Set it in each branch, as in ( A < 0 -> B = 0 ; B = A ). sum_list adds up a list."
        yield target.mistake(f"{cause} {remedy}", certain=False)
        return
    # The head gets the new variable too, unless the old value came in through it.
    new = statement.new_variable(name)
    places = statement.occurrences(target)
    later = [each for each in places if each is target or each.start > goal.end]
    if any(name in each.variables for each in before):
        later += [each for each in places if each.end <= statement.head.end]
    edits = [each.replaced(new) for each in later] if target is goal.arguments[0] else []
    yield target.mistake(cause, *edits, certain=False)


def _misspelt(statement: Statement) -> Iterator[Mistake]:
    """A variable that is used only once, and is like another or stands for the same trial."""
    lone = _lone_variables(statement)
    trials = statement.holding("trial")
    for term in reversed(lone):
        others = set(statement.tree.variables) - {term.name, "_"}
        near = _near_variable(term.name, others)
        if (
            term.name in trials
            and len(trials) == 2
            and statement.head.name in ("supports", "forbids")
        ):
            [near] = trials - {term.name}
        if near:
            cause = f"the variable {term.name} is used only once. Did you mean {near}?"
            yield term.mistake(cause, term.replaced(near), certain=False)


def _lone_variables(statement: Statement) -> list[Term]:
    named = (p for p in statement.tree.parts if p.kind == "variable" and p.name[0] != "_")
    return [term for term in named if statement.tree.variables.count(term.name) == 1]


def _near_variable(name: str, others: Iterable[str]) -> str | None:
    spellings = {other.casefold(): other for other in sorted(others)}
    return spellings.get(near_name(name.casefold(), spellings, 0.8) or "")
