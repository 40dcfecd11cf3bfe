"""A sheet's labels with their origins, also in a decoder's tables that a person edited."""

import re

from abl_eeg._utils.errors import DataWarning, unknown, warn
from abl_eeg.data.label_origins import (
    CONFIRMATION,
    CORRECTION,
    DECODER,
    LABEL_ORIGIN,
    ORIGINS,
    SHEET,
)
from abl_eeg.data.labels import class_key, is_unlabelled
from abl_eeg.io.spreadsheet import Sheet

REVISED = "revised_label"
GAPS = ("n/a", "na", "#n/a", "-", "?", "none", "null", "\u2013", "\u2014")
_GUESSES = {"pseudo_label", "first_guess"}
_PREDICTIONS = {"trial", "file", "onset", "confidence", "reason"}
_CERTAIN = re.compile(r"1([.,]0*)?([eE][+-]?0+)?|100([.,]0*)? ?%")
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def is_export(sheet: Sheet) -> bool:
    """Tell a decoder's revisions, report's download or predictions from a person's sheet."""
    header = set(sheet.header)
    return bool(header & {REVISED, *_GUESSES}) or header >= _PREDICTIONS


def labels_with_origins(sheet: Sheet, column: str) -> list[tuple[str, str]]:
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
            found.append(_revised(sheet, line, row, column, stated))
        else:
            found.append((row[column], stated or unstated))
    return found


def _stated_origin(sheet: Sheet, line: int, row: dict[str, str]) -> str:
    origin = row.get(LABEL_ORIGIN, "").casefold()
    if _is_gap(origin):
        return ""
    if origin not in ORIGINS:
        raise ValueError(f"{sheet.path}, line {line}: {unknown(LABEL_ORIGIN, origin, ORIGINS)}")
    return origin


def _revised(
    sheet: Sheet, line: int, row: dict[str, str], column: str, stated: str
) -> tuple[str, str]:
    """Read a row of the revisions, in which either label may have been edited."""
    given = row.get("given", "")
    revised = row[column]
    if _is_gap(given):
        return revised, CORRECTION if _was_edited(row, revised) else DECODER
    # A label that the decoder was given is certain, and has an origin.
    was_given = _CERTAIN.fullmatch(row.get("confidence", "1")) and (
        stated or LABEL_ORIGIN not in row
    )
    if class_key(given) == class_key(revised):
        return revised, (stated or SHEET) if was_given else CONFIRMATION
    if not was_given:
        return given, CORRECTION
    warn(
        f"{sheet.path}, line {line}: given is {given!r} but {column} is {revised!r}; "
        f"taking {column}.",
        DataWarning,
    )
    return revised, CORRECTION


def _was_edited(row: dict[str, str], revised: str) -> bool:
    """Tell by `changed`, which says whether the decoder's own label was the pseudo-label."""
    changed = _FLAGS.get(row.get("changed", "").casefold())
    if changed is None or not row.get("pseudo_label"):
        return False
    return changed == (class_key(revised) == class_key(row["pseudo_label"]))


def _is_gap(cell: str) -> bool:
    return is_unlabelled(cell) or cell.casefold() in GAPS
