"""From time stamps and packet counters to a sampling rate and the true gaps.

Stamps are of two kinds. Those that an amplifier computes are evenly spaced, and every long step is
a loss. Those taken on arrival come late, in bursts, and may step back; but no sample arrives before
it was measured, so a loss is a rise in their *least* delay from which they never catch up.
"""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from abl_eeg._utils.errors import DataWarning, warn
from abl_eeg.data.limits import MAX_GAP_SAMPLES, MIN_SFREQ
from abl_eeg.io.failures import need

# After a stall, delayed samples catch up within this long.
CATCH_UP_SECONDS = 5
# A radio link's least delay shifts by less than this without any loss.
LEAST_DROPOUT_SECONDS = 0.03
# Stamps, or a counter, that are off by more than this are not merely jittering.
JITTER_SECONDS = 0.5
# Amplifiers keep to their stated rate within this share.
RATE_TOLERANCE = 0.01
_USUAL_RATES = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2048])
_LONGEST_PACKET = 32
# More steps back than this share, and the rows are out of order.
_DISORDER = 0.05


@dataclass(frozen=True)
class Timeline:
    """Where each stored sample lies on an even grid of `sfreq` Hz.

    `positions` counts grid steps and skips what was lost. `splices` holds the seconds at which a
    break of unknown length was closed up. `times` holds the stamps without their jitter.
    """

    positions: np.ndarray
    sfreq: float
    splices: tuple[float, ...] = ()
    times: np.ndarray | None = None

    def spread(self, path: Path, data: np.ndarray) -> np.ndarray:
        """Return (channels, samples) on the grid, NaN in the gaps."""
        length = self.positions[-1] + 1
        if length == data.shape[1]:
            return data
        if (length - data.shape[1]) * len(data) > MAX_GAP_SAMPLES:
            steps = np.diff(self.positions)
            raise ValueError(
                f"{path} pauses for {steps.max() / self.sfreq:,.0f} s after sample "
                f"{steps.argmax() + 1}, too long to keep as a gap. Split the file there."
            )
        grid = np.full((len(data), length), np.nan)
        grid[:, self.positions] = data
        return grid

    def onsets(self, stamps: np.ndarray) -> np.ndarray:
        """Return seconds on the grid for times on the stamps' clock; NaN if one came by twice."""
        times = self.positions / self.sfreq if self.times is None else self.times
        rising = np.maximum.accumulate(times)
        outside = stamps - np.clip(stamps, rising[0], rising[-1])
        onsets = np.interp(stamps, rising, self.positions) / self.sfreq + outside
        for row in np.flatnonzero(np.diff(times) < -JITTER_SECONDS):
            onsets[(times[row + 1] <= stamps) & (stamps <= times[row])] = np.nan
        return onsets


def find_timeline(
    path: Path,
    n_samples: int,
    *,
    stamps: np.ndarray | None = None,
    counter: np.ndarray | None = None,
    stated: float | None = None,
    assumed: float | None = None,
) -> Timeline:
    """Work out the rate and the gaps from whatever a file offers.

    Parameters
    ----------
    path : Path
        The file, for messages.
    n_samples : int
    stamps : array of shape (n_samples,), optional
        Each sample's time in seconds, NaN where it has none.
    counter : array of shape (n_samples,), optional
        The number of each sample or of its packet. It may wrap around.
    stated, assumed : float, optional
        The rate in Hz that the file states, and the one to take if nothing else gives it.

    Returns
    -------
    Timeline
    """
    steps, breaks = _counted_steps(counter, n_samples)
    nominal = stated or assumed
    if (stamps := _without_glitches(stamps)) is not None:
        rewound, restarts = _rewind(stamps)
        stamps = stamps + rewound
        period = _rough_period(stamps, _positions(steps))
        backwards = np.mean(np.diff(stamps) < 0)
        if restarts.mean() > _DISORDER or (not period and backwards > _DISORDER):
            raise ValueError(f"{path}: the time runs backwards. Sort the rows by time.")
    # Stamps that a spreadsheet has rounded, or of a file played back, say nothing.
    if stamps is None or not period or (stated and not 1 / 3 < period * stated < 3):
        if not nominal:
            raise need(path, "its sampling rate", "sfreq=")
        positions = _positions(steps)
        return Timeline(positions, nominal, tuple(positions[1:][breaks] / nominal))
    if 1 / period < MIN_SFREQ / 2:
        raise ValueError(
            f"{path} has a sample every {period:.3g} s, too few for EEG. Export the raw signal at "
            "its full rate."
        )

    # A counter that starts afresh looks like a loss, for which no time has passed.
    overcounted = (steps > 1) & (steps * period > np.diff(stamps) + JITTER_SECONDS)
    steps = np.where(overcounted, 1, steps)
    if even := _even_steps(stamps):
        positions, times = _positions(np.maximum(steps, even[0])), stamps
        sfreq = _rate(path, 1 / even[1], 0, stated, assumed)
    else:
        counted = _positions(steps)
        start = 1 / nominal if nominal and 0.8 < nominal * period < 1.25 else None
        lost, period = _lost_seconds(stamps, counted, start, period)
        times = _dejittered(stamps, counted * period + lost.cumsum(), period)
        doubt = RATE_TOLERANCE + np.quantile(np.abs(stamps - times), 0.9) / (n_samples * period)
        sfreq = _rate(path, 1 / period, doubt, stated, assumed)
        positions = counted + np.round(lost * sfreq).astype(int).cumsum()
    splices = positions[1:][breaks | restarts | overcounted] / sfreq
    return Timeline(positions, sfreq, tuple(splices), times - rewound)


