"""Planning which measures of the signal a program's clauses can ask for. No other is computed."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from math import prod
from typing import NamedTuple

from abl_eeg.rules.size_limits import check_size
from abl_eeg.rules.sources import Clause

# What each measure takes between the trial and its value.
SIGNATURES = {
    "band_power": ("source", "band", "span"),
    "erd": ("source", "band", "span", "span"),
    "narrow_power": ("source", "frequency", "span"),
    "slow_amplitude": ("source", "span", "span"),
    "peak_amplitude": ("source", "span"),
    "coherence": ("source", "source", "band", "span"),
    "phase_locking": ("source", "source", "band", "span"),
}
WHOLE = "whole"
"""The window that needs no declaration."""


class Quantity(NamedTuple):
    """A measure with its arguments, as it is or as a Z score within the session."""

    measure: str
    arguments: tuple[str, ...]
    standardised: bool = False

    def __str__(self) -> str:
        call = f"{self.measure}({', '.join(self.arguments)})"
        return f"z_score({call})" if self.standardised else call

    @property
    def key(self) -> str:
        """What Prolog looks it up by."""
        return "/".join(["z_score"] * self.standardised + [self.measure, *self.arguments])


def spelt_out(clause: Clause, provided: Collection[tuple[str, int]]) -> Iterator[Quantity]:
    """Yield the measures in a clause, with "" for a variable. `provided` holds the built-ins."""
    standardises = ("z_score", 3) in provided and any(call[0] == "z_score" for call in clause.calls)
    for name, *arguments in clause.calls:
        names, count = tuple(each or "" for each in arguments), len(SIGNATURES.get(name, ()))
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
