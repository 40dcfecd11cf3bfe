"""Planning which measures of the signal a program's clauses can ask for. No other is computed."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from math import prod

from abl_eeg.rules.inputs.measure import Quantity
from abl_eeg.rules.inputs.measures import MEASURES, SignalMeasure
from abl_eeg.rules.size_limits import check_size
from abl_eeg.rules.sources import Clause

SIGNATURES = {
    name: measure.signature
    for name, measure in MEASURES.items()
    if isinstance(measure, SignalMeasure)
}
"""The arguments of the measures that are planned here. Every energy is always computed."""
WHOLE = "whole"
"""The window that needs no declaration."""


def spelt_out(clause: Clause, provided: Collection[tuple[str, int]]) -> Iterator[Quantity]:
    """Yield the measures in a clause, with "" for a variable. `provided` holds the built-ins."""
    standardises = ("z_score", 3) in provided and any(call[0] == "z_score" for call in clause.calls)
    for name, *arguments in clause.calls:
        names = tuple(each or "" for each in arguments)
        count = len(SIGNATURES.get(name, ()))
        if count and len(names) == count + 2 and (name, count + 2) in provided:
            yield Quantity(name, names[1:-1])
        elif count and len(names) == count and standardises:
            yield Quantity(name, names, standardised=True)


def plan(
    patterns: Sequence[Quantity], declared: Mapping[str, Sequence[str]], file: str
) -> list[Quantity]:
    """Return every quantity that the patterns stand for: a variable may be any declared name."""
    planned: dict[Quantity, None] = {}
    for measure, arguments, standardised in dict.fromkeys(patterns):
        pairs = zip(SIGNATURES[measure], arguments, strict=True)
        choices = [[name] if name else declared[kind] for kind, name in pairs]
        check_size("measures of the signal", len(planned) + prod(map(len, choices)), file)
        planned |= {Quantity(measure, names, standardised): None for names in product(*choices)}
    return list(planned)
