"""Finding and reading rule files, and the record of each clause in them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from abl_eeg._utils.errors import MAX_NAME_LENGTH, RuleError, RuleWarning, listing, near_name, warn
from abl_eeg._utils.files import StrPath, read_text
from abl_eeg._utils.paper_names import paper_pointer

MAX_RULE_BYTES = 2**21
MAX_WORD_LIST_BYTES = 2**24
DEFAULT_RULES = "motor_imagery"

_SIGNS_OF_PROLOG = re.compile(r":-|\)\s*\.|^\s*%|/\*", re.MULTILINE)
_INCLUDE = re.compile(r"^[ \t]*:-\s*include\(\s*(.*?)\s*\)\s*\.", re.MULTILINE)

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside the package in a wheel, beside it in a checkout.
SHIPPED_FOLDER = _PACKAGE / "kb" if (_PACKAGE / "kb").is_dir() else _PACKAGE.parent / "kb"


def shipped_names() -> list[str]:
    """Return the names of the rule files that come with the package."""
    return sorted(path.stem for path in SHIPPED_FOLDER.glob("*.pl"))


@dataclass(frozen=True)
class Source:
    """The text of a rule file or of a word list, and the name that messages call it by.

    With `cuts_later_files`, a cut in it stops the rules of later files too, as in older models.
    """

    name: str
    text: str
    shipped: bool = False
    cuts_later_files: bool = False

    @cached_property
    def is_word_list(self) -> bool:
        """Whether it is a .txt file that holds no Prolog."""
        return self.name.lower().endswith(".txt") and not _SIGNS_OF_PROLOG.search(self.text)

    @property
    def prolog(self) -> str:
        """The text for Prolog to read."""
        return "" if self.is_word_list else self.text

    @classmethod
    def read(cls, file: StrPath) -> "Source":
        """Read a shipped name such as "motor_imagery", or a path."""
        path = Path(file).expanduser()
        names = shipped_names()
        if str(file) in names or (not path.exists() and str(file).removesuffix(".pl") in names):
            name = f"{path.stem}.pl"
            return cls(name, read_text(SHIPPED_FOLDER / name)[0], shipped=True)
        if not path.is_file():
            near = near_name(str(file), names)
            hint = f"Did you mean {near}?" if near else f"Shipped rules: {listing(names)}."
            raise RuleError(f"there is no such rule file. {hint}{paper_pointer(file)}", str(file))
        size = path.stat().st_size
        if size <= MAX_WORD_LIST_BYTES:
            try:
                source = cls(str(file), read_text(path)[0])
            except ValueError as error:
                raise RuleError(str(error), str(file)) from None
            if size <= MAX_RULE_BYTES or source.is_word_list:
                return source
        limits = f"{MAX_RULE_BYTES >> 20} MiB for rules, or {MAX_WORD_LIST_BYTES >> 20} for words"
        raise RuleError(f"above the limit of {limits}.", str(file))


def with_included(sources: Iterable[Source]) -> list[Source]:
    """Put each shipped file that ``:- include(Name).`` names before that file, if absent."""
    given = list(dict.fromkeys(sources))
    found: list[Source] = []
    for source in given:
        for match in _INCLUDE.finditer(source.prolog):
            name = match[1].strip("'\"").removesuffix(".pl")
            if name not in shipped_names():
                raise RuleError(
                    f"only a shipped file can be included: {listing(shipped_names())}. Load a "
                    "file of your own beside this one.",
                    source.name,
                    source.text.count("\n", 0, match.start()) + 1,
                )
            if not any(other.shipped and other.name == f"{name}.pl" for other in given + found):
                found += with_included([Source.read(name)])
        found.append(source)
    return list(dict.fromkeys(found))


@lru_cache(maxsize=1)
def _lines(text: str) -> list[str]:
    return text.split("\n")


@dataclass(frozen=True)
class Clause:
    """One term of a rule file.

    `arguments` holds the head's arguments as text, None for a variable. `calls` holds each term in
    the body as [name, arguments...]; `singletons` pairs each lone variable with its role. `span`
    counts characters from the end of the term before. `syntax_error` is Prolog's message, if any.
    """

    source: Source
    file_number: int
    line: int
    last_line: int
    span: tuple[int, int]
    name: str
    arguments: list[str | None]
    atoms: list[str]
    calls: list[list[Any]]
    singletons: list[list[str]]
    syntax_error: str = ""

    @classmethod
    def described(cls, sources: list[Source], description: list[Any]) -> "Clause":
        """Build from the loader's description."""
        file, line, last_line, start, end, name, _, arguments, *others = description
        texts = [argument[0] if argument else None for argument in arguments]
        return cls(sources[file], file, line, last_line, (start, end), name, texts, *others)

    @property
    def has_cut(self) -> bool:
        """Whether the body holds a cut (!)."""
        return ["!"] in self.calls

    def line_of(self, word: str) -> int:
        """Return the line of the clause on which a word first stands."""
        if not word:
            return self.line
        lines = _lines(self.source.text)[self.line - 1 : self.last_line]
        pattern = re.compile(rf"^[^%]*?(?<!\w){re.escape(word[:MAX_NAME_LENGTH])}(?!\w)")
        hits = (number for number, line in enumerate(lines, self.line) if pattern.search(line))
        return next(hits, self.line)

    def error(self, cause: str, word: str = "") -> RuleError:
        """Return an error that points at a word of this clause, or at its start."""
        return RuleError(cause, self.source.name, self.line_of(word))

    def misspelt(self, cause: str, spellings: dict[str, str]) -> RuleError:
        """Return an error that points at the first of some words, and gives its line corrected."""
        word = next(iter(spellings))
        line = _lines(self.source.text)[self.line_of(word) - 1].strip()
        words = re.compile(r"""'[^']*'|"[^"]*"|%.*|\w+""")
        corrected = words.sub(lambda old: spellings.get(old[0].strip("'\""), old[0]), line)
        return self.error(f"{cause} Write: {corrected}" if corrected != line else cause, word)

    def warn(self, cause: str, word: str = "") -> None:
        """Give a `RuleWarning` that points to the same place."""
        warn(str(self.error(cause, word)), RuleWarning)