def _positions(steps: np.ndarray) -> np.ndarray:
    return np.r_[0, steps.cumsum()].astype(int)


def _counted_steps(counter: np.ndarray | None, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid steps between samples as a counter shows them, and where it restarts."""
    steps, restarts = np.ones(n_samples - 1), np.zeros(n_samples - 1, bool)
    if counter is None or not np.isfinite(counter).all():
        return steps, restarts
    ends = np.flatnonzero(np.diff(counter))
    if len(ends) < 3:
        return steps, restarts
    numbers, packet = counter[np.r_[0, ends + 1]], np.median(np.diff(ends)).round()
    stride = np.median(np.diff(numbers))
    if stride <= 0 or packet > _LONGEST_PACKET or np.mean(np.diff(numbers) == stride) < 0.7:
        return steps, restarts
    # A Ganglion goes from 0 straight to 101, so 0 ranks just below the next lowest number.
    ranks = np.where(numbers == 0, -1, (numbers - numbers[numbers != 0].min()) / stride)
    lost = np.diff(ranks).round() - 1
    wraps, top = np.diff(numbers) < 0, numbers.max()
    if top > 256 and np.log2(top + stride) % 1:
        restarts[ends[wraps]] = True
    elif wraps.any():
        lost[wraps] += np.ptp(ranks).round() + 1
        lost[wraps] -= min(lost[wraps].min(), 1)  # a number that only the first round has
    steps[ends] += packet * lost.clip(0)
    return steps, restarts


def _without_glitches(stamps: np.ndarray | None) -> np.ndarray | None:
    """Fill in missing stamps and mend lone wild ones. Return None if too few are left."""
    if stamps is None or len(known := np.flatnonzero(np.isfinite(stamps))) < 8:
        return None
    stamps = np.interp(np.arange(len(stamps)), known, stamps[known])
    usual = median_filter(stamps, 3, mode="mirror")
    # Beside a restart the median is off too, but there the neighbours disagree with each other.
    padded = np.r_[stamps[2], stamps, stamps[-3]]
    lone = np.abs(padded[2:] - padded[:-2]) < JITTER_SECONDS
    return np.where(lone & (np.abs(stamps - usual) > JITTER_SECONDS), usual, stamps)


def _rewind(stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what to add to stamps so that they go on where the clock restarts, and those steps."""
    steps = np.diff(stamps)
    restarts = steps < -JITTER_SECONDS
    small = steps[np.abs(steps) <= JITTER_SECONDS]
    period = small.mean() if len(small) else 0
    lag = stamps - period * np.arange(len(stamps))
    for row in np.flatnonzero(restarts):  # a step back may merely undo a delay
        restarts[row] = lag[row + 1] < lag[max(0, row - 1000) : row + 1].min() - JITTER_SECONDS
    return np.r_[0, np.where(restarts, period - steps, 0).cumsum()], restarts


def _rough_period(stamps: np.ndarray, positions: np.ndarray) -> float:
    """Return the seconds per sample over the shortest stretch that evens out the bursts."""
    quartiles = []
    for span in np.minimum([32, 128, 512, 2048], len(stamps) // 8):
        slopes = (stamps[span:] - stamps[:-span]) / (positions[span:] - positions[:-span])
        quartiles.append(np.quantile(slopes, [0.25, 0.75]))
    longest = max(quartiles[-1][0], 0)
    return next((low for low, high in quartiles if low > max(0.9 * high, longest / 20)), longest)


def _even_steps(stamps: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Return the grid steps and the period of computed stamps; None if they ever bunch up."""
    steps = np.diff(stamps)
    usual = np.median(steps)
    gaps = steps > 1.6 * usual
    if steps.min() <= 0.6 * usual or gaps.mean() > 0.1:
        return None
    period = steps[~gaps].mean()
    return np.where(gaps, np.round(steps / period), 1), period


def _lost_seconds(
    stamps: np.ndarray, counted: np.ndarray, nominal_period: float | None, rough_period: float
) -> tuple[np.ndarray, float]:
    """Find the dropouts and the period in turn, as each hides the other."""
    period = nominal_period or rough_period
    coarse = [] if nominal_period else [JITTER_SECONDS / 2]
    for least in [*coarse, *[LEAST_DROPOUT_SECONDS] * 3]:
        lost = _dropouts(stamps - counted * period, period, least)
        period = _fitted_period(stamps, counted, (lost > 0).cumsum())
    return lost, period


def _least_ahead(values: np.ndarray, count: float) -> np.ndarray:
    half = max(1, round(count / 2))
    return minimum_filter1d(values, 2 * half + 1, mode="nearest", origin=-half)


def _dropouts(lag: np.ndarray, period: float, least: float) -> np.ndarray:
    """Return the seconds lost before each sample, given how late each one is."""
    window = round(CATCH_UP_SECONDS / period)
    floor = _least_ahead(lag, window)
    wander = np.quantile(_least_ahead(lag, 1 / period) - floor, 0.9)
    threshold = np.full(len(lag), max(least, 4 * wander))
    # At the very end a delay has no time to catch up, so only more than the usual one counts.
    threshold[-window:] = max(threshold[0], 1.5 * np.quantile(lag - floor, 0.9))
    threshold[-1 - window // 50 :] = np.inf  # nor does one late last packet
    edges = [0, *np.flatnonzero(np.diff(floor) > threshold[1:]) + 1, len(lag)]
    lost = np.zeros(len(lag))
    for (first, edge), (_, last) in pairwise(pairwise(edges)):
        before, after = lag[first:edge][-window:], lag[edge:last][:window]
        # Not the very least delay: a few early stamps must not pass for a loss after them.
        rise = np.quantile(after, 0.2) - np.quantile(before, 0.2)
        lost[edge] = rise if rise > threshold[edge] else 0
    return lost


def _fitted_period(stamps: np.ndarray, positions: np.ndarray, stretch: np.ndarray) -> float:
    """Fit one slope to all unbroken stretches, and again without the samples that came late."""
    weights = np.ones(len(stamps))
    for _ in range(3):
        sizes = np.bincount(stretch, weights).clip(1)
        x, y = (
            values - (np.bincount(stretch, weights * values) / sizes)[stretch]
            for values in (positions, stamps - stamps[0])
        )
        period = (weights * x) @ y / ((weights * x) @ x)
        delay = y - period * x
        weights = 1.0 * (delay <= np.quantile(delay, 0.75))
    return period


def _dejittered(stamps: np.ndarray, steady: np.ndarray, period: float) -> np.ndarray:
    """Return the times at which the samples would have come without stalls and bursts."""
    lag = median_filter(stamps - steady, round(1 / period) | 1, mode="nearest")
    return _least_ahead(lag, CATCH_UP_SECONDS / period) + steady


def _rate(
    path: Path, measured: float, doubt: float, stated: float | None, assumed: float | None
) -> float:
    """Return the round rate that `measured` stands for, given its relative `doubt`."""
    usual = _USUAL_RATES[np.abs(_USUAL_RATES - measured).argmin()]
    candidates = (stated, max(doubt, RATE_TOLERANCE)), (assumed, doubt), (usual, doubt)
    rate = next(
        (
            float(rate)
            for rate, tolerance in (*candidates, (round(measured), 0.002))
            if rate and abs(measured / rate - 1) <= tolerance
        ),
        round(measured, 2),
    )
    if stated and rate != stated:
        warn(f"{path} states {stated:g} Hz, but its time stamps show {rate:g} Hz.", DataWarning)
    return rate
