"""Time columns in any unit, or as a time of day, as seconds."""

import re
from collections.abc import Iterable

import numpy as np

from abl_eeg.data.limits import MIN_SFREQ

_UNITS = {"ms|milli": 1e-3, "[uµμ]s|micro": 1e-6, "ns|nano": 1e-9}


def stamps_and_counter(
    times: Iterable[tuple[str, np.ndarray]], counters: Iterable[tuple[str, np.ndarray]]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the seconds of the first named column that moves, numbers first, and a counter."""
    # Row numbers go on where packets are lost, so they must not vouch for the stamps.
    counts = [
        values
        for name, values in counters
        if (np.diff(values) != 1).any() or re.search("count|cnt|pack", name.lower())
    ]
    for name, column in sorted(times, key=lambda pair: pair[1].dtype == object):
        is_text = column.dtype == object
        values = _clock_seconds(column) if is_text else column
        known = values[np.isfinite(values)]
        if not len(known) or not np.ptp(known):
            continue
        unit = 1 if is_text else _seconds_per_unit(known, name)
        if unit:
            return values * unit, next(iter(counts), None)
        if (np.diff(values) != 1).any():
            counts.append(values)
    return None, next(iter(counts), None)


def unix_unit(times: np.ndarray) -> float | None:
    """Return the seconds per unit of (n,) stamps, if they count from 1970."""
    middle = np.median(times) if len(times) else 0
    return next((unit for unit in (1, *_UNITS.values()) if 1e9 < middle * unit < 3e9), None)


def stamp_unit(times: np.ndarray, rate: float) -> float:
    """Return the seconds per unit of (n,) stamps, by their date or a rate in Hz, or else 1."""
    if since_1970 := unix_unit(times):
        return since_1970
    per_second = _period(times) * rate
    return next((unit for unit in _UNITS.values() if 1 / 3 < per_second * unit < 3), 1)


def _period(times: np.ndarray) -> float:
    """Return the usual rise per sample, over stretches that even out bursts; 0 if there is none."""
    span = min(len(times) // 8 + 1, 256)
    rises = times[span:] - times[:-span]
    return float(np.median(rises[rises > 0]) / span) if (rises > 0).any() else 0


def _seconds_per_unit(times: np.ndarray, name: str) -> float | None:
    """Return a time column's unit; None for steps of 1, which may be samples or milliseconds."""
    for spelling, unit in _UNITS.items():
        if re.search(rf"(?<![a-z])({spelling})", name.lower()):
            return unit
    if since_1970 := unix_unit(times):
        return since_1970
    period = _period(times)
    if np.median(np.diff(times)) == 1 and period < 1.5:
        return None
    return next((unit for unit in (1, *_UNITS.values()) if period * unit <= 1 / MIN_SFREQ), 1)


def _clock_seconds(texts: np.ndarray) -> np.ndarray:
    """Return the seconds of dates or times of day, going on past midnight; NaN for other text."""
    import pandas as pd

    pattern = r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)"
    parts = pd.Series(texts, dtype=str).str.replace(",", ".").str.extract(pattern)
    seconds = parts.astype(float).to_numpy() @ [3600, 60, 1]
    known = np.isfinite(seconds)
    seconds[known] = np.unwrap(seconds[known], period=24 * 3600)
    return seconds
