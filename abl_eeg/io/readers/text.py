"""Signals as delimited text, a row per sample: plain CSV and TSV, and OpenBCI's exports."""

import re
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from abl_eeg._utils.files import read_text
from abl_eeg.data.channels import channel_type
from abl_eeg.data.limits import MAX_TEXT_BYTES, check_file, check_shape
from abl_eeg.io.readers.base import ReadOptions, Recording, damaged, need, step_markers
from abl_eeg.io.tables import cells, decimal_mark, heading, is_number, split_lines, to_number

_TIME = re.compile(
    r"(t|times?|time_?stamps?|seconds|secs?|elapsed)(_(s|sec|seconds|ms|formatted))?"
)
_COUNTER = re.compile(
    r"|(sample|package|packet|row)?_?(index|num|number|id|counter|sample)|unnamed_0"
)
_MARKER = re.compile(r"(markers?|events?|trig\w*|stim\w*|labels?|class|cue|annotations?)(_\w+)?")
_STATED_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|sfreq|srate)\W*(\d+(?:[.,]\d+)?)", re.I
)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_HEAD_ROWS = 200
_ROWS_PER_CHUNK = 20_000


def read(path: Path, options: ReadOptions) -> Recording:
    """Read a table of samples, with an optional time column and marker columns."""
    check_file(path, MAX_TEXT_BYTES)
    try:
        lines, separator = split_lines(read_text(path, options.encoding)[0])
        if not any(separator in line for line in lines[-20:]):
            lines, separator = [" ".join(line.split()) for line in lines], " "
        first, header, sample = _find_table(lines, separator)
        preamble = "\n".join(lines[: first - 1])
        is_openbci = "openbci" in preamble.lower() or "exg channel" in preamble.lower()
        names, roles = _columns(header, sample, is_openbci, options)
        mark = decimal_mark([cell for row in sample for cell in row], separator, options.decimal)
        numbers, texts = _parse(lines, first, separator, roles, mark)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except EOFError as error:
        raise damaged(path, str(error)) from None

    stated = _STATED_RATE.search(preamble)
    sfreq = float(stated[1].replace(",", ".")) if stated else None
    positions = np.arange(numbers.shape[1])
    numeric = [column for column, role in enumerate(roles) if role in ("signal", "time", "counter")]
    column_of = dict(zip(numeric, numbers, strict=True))
    if "time" in roles:
        column = roles.index("time")
        positions, sfreq = _from_times(path, column_of[column], names[column], sfreq, options.sfreq)
    elif is_openbci and "counter" in roles:
        positions = _from_counter(column_of[roles.index("counter")])
    sfreq = sfreq or options.sfreq
    if sfreq is None:
        raise need(path, "its sampling rate", "sfreq=")
    signals = [column for column, role in enumerate(roles) if role == "signal"]
    check_shape(1, len(signals), positions[-1] + 1, np.inf)
    data = np.full((len(signals), positions[-1] + 1), np.nan)
    data[:, positions] = [column_of[column] for column in signals]
    recording = Recording(path, data, sfreq, [names[column] for column in signals])
    for column, values in texts.items():
        steps = step_markers(np.array(values), 1, "")
        markers = [(positions[int(row)] / sfreq, text) for row, text in steps]
        recording.markers[f"column {names[column]}"] = markers
    return recording


def _find_table(lines: list[str], separator: str) -> tuple[int, list[str] | None, list[list[str]]]:
    """Return the first data line's number, the header if any, and the first rows of data."""
    uncommented = ("" if line.lstrip(' "').startswith(("#", "%")) else line for line in lines)
    rows = list(
        islice(((n, row) for n, row in cells(uncommented, separator) if any(row)), _HEAD_ROWS)
    )
    counts = [sum(map(is_number, row)) for _, row in rows]
    if not any(counts):
        raise ValueError("no rows of numbers were found. For a sheet of labels, use labels=.")
    start = next(i for i, count in enumerate(counts) if count and count >= max(counts) / 2)
    width = max(len(row) for _, row in rows[start:])
    sample = [row + [""] * (width - len(row)) for _, row in rows[start:]]
    # NumPy writes the header as a comment.
    above = (line.lstrip("#% ") for line in lines[: rows[start][0] - 1])
    headers = [
        row
        for _, row in cells(above, separator)
        if sum(map(bool, row)) >= max(2, counts[start] - 1)
    ]
    header = max(headers, key=lambda row: len(set(row)), default=None)
    if header and len(header) == width - 1 and any(row[-1] for row in sample):
        raise ValueError(f"the header names {len(header)} columns, but the rows have {width}.")
    return rows[start][0], header and (header + [""] * width)[: max(width, len(header))], sample


def _columns(
    header: list[str] | None, sample: list[list[str]], is_openbci: bool, options: ReadOptions
) -> tuple[list[str], list[str]]:
    """Return each column's name and role: signal, time, counter, marker or unused."""
    width = len(header or sample[0])
    columns = [
        [row[c] for row in sample if c < len(row) and row[c].lower() not in _MISSING]
        for c in range(width)
    ]
    numeric = [sum(map(is_number, column)) > len(column) / 2 for column in columns]
    if header is None:
        header = _unnamed_header(columns, numeric, is_openbci, options)
    roles = []
    for name, column, is_numeric in zip(header, columns, numeric, strict=True):
        key = heading(name)
        if _MARKER.fullmatch(key) or channel_type(name) == "stim":
            roles.append("marker")
        elif _TIME.fullmatch(key):
            # OpenBCI stamps samples as they reach the computer, in bursts.
            roles.append(
                "time" if is_numeric and not is_openbci and "time" not in roles else "unused"
            )
        elif _COUNTER.fullmatch(key):
            roles.append("counter" if is_numeric else "unused")
        elif column and not is_numeric:
            roles.append("marker")
        else:
            roles.append("unused" if is_openbci and not key.startswith("exg") else "signal")
    if "signal" not in roles:
        raise ValueError("no column holds a signal. For a sheet of labels, use labels=.")
    return header, roles


