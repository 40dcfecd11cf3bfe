"""A sheet's labels with their origins, also in a decoder's tables that a person edited."""

import re
from typing import NamedTuple

from abl_eeg._utils.errors import DataWarning, unknown, warn
from abl_eeg.data.label_origins import (
    CONFIRMATION,
    CORRECTION,
    DECODER,
    INDEPENDENT_LABEL,
    LABEL_ORIGIN,
    ORIGINS,
    SHEET,
    can_test,
)
from abl_eeg.data.labels import class_key, is_unlabelled
from abl_eeg.io.spreadsheet import Sheet

REVISED = "revised_label"
GAPS = ("n/a", "na", "#n/a", "-", "?", "none", "null", "\u2013", "\u2014")
_GUESSES = {"pseudo_label", "first_guess"}
_PREDICTIONS = {"trial", "file", "onset", "confidence", "reason"}
_CERTAIN = re.compile(r"1([.,]0*)?([eE][+-]?0+)?|100([.,]0*)? ?%")
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class Label(NamedTuple):
    """A label as it was typed, its origin, and any independent label that it has replaced."""

    text: str = ""
    origin: str = ""
    replaced: str = ""


def is_export(sheet: Sheet) -> bool:
    """Tell a decoder's revisions, report's download or predictions from a person's sheet."""
    header = set(sheet.header)
    return bool(header & {REVISED, *_GUESSES}) or header >= _PREDICTIONS


def labels_with_origins(sheet: Sheet, column: str) -> list[Label]:
    """Return each record's label and its origin. In doubt, it is one that cannot test a decoder."""
    header = set(sheet.header)
    is_revisions = column in _GUESSES or bool(header & {"given", "confidence", *_GUESSES})
    unstated = SHEET
    if is_export(sheet):
        # A download states the origin of each label that it had, so any other was typed in later.
        unstated = CORRECTION if LABEL_ORIGIN in header else DECODER
    found = []
    for line, row in sheet.records():
        stated = _stated_origin(sheet, line, row)
        if is_export(sheet) and is_revisions and column != "given":
            label = _revised(sheet, line, row, column, stated)
        else:
            label = Label(row[column], stated or unstated)
        found.append(_beside_independent(label, row.get(INDEPENDENT_LABEL, "")))
    return found


def _beside_independent(label: Label, independent: str) -> Label:
    """Compare a label with the one that its trial had before anyone saw the decoder's."""
    if _is_gap(independent):
        return label
    if class_key(independent) != class_key(label.text):
        return Label(label.text, DECODER if label.origin == DECODER else CORRECTION, independent)
    return label if can_test([label.origin])[0] else Label(label.text, SHEET)


def _stated_origin(sheet: Sheet, line: int, row: dict[str, str]) -> str:
    origin = row.get(LABEL_ORIGIN, "").casefold()
    if _is_gap(origin):
        return ""
    if origin not in ORIGINS:
        raise ValueError(f"{sheet.path}, line {line}: {unknown(LABEL_ORIGIN, origin, ORIGINS)}")
    return origin


def _revised(sheet: Sheet, line: int, row: dict[str, str], column: str, stated: str) -> Label:
    """Read a row of the revisions, in which either label may have been edited."""
    given = row.get("given", "")
    revised = row[column]
    if _is_gap(given):
        return Label(revised, CORRECTION if _was_edited(row, revised) else DECODER)
    # A label that the decoder was given is certain, and has an origin.
    was_given = _CERTAIN.fullmatch(row.get("confidence", "1")) and (
        stated or LABEL_ORIGIN not in row
    )
    if class_key(given) == class_key(revised):
        return Label(revised, (stated or SHEET) if was_given else CONFIRMATION)
    if not was_given:
        return Label(given, CORRECTION)
    warn(
        f"{sheet.path}, line {line}: given is {given!r} but {column} is {revised!r}; "
        f"taking {column}.",
        DataWarning,
    )
    return Label(revised, CORRECTION, given if can_test([stated or SHEET])[0] else "")


def _was_edited(row: dict[str, str], revised: str) -> bool:
    """Tell by `changed`, which says whether the decoder's own label was the pseudo-label."""
    changed = _FLAGS.get(row.get("changed", "").casefold())
    if changed is None or not row.get("pseudo_label"):
        return False
    return changed == (class_key(revised) == class_key(row["pseudo_label"]))


def _is_gap(cell: str) -> bool:
    return is_unlabelled(cell) or cell.casefold() in GAPS
