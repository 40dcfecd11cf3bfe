"""Reading a paradigm from signal/1, trial_window/2, class_share/2 and class_order/1."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

from abl_eeg._utils.errors import near_name, unknown
from abl_eeg.data.paradigm import CLASS_ORDERS, MOTOR_IMAGERY, SIGNAL_KINDS, Paradigm
from abl_eeg.rules.sources import Clause

RESPONSE_BAND = "response"
"""The band that the channels' weights belong to, in files that need and declare no other."""
SLOW_BAND = (1.0, 16.0)
"""That of an evoked response, in Hz."""

Solutions = Callable[[str], list[list[Any]]]
"""From a declaration's name to [clause, arguments...] for each of its facts."""


def declared_paradigm(solutions: Solutions) -> Paradigm:
    """Return what the files declare. A later file overrides an earlier one."""
    signal = _chosen(solutions("signal"), "signal", SIGNAL_KINDS) or MOTOR_IMAGERY.signal
    order = _chosen(solutions("class_order"), "class_order", CLASS_ORDERS)
    paradigm = Paradigm(
        signal=signal,
        class_order=order or MOTOR_IMAGERY.class_order,
        class_shares=_shares(solutions("class_share")),
    )
    if window := _last(solutions("trial_window"), "trial_window"):
        clause, start, end = window
        if start >= end:
            raise clause.error(
                "trial_window needs a start and a later end, in seconds from the cue, as in "
                "trial_window(0, 0.8)."
            )
        paradigm = replace(paradigm, declared_window=(start, end))
    return paradigm


def with_named_classes(
    paradigm: Paradigm, clauses: Sequence[Clause], frequencies: Collection[str]
) -> Paradigm:
    """Add the classes that rules, mirrors and shares name, unless the files declare nothing."""
    if not paradigm.is_declared:
        return paradigm
    labels = [
        c.arguments[1] for c in clauses if c.name in ("supports", "forbids") and c.arguments[1:]
    ]
    # A rule about any class finds it among the frequencies' names.
    names: list[Any] = [*frequencies] if None in labels else []
    names += labels
    names += [name for clause in clauses if clause.name == "mirror" for name in clause.arguments]
    names += [label for label, _ in paradigm.class_shares]
    words = (name for name in names if isinstance(name, str) and not name.isdecimal())
    return replace(paradigm, named_classes=tuple(dict.fromkeys(words)))


def response_band(
    paradigm: Paradigm, frequencies: dict[str, list[float]]
) -> tuple[float, float] | None:
    """Return the edges of RESPONSE_BAND, if the kind of signal implies any."""
    hertz = [each for own in frequencies.values() for each in own]
    around_tones = (0.9 * min(hertz), 1.1 * max(hertz)) if hertz else None
    return {"tones": around_tones, "waveform": SLOW_BAND}.get(paradigm.signal)


def _last(rows: list[list[Any]], name: str) -> list[Any] | None:
    rows = sorted(rows, key=lambda row: row[0].file_number)
    if not rows:
        return None
    clause, *values = rows[-1]
    if any(row[0].file_number == clause.file_number and row[1:] != values for row in rows):
        raise clause.error(f"{name} is declared twice in this file. Remove one.")
    return rows[-1]


def _chosen(rows: list[list[Any]], name: str, choices: Collection[str]) -> str | None:
    """An older file may hold such a fact for itself, so only a near miss is an error."""
    for clause, value in rows:
        if value not in choices:
            if near_name(value, choices):
                raise clause.error(unknown(name, value, choices), value)
            clause.warn(f"{unknown(name, value, choices)} This fact declares nothing.", value)
    last = _last([row for row in rows if row[1] in choices], name)
    return last[1] if last else None


def _shares(rows: list[list[Any]]) -> tuple[tuple[Any, float], ...]:
    shares = {}
    for clause, label, share in sorted(rows, key=lambda row: row[0].file_number):
        if share <= 0:
            raise clause.error(
                f"the class_share of {label} must be above 0, as in class_share({label}, 1)."
            )
        shares[label] = share
    return tuple(shares.items())