def _unnamed_header(
    columns: list[list[str]], numeric: list[bool], is_openbci: bool, options: ReadOptions
) -> list[str]:
    width = len(columns)
    if is_openbci:  # older versions: a counter, the channels, three aux values, time stamps
        count = max(size for size in (0, 4, 8, 16) if size <= max(0, sum(numeric) - 4))
        names = ["index", *(f"EXG Channel {n}" for n in range(count))]
        return names + ["aux" if flag else "time" for flag in numeric[len(names) :]]
    width -= next(i for i, column in enumerate([*reversed(columns), ["end"]]) if column)
    given = options.ch_names
    if given is None or isinstance(given, Mapping) or not width <= len(given) <= len(columns):
        raise ValueError(
            f"there is no header, so it is not known what its {width} columns hold. Name every "
            "column with ch_names= (--ch-names), using 'time' and 'marker' for those."
        )
    return [*map(str, given), *[""] * (len(columns) - len(given))]


def _parse(
    lines: list[str], first: int, separator: str, roles: list[str], mark: str
) -> tuple[np.ndarray, dict[int, list[str]]]:
    """Return the numeric columns as (columns, rows), and the marker columns as text."""
    numeric = [column for column, role in enumerate(roles) if role in ("signal", "time", "counter")]
    texts: dict[int, list[str]] = {c: [] for c, role in enumerate(roles) if role == "marker"}
    body = ("" if line.startswith(("#", "%")) else line for line in lines[first - 1 :])
    rows = (
        (first - 1 + n, row)
        for n, row in cells(body, separator, clean=False)
        if "".join(row).strip()
    )
    blocks = []
    while chunk := list(islice(rows, _ROWS_PER_CHUNK)):
        for line, row in chunk:
            if len(row) <= numeric[-1]:
                raise EOFError(f"line {line} has {len(row)} of {len(roles)} columns")
            if any(cell.strip() for cell in row[len(roles) :]):
                raise ValueError(f"line {line} has {len(row)} columns, not {len(roles)}. Mend it.")
        for column, values in texts.items():
            values += [_marker(row[column]) if column < len(row) else "" for _, row in chunk]
        blocks.append([_numbers(chunk, column, mark) for column in numeric])
    return np.hstack(blocks), texts


def _marker(cell: str) -> str:
    text = cell.strip()
    return "" if text.lower() in _MISSING or re.fullmatch(r"0+([.,]0*)?(e\+0+)?", text) else text


def _numbers(chunk: list[tuple[int, list[str]]], column: int, mark: str) -> np.ndarray:
    joined = "\n".join(row[column] for _, row in chunk)
    if ("," if mark == "." else ".") not in joined and "_" not in joined:
        try:
            return np.array(joined.replace(",", ".").split("\n"), float)
        except ValueError:
            pass  # gaps, or a cell to point at
    values = np.full(len(chunk), np.nan)
    for position, (line, row) in enumerate(chunk):
        if (cell := row[column].strip()).lower() not in _MISSING:
            try:
                values[position] = to_number(cell, mark)
            except ValueError as error:
                raise ValueError(f"line {line}: {error}. Mend it, or pass decimal=.") from None
    return values


def _from_times(
    path: Path, times: np.ndarray, name: str, stated: float | None, given: float | None
) -> tuple[np.ndarray, float | None]:
    """Return each row's sample position, leaving gaps where rows are missing, and the rate."""
    steps = np.diff(times)
    if not len(steps) or not np.isfinite(steps).all() or (steps < 0).any():
        raise ValueError(
            f"{path}: the column {name} has gaps or runs backwards. Sort or remove it."
        )
    # Times are rounded and may jitter, so only a step well above the usual ones is a gap.
    gaps = steps > 1.6 * np.quantile(steps, 0.95)
    period = steps[~gaps].mean()
    if not period or np.quantile(steps, 0.95) > 20 * period:
        return np.arange(len(times)), stated
    in_ms = bool(re.search(r"(?<![a-z])ms|milli", name.lower())) or period > 0.025
    rate = (1000 if in_ms else 1) / period
    if period == 1 and not re.search(r"ms|milli", name.lower()):
        rate = stated or given or 0  # whole steps may count samples or milliseconds
    elif abs(rate - round(rate)) < 2e-3 * rate:
        rate = round(rate)
    positions = np.r_[0, np.where(gaps, np.round(steps / period), 1).cumsum()].astype(int)
    return positions, stated or float(rate) or None


def _from_counter(counter: np.ndarray) -> np.ndarray:
    """Return sample positions from OpenBCI's wrapping counter, which shows lost packets."""
    steps = np.diff(np.nan_to_num(counter)) % (np.nanmax(counter) + 1)
    usual = np.median(steps) if len(steps) else 0
    if not usual:
        return np.arange(len(counter))
    # A wrap is no loss, whatever number the board restarts from.
    steps[(np.diff(counter) < 0) & (steps <= 2 * usual)] = usual
    return np.r_[0, np.maximum(np.round(steps / usual), 1).cumsum()].astype(int)
