"""The static call graph of a program: which clauses call what, as far as their text shows."""

from collections.abc import Iterable, Sequence

from abl_eeg.rules.built_ins import BUILT_INS
from abl_eeg.rules.sources import Clause


class CallGraph:
    """The calls among clauses. `provided` holds the newer built-ins that they do not redefine."""

    def __init__(self, clauses: Sequence[Clause], provided: Iterable[Sequence]) -> None:
        self.provided = {(name, arity) for name, arity in provided}
        self._called = _goals(clauses)
        self._by_name: dict[str, list[Clause]] = {}
        for clause in clauses:
            self._by_name.setdefault(clause.name, []).append(clause)

    def calls(self, name: str, arity: int) -> bool:
        """Tell whether any clause holds such a goal."""
        return (name, arity) in self._called

    def calls_built_in(self, name: str, arity: int) -> bool:
        """Tell whether a clause calls a newer built-in, and not a predicate of the files' own."""
        return (name, arity) in self.provided and self.calls(name, arity)

    def clauses_of(self, name: str, arity: int) -> list[Clause]:
        """Return a predicate's clauses."""
        return [clause for clause in self._by_name.get(name, []) if len(clause.arguments) == arity]

    def hook_clauses(self, name: str, arity: int) -> list[Clause]:
        """Return the clauses of a newer hook. A predicate that the files call is their own."""
        return [] if self.calls(name, arity) else self.clauses_of(name, arity)

    def reached_from(self, clauses: Iterable[Clause]) -> list[Clause]:
        """Return these clauses and all that they may call, by breadth-first search."""
        reached = list(clauses)
        names: set[str] = set()
        for clause in reached:  # grows as it is read
            for name in sorted({call[0] for call in clause.calls} - names):
                names.add(name)
                reached += self._by_name.get(name, [])
        return list({id(clause): clause for clause in reached}.values())

    def built_ins_behind(self, clause: Clause) -> set[str]:
        """Return the names of the predicates about trials that a clause may come to call."""
        goals = _goals(self.reached_from([clause]))
        return {goal[0] for goal in goals if goal in BUILT_INS and not self.clauses_of(*goal)}


def _goals(clauses: Iterable[Clause]) -> set[tuple[str, int]]:
    return {(call[0], len(call) - 1) for clause in clauses for call in clause.calls}
