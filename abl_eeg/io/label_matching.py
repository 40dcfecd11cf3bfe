"""Matching a user's labels to the cues of the recordings, without ever guessing at a shift."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import DataWarning, listing, near_name, warn
from abl_eeg._utils.options import if_option, if_python, option
from abl_eeg.data.labels import (
    EITHER,
    UNLABELLED,
    candidates,
    class_key,
    is_unlabelled,
    label_list,
)
from abl_eeg.data.limits import MAX_RECORDING_BYTES, check_file
from abl_eeg.data.paradigm import Paradigm
from abl_eeg.io.markers import GRAZ_CLASSES, marker_key
from abl_eeg.io.readers.arrays import LABEL_NAMES, lookup, variables
from abl_eeg.io.readers.base import ReadOptions
from abl_eeg.io.spreadsheet import Sheet

_LABEL = (
    "revised_label",
    "label",
    "labels",
    "class",
    "class_label",
    "classlabel",
    "condition",
    "trial_type",
    "y",
)
_TRIAL = (
    "trial",
    "trial_number",
    "trial_no",
    "trial_nr",
    "trial_id",
    "trial_index",
    "epoch",
    "index",
)
_GAPS = ("n/a", "na", "#n/a", "-", "?", "none", "null", "\u2013", "\u2014")
_ARRAYS = (".mat", ".npy", ".npz")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", *_ARRAYS)
ONSET_TOLERANCE = 0.1


def labels_for(
    labels: Any,
    cues: pd.DataFrame,
    mapping: dict[str, str],
    options: ReadOptions,
    first_trial: int | None,
) -> list[str]:
    """Return a class name for each row of `cues` (file, onset, label, dropped)."""
    items = list(np.ravel(np.array(labels, object)))
    files = cues["file"].unique()
    if isinstance(labels, str | os.PathLike):
        texts = _read(Path(labels), cues, options, first_trial)
    elif any(
        isinstance(item, str | os.PathLike) and Path(item).suffix.lower() in _SUFFIXES
        for item in items
    ):
        if len(items) != len(files):
            raise ValueError(
                f"got {len(items)} label files for {len(files)} recordings. Give one each."
            )
        texts = []
        for item, file in zip(items, files, strict=True):
            own = cues[cues["file"] == file]
            texts += (
                list(own["label"]) if item is None else _read(Path(item), own, options, first_trial)
            )
    else:
        given = [
            "" if y is None else str(y) for y in label_list(np.fromiter(items, object), len(items))
        ]
        texts = _in_order(option("labels"), [given], cues)
    return _class_names(texts, mapping, set(cues["label"]) - {UNLABELLED}, options.paradigm)


def _read(
    path: Path, cues: pd.DataFrame, options: ReadOptions, first_trial: int | None
) -> list[str]:
    if path.suffix.lower() in _ARRAYS:
        return _in_order(path, [_array_labels(path)], cues)
    sheet = Sheet.read(path, (*_LABEL, *_TRIAL, "onset"), options.encoding)
    if not sheet.header:
        return _headless(sheet, cues, options.paradigm)
    column = _label_column(sheet, options.paradigm)
    records = sheet.records()
    for line, row in records:
        if sheet.guessed_encoding and not row[column].isascii():
            remedy = if_option(
                "encoding",
                f"Pass {option('encoding')}, such as 'cp1252', or save it as UTF-8",
                "Save it as UTF-8",
            )
            raise ValueError(
                f"{path} is not UTF-8, so the label {row[column]!r} on line {line} is ambiguous. "
                f"{remedy}."
            )
    texts = _corrected(sheet) if column == "revised_label" else [row[column] for _, row in records]
    trial = next((name for name in _TRIAL if name in sheet.header), None)
    if any(row.get("onset") for _, row in records) and cues["onset"].notna().all():
        targets = _by_onset(sheet, cues, options.decimal)
    elif trial:
        targets = _by_number(sheet, trial, cues, first_trial, exported=column == "revised_label")
    else:
        position = sheet.header.index(column)
        return _by_position(path, [row for _, row in sheet.rows], position, cues)
    if not any(texts):
        warn(f"{path} holds no label, so every trial is unlabelled.", DataWarning)
    result: dict[int, str] = {}
    for (line, _), target, text in zip(records, targets, texts, strict=True):
        if target is None and text:
            raise ValueError(f"{path}: line {line} has a label but names no trial. Complete it.")
        if target is not None and class_key(result.setdefault(target, text)) != class_key(text):
            raise ValueError(
                f"{path}: line {line} gives a trial a second, different label. Keep one."
            )
    return [result.get(position, "") for position in range(len(cues))]


def _array_labels(path: Path) -> list[str]:
    check_file(path, MAX_RECORDING_BYTES)
    found = variables(path)
    values = lookup(found, (*LABEL_NAMES, "data"))
    if not isinstance(values, np.ndarray) or values.squeeze().ndim > 1:
        raise ValueError(
            f"{path} holds no list of labels (it has {listing(found)}). BNCI's signal files share "
            "their names with the label files; pass a signal file as the recording."
        )
    names = GRAZ_CLASSES if "classlabel" in found else {}
    return [names.get(marker_key(value), str(value)) for value in values.ravel()]


def _label_column(sheet: Sheet, paradigm: Paradigm) -> str:
    named = [name for name in _LABEL if name in sheet.header]
    # A column with another name will do if it is the only one that holds class names.
    telling = [
        name
        for name in sheet.header
        if any(_is_standard(row[name], paradigm) for _, row in sheet.records())
    ]
    if named[:1] in (["revised_label"], ["label"]) or len(named or telling) == 1:
        return (named or telling)[0]
    raise ValueError(
        f"{sheet.path}: it is ambiguous which of the columns {listing(named or sheet.header)} "
        "holds the labels. Name that one 'label'."
    )


def _is_standard(text: str, paradigm: Paradigm) -> bool:
    return class_key(text.split(EITHER)[0]) in paradigm.standard_classes


def _corrected(sheet: Sheet) -> list[str]:
    """Read an exported revisions table, in which either label column may have been edited."""
    texts = []
    for line, row in sheet.records():
        given = row.get("given", "")
        revised = row["revised_label"]
        was_given = re.fullmatch(r"1([.,]0*)?|100([.,]0*)? ?%", row.get("confidence", "1"))
        differs = given and class_key(given) != class_key(revised)
        if differs and was_given:
            warn(
                f"{sheet.path}, line {line}: given is {given!r} but revised_label is {revised!r}; "
                "taking revised_label.",
                DataWarning,
            )
        texts.append(given if differs and not was_given else revised)
    return texts


def _headless(sheet: Sheet, cues: pd.DataFrame, paradigm: Paradigm) -> list[str]:
    rows = [row for _, row in sheet.rows]
    texts = [row[0] for row in rows if any(row)]
    if any(any(row[1:]) for row in rows) or (
        sheet.guessed_encoding and not "".join(texts).isascii()
    ):
        raise ValueError(
            f"{sheet.path} has no header that says which column is which. Add one, such as "
            "'trial,label', and save it as UTF-8."
        )
    first = class_key(texts[0]) if texts else ""
    if not _is_standard(first, paradigm) and [class_key(text) for text in texts].count(first) == 1:
        raise ValueError(
            f"{sheet.path}: it is ambiguous whether {texts[0]!r} is a label or a heading. Head the "
            "column 'label'."
        )
    return _by_position(sheet.path, rows, 0, cues)


def _by_position(path: Path, rows: list[list[str]], column: int, cues: pd.DataFrame) -> list[str]:
    """Read a row per trial. Empty rows are gaps or padding, whichever makes the count right."""
    readings = (rows, [row for row in rows if row], [row for row in rows if any(row)])
    return _in_order(path, [[(row[column:] or [""])[0] for row in rows] for rows in readings], cues)


def _in_order(source: object, readings: Sequence[list[str]], cues: pd.DataFrame) -> list[str]:
    for texts in readings:
        if len(texts) == len(cues):
            return texts
    dropped = int((cues["dropped"] != "").sum())
    note = f" ({dropped} dropped trials count too)" if dropped else ""
    raise ValueError(
        f"{source} has {len(readings[0])} labels for {len(cues)} trials{note}. Give one row per "
        "trial, empty where unlabelled, or add a 'trial' or 'onset' column."
    )


def _file_rows(sheet: Sheet, line: int, name: str, cues: pd.DataFrame) -> np.ndarray:
    """Return the positions of the cues that a `file` cell stands for; all, if it is empty."""
    files = list(cues["file"].unique())
    if not name:
        return np.arange(len(cues))
    wanted = PureWindowsPath(name.casefold())
    # A saved model keeps only as many folders as tell its files apart.
    parts = {file: PureWindowsPath(file.casefold()).parts for file in files}
    ends = [file for file in files if parts[file][-len(wanted.parts) :] == wanted.parts]
    matches = (
        [file for file in ends if parts[file] == wanted.parts]
        or ends
        or [
            file
            for file in files
            if wanted.name in (Path(file).name.casefold(), Path(file).stem.casefold())
        ]
    )
    if len(matches) != 1:
        raise ValueError(
            f"{sheet.path}: line {line} names the file {name!r}, which is not one of the "
            f"recordings {listing(files)}. Correct or remove that line."
        )
    return np.flatnonzero(cues["file"] == matches[0])


def _rows_by_file(sheet: Sheet, cues: pd.DataFrame) -> list[np.ndarray]:
    lines = {row.get("file", ""): line for line, row in reversed(sheet.records())}
    rows = {name: _file_rows(sheet, line, name, cues) for name, line in lines.items()}
    return [rows[row.get("file", "")] for _, row in sheet.records()]


def _by_onset(sheet: Sheet, cues: pd.DataFrame, decimal: str | None) -> list[int | None]:
    onsets = cues["onset"].to_numpy(float)
    targets: list[int | None] = []
    for (line, _), onset, rows in zip(
        sheet.records(), sheet.numbers("onset", decimal), _rows_by_file(sheet, cues), strict=True
    ):
        near = rows[:0] if onset is None else rows[np.abs(onsets[rows] - onset) <= ONSET_TOLERANCE]
        if onset is not None and len(near) != 1:
            remedy = (
                "Add a 'file' column" if len(near) else "Give seconds from the recording's start"
            )
            raise ValueError(
                f"{sheet.path}: line {line}: {len(near)} cues lie at {onset:g} s. {remedy}."
            )
        targets.append(int(near[0]) if len(near) else None)
    return targets


def _by_number(
    sheet: Sheet, column: str, cues: pd.DataFrame, first: int | None, exported: bool
) -> list[int | None]:
    """Match trial numbers. They count every cue, but only kept trials in an export."""
    numbers = _trial_numbers(sheet, column)
    kept = np.flatnonzero(cues["dropped"] == "")
    scopes = [kept] * len(numbers) if exported else _rows_by_file(sheet, cues)
    pairs = [(n, len(rows)) for n, rows in zip(numbers, scopes, strict=True) if n is not None]
    seen = {number for number, _ in pairs}
    if not exported and len(kept) < len(cues) and first is None and seen == set(range(len(kept))):
        where = if_python(" (see epochs.metadata)")
        alternative = if_option("first_trial", f", or pass {option('first_trial', 0)} if they do")
        raise ValueError(
            f"{sheet.path}: it is ambiguous whether its numbers count the dropped trials. Add "
            f"an 'onset' column{where}{alternative}."
        )
    if first is None and (exported or 0 in seen or not pairs):
        first = 0
    elif first is None and any(number >= size for number, size in pairs):
        first = 1
    elif first is None:
        remedy = if_option(
            "first_trial", f" Pass {option('first_trial', 0)} or {option('first_trial', 1)}."
        )
        raise ValueError(
            f"{sheet.path}: it is ambiguous whether its trials count from 0 or from 1.{remedy}"
        )
    files = cues["file"].to_numpy()
    loaded = set(files)
    for (line, row), number, rows in zip(sheet.records(), numbers, scopes, strict=True):
        if number is not None and not 0 <= number - first < len(rows):
            raise ValueError(
                f"{sheet.path}: line {line} names trial {number}, but trials run from {first} to "
                f"{first + len(rows) - 1}. Check that the sheet belongs to these recordings."
            )
        if number is not None and row.get("file") in loaded - {files[rows[number - first]]}:
            raise ValueError(
                f"{sheet.path}: line {line} has trial {number} in {row['file']}, where it is not. "
                "Load the same recordings, in the same order, as when the sheet was made."
            )
    return [
        None if n is None else int(rows[n - first]) for n, rows in zip(numbers, scopes, strict=True)
    ]


def _trial_numbers(sheet: Sheet, column: str) -> list[int | None]:
    numbers: list[int | None] = []
    for line, row in sheet.records():
        whole = re.fullmatch(r"\+?(\d+)([.,]0{0,2})?", row[column])
        if row[column] and not whole:
            raise ValueError(
                f"{sheet.path}: line {line}: {row[column]!r} is no trial number. Fix it."
            )
        numbers.append(int(whole[1]) if whole else None)
    return numbers


def _class_names(
    texts: list[str], mapping: dict[str, str], cued: set[str], paradigm: Paradigm
) -> list[str]:
    """Give each class one spelling: that of the events, or the commonest, in lower case."""
    known = {class_key(name): name for name in [*cued, *mapping.values()]}
    gaps = set(_GAPS) - set(known)
    texts = ["" if text.lower() in gaps or is_unlabelled(text) else text for text in texts]
    names = {"": UNLABELLED}
    members = [candidates(text) for text in texts]
    for text, _ in Counter(member for own in members for member in own if member).most_common():
        key = marker_key(text)
        if class_key(key) not in known and mapping.get(key, UNLABELLED) != UNLABELLED:
            names[text] = mapping[key]
            continue
        near = near_name(class_key(key), known, 0.85)
        if class_key(key) not in known and near and near in paradigm.standard_classes:
            warn(f"the label {text!r} makes a class of its own. Is it {known[near]}?", DataWarning)
        names[text] = known.setdefault(class_key(key), " ".join(key.split()))
    return [EITHER.join(sorted({names[member] for member in own})) for own in members]
