"""A clause as a tree of terms that know their place in the text, and a mistake as edits to it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from abl_eeg.rules.engine import client

Edit = tuple[int, int, str]
"""The start and end of some text, and what to write there instead."""

COMPARISONS = {"<", ">", "=<", ">=", "=:=", "=\\="}
MATCHES = {"=", "==", "\\=", "\\=="}
# The arguments that are goals. In a sequence, each runs after the one before has succeeded.
_SEQUENCES = {(",", 2), ("->", 2), ("*->", 2), ("forall", 2)}
_INNER_GOALS = {
    **dict.fromkeys([*_SEQUENCES, (";", 2)], (0, 1)),
    **dict.fromkeys([("\\+", 1), ("not", 1), ("once", 1), ("ignore", 1)], (0,)),
    **dict.fromkeys([("findall", 3), ("aggregate_all", 3)], (1,)),
}


class Mistake(NamedTuple):
    """What is wrong at a place in the text. Unless it is `certain`, the clause may work."""

    at: int
    cause: str
    edits: Sequence[Edit] = ()
    certain: bool = True

    def corrected(self, text: str) -> str:
        """Return the text with the edits made."""
        for start, end, new in sorted(self.edits, reverse=True):
            text = text[:start] + new + text[end:]
        return text


@dataclass(frozen=True, eq=False)
class Term:
    """A term as written. Its name starts `at` some place; that of a list is its bracket."""

    kind: str  # variable, number, string, atom or compound
    name: str
    arguments: tuple["Term", ...]
    start: int
    end: int
    at: int
    text: str

    @classmethod
    def from_spans(cls, spans: list[Any], text: str) -> "Term":
        """Build from the answer of abl_loader:syntax_tree/3."""
        start, end, *rest = spans
        at, name_end = rest[:2] or (start, end)
        name = text[at:name_end]
        arguments = tuple(cls.from_spans(s, text) for s in rest[2:])
        if name == "(":
            return replace(arguments[0], start=start, end=end, text=text[start:end])
        kind = "compound" if rest else _kind_of(name)
        name = name[1:-1] if name[:1] in ("'", '"', "`") else name
        return cls(kind, name, arguments, start, end, at, text[start:end])

    @property
    def key(self) -> tuple[str, int]:
        """The name and the arity."""
        return self.name, len(self.arguments)

    @property
    def is_name(self) -> bool:
        """Whether this is an atom or a string, other than the empty list."""
        return self.kind in ("atom", "string") and not self.name.startswith("[")

    @property
    def shown(self) -> str:
        """The text on one line."""
        return one_line(self.text)

    @cached_property
    def parts(self) -> list["Term"]:
        """This term and all within it, in the order of the text."""
        return [self, *(part for argument in self.arguments for part in argument.parts)]

    @cached_property
    def variables(self) -> list[str]:
        """The name of each occurrence of a variable."""
        return [part.name for part in self.parts if part.kind == "variable"]

    def conjuncts(self) -> list["Term"]:
        """Return the terms that commas join."""
        if self.key != (",", 2):
            return [self]
        return [term for argument in self.arguments for term in argument.conjuncts()]

    def goals(self, before: tuple["Term", ...] = ()) -> Iterator[tuple["Term", tuple["Term", ...]]]:
        """Yield each goal of a body, with the goals that have succeeded when it runs."""
        if self.key not in _SEQUENCES:
            yield self, before
        for position in _INNER_GOALS.get(self.key, ()):
            yield from self.arguments[position].goals(before)
            if self.key in _SEQUENCES:
                before = (*before, *self.arguments[position].conjuncts())

    def evaluated(self) -> tuple["Term", ...]:
        """Return the arguments that this goal computes."""
        if len(self.arguments) != 2:
            return ()
        if self.name in COMPARISONS:
            return self.arguments
        return self.arguments[1:] if self.name == "is" else ()

    def replaced(self, new: str) -> Edit:
        """Return the edit that replaces this term."""
        return self.start, self.end, new

    def renamed(self, new: str) -> Edit:
        """Return the edit that replaces its name or operator."""
        spaced = f" {new} " if new == "is" and f" {self.name} " not in self.text else new
        return self.at, self.at + len(self.name), spaced

    def mistake(self, cause: str, *edits: Edit, certain: bool = True) -> Mistake:
        """Return a mistake at this term."""
        return Mistake(self.at, cause, edits, certain)


def read_term(module: str, text: str) -> Term | None:
    """Have Prolog read the first term of a text, with a module's operators. None if it cannot."""
    spans = client.ask("abl_loader:syntax_tree", module, text)
    return Term.from_spans(spans, text) if spans else None


def _kind_of(token: str) -> str:
    if token[:1].isupper() or token[:1] == "_":
        return "variable"
    if re.match(r"[-+]?\d", token):
        return "number"
    return "string" if token[:1] in ('"', "`") else "atom"


_QUOTES_AND_COMMENTS = re.compile(
    r"""(?P<code>\"\"\"|'''|\b0'.
        # Straight after an operand and before another, % was meant as a remainder.
        |(?<=[\w)])[ \t]*%(?=[ \t]*(?:\(|(?:\d+|[A-Z]\w*)[ \t]*(?:[-+*/=<>!,.)\n]|is\b))))
    |(?P<quoted>'(?:[^'\\\n]|\\.|'')*+'|"(?:[^"\\\n]|\\.)*+")
    |%.*|/\*(?s:.*?)\*/""",
    re.VERBOSE,
)


def masked(text: str) -> str:
    """Return text of the same length, with comments blanked and what is quoted crossed out."""

    def mask(found: re.Match[str]) -> str:
        if found["quoted"]:
            return found[0][0] + "x" * (len(found[0]) - 2) + found[0][-1]
        return found["code"] or re.sub(r".", " ", found[0])

    return _QUOTES_AND_COMMENTS.sub(mask, text)


def one_line(text: str) -> str:
    """Join lines, leaving out the comments that would swallow the next one."""
    if "\n" in text.strip():
        text = _QUOTES_AND_COMMENTS.sub(lambda found: found["code"] or found["quoted"] or "", text)
    return re.sub(r"\s*\n\s*", " ", text.strip())
