"""Reading a list of words, each with an optional count."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache

from abl_eeg._utils.errors import RuleError
from abl_eeg.rules.sources import Source

_LONGEST_WORD = 64
_FIELD = re.compile(r'[^\s,;"]+')
_COUNT = re.compile(r"\d+\.?\d*(E[-+]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_HEADINGS = {"COUNT", "FREQ", "FREQUENCY", "N"}


def word_counts(sources: Iterable[Source]) -> list[dict[str, float | None]]:
    """Return the words of each word list among some sources, in capitals, with any counts."""
    return [_read(source) for source in sources if source.is_word_list]


@lru_cache(maxsize=4)
def _read(source: Source) -> dict[str, float | None]:
    lines = unicodedata.normalize("NFC", source.text.upper()).split("\n")
    if "".join(lines).isalpha() and max(map(len, lines)) <= _LONGEST_WORD:  # the usual, at once
        return dict.fromkeys(filter(None, lines))
    counts: dict[str, float] = defaultdict(float)
    bare: list[str] = []
    with_points: dict[int, str] = {}
    for number, line in enumerate(lines, 1):
        fields = _FIELD.findall(line)
        is_heading = not (bare or counts) and not _HEADINGS.isdisjoint(fields[1:])
        if not fields or fields[0].startswith("#") or is_heading:
            continue
        word, *others = sorted(fields, key=_is_count)
        if len(others) > 1 or not all(map(_is_count, others)) or len(word) > _LONGEST_WORD:
            raise RuleError(
                "a word list has one word on each line, and optionally how often it comes, as in "
                f"`water 12000`, with bare digits. Correct this line: {line.strip()}",
                source.name,
                number,
            )
        if others:
            counts[word] += float(others[0])
            if "." in others[0]:
                with_points[number] = others[0]
        else:
            bare.append(word)
    if not bare and not any(counts.values()):
        raise RuleError("this word list has no word. Write one on each line.", source.name)
    has_whole_counts = len(with_points) < len(counts)
    if with_points and has_whole_counts and all(map(_THOUSANDS.fullmatch, with_points.values())):
        number, count = next(iter(with_points.items()))
        raise RuleError(
            f"the point in {count} may mark thousands or decimals. Write whole counts without it.",
            source.name,
            number,
        )
    return dict.fromkeys(bare) | {word: count for word, count in counts.items() if count}


def _is_count(field: str) -> bool:
    return bool(_COUNT.fullmatch(field)) and float(field) < 1e100
