"""Reading and writing a protocol as TOML."""

import json
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from abl_eeg._utils.errors import abridged, unknown
from abl_eeg._utils.files import read_text, write_text
from abl_eeg.data.labels import class_key
from abl_eeg.live.protocol import MOST_TRIALS, Protocol

_MOST_RUNS = 100
# Longer times were probably meant as milliseconds.
_LONGEST_PHASE_SECONDS = 60
_LONGEST_REST_SECONDS = 3600
_SHORTEST_CUE_SECONDS = 0.1

# A test of a value, and the words for what passes it.
_Check = tuple[Callable[[Any], bool], str]


def _count(least: int, most: int) -> _Check:
    return (
        lambda value: type(value) is int and least <= value <= most,
        f"a whole number from {least} to {most}",
    )


def _seconds(least: float = 0, most: float = _LONGEST_PHASE_SECONDS) -> _Check:
    return (
        lambda value: type(value) in (int, float) and least <= value <= most,
        f"a number of seconds from {least} to {most}",
    )


def _several(value: Any) -> tuple[Any, ...]:
    return tuple(value) if isinstance(value, list) else (value,)


def _are_classes(value: Any) -> bool:
    names = _several(value)
    are_text = all(isinstance(name, str) and name.strip() for name in names)
    return are_text and len(set(map(class_key, names))) == len(names) > 1


def _is_pause(value: Any) -> bool:
    ends = _several(value)
    return len(ends) in (1, 2) and all(map(_seconds()[0], ends)) and ends[0] <= ends[-1]


_CHECKS: dict[str, _Check] = {
    "classes": (_are_classes, "a list of two or more different names"),
    "runs": _count(1, _MOST_RUNS),
    "trials": _count(1, MOST_TRIALS),
    "feedback": (
        lambda value: set(map(type, _several(value))) == {bool},
        "true or false, or a list with one of them for each run",
    ),
    "baseline": _seconds(most=_LONGEST_REST_SECONDS),
    "cross": _seconds(),
    "beep": _seconds(),
    "cue": _seconds(least=_SHORTEST_CUE_SECONDS),
    "imagery": _seconds(),
    "pause": (_is_pause, f"{_seconds()[1]}, or a list of the shortest and the longest"),
    "run_break": _seconds(most=_LONGEST_REST_SECONDS),
    "seed": _count(0, 2**63 - 1),
}
_EXAMPLE = vars(Protocol(("left_hand", "right_hand"), feedback=(False, True), seed=1))


def read_protocol(path: Path) -> Protocol:
    """Read a protocol. A key that the file leaves out keeps its default."""
    if not path.is_file():
        raise FileNotFoundError(f"there is no protocol file {path}. Check its name and folder.")
    table = _parse(path)
    for key, value in table.items():
        if problem := _problem(key, value):
            raise ValueError(f"{path}: {abridged(problem)}")
    table |= {key: _several(table[key]) for key in ("classes", "feedback", "pause") if key in table}
    if "pause" in table:
        table["pause"] = table["pause"][0], table["pause"][-1]
    n_listed = len(table.get("feedback", ()))
    if n_listed > 1 and n_listed != table.setdefault("runs", n_listed):
        raise ValueError(
            f"{path}: feedback lists {n_listed} runs, but runs is {table['runs']}. Give true or "
            "false for each run, or one for all."
        )
    return Protocol(**table)


def write_protocol(path: Path, protocol: Protocol) -> None:
    """Write every key of a completed protocol, so that the file gives the same cues again."""
    lines = [_line(key, value) for key, value in vars(protocol).items()]
    heading = "# Times are in seconds. Without the seed, the cues come in a new order."
    write_text(path, "\n".join([heading, *lines, ""]))


def _parse(path: Path) -> dict[str, Any]:
    text, guessed = read_text(path)
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as pasted from a web page
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = (
            text.split("\n")[int(place[1]) - 1] if place else text.strip().split("\n")[-1]
        ).strip()
        key = line.partition("=")[0].strip().casefold()
        remedy = _remedy(key) if key in _CHECKS else "Write each line as in trials = 20."
        if "overwrite" in str(error):
            remedy = "Give each key once."
        raise ValueError(
            f"{path}: {abridged(f'cannot read {line!r}: {error}. {remedy}')}"
        ) from None
    if guessed and not _text(table).isascii():
        raise ValueError(f"{path} is not UTF-8, so its names are uncertain. Save it as UTF-8.")
    return table


def _problem(key: str, value: Any) -> str | None:
    if isinstance(value, dict) or any(isinstance(item, dict) for item in _several(value)):
        return f"a protocol has no sections. Remove the heading [{key}], and keep its keys."
    if key not in _CHECKS:
        return unknown("key", key, _CHECKS)
    return None if _CHECKS[key][0](value) else f"{key} cannot be {_text(value)}. {_remedy(key)}"


def _remedy(key: str) -> str:
    return f"Give {_CHECKS[key][1]}, as in {_line(key, _EXAMPLE[key])}."


def _line(key: str, value: Any) -> str:
    return f"{key} = {_text(value[0] if key == 'feedback' and len(value) == 1 else value)}"


def _text(value: Any) -> str:
    """JSON spells text, numbers, truth values and lists as TOML does."""
    return json.dumps(value, ensure_ascii=False, default=str)
