"""The rate and the losses behind time stamps that were taken as the samples arrived.

Such stamps come late, in bursts, and may step back. But no sample arrives before it was measured,
so a loss is a rise in their *least* delay from which they never catch up.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy  # loads ndimage on first use, which files without stamps never make

from abl_eeg.io.rates import RATE_TOLERANCE, StampedRate

# After a stall, delayed samples catch up within this long.
CATCH_UP_SECONDS = 5
# A radio link's least delay shifts by less than this without any loss.
LEAST_DROPOUT_SECONDS = 0.03
# Stamps, or a counter, that are off by more than this are not merely jittering.
JITTER_SECONDS = 0.5
# No link waits this long between two bursts.
PAUSE_SECONDS = 2
# A program that has fallen behind is given this long to catch up, if a counter shows no loss.
_BACKLOG_SECONDS = 60


def fit_arrivals(
    stamps: np.ndarray,
    counted: np.ndarray,
    vouched: np.ndarray,
    nominal_period: float | None,
    rough_period: float,
    rate_for: Callable[[StampedRate], float],
) -> tuple[float, np.ndarray, np.ndarray]:
    """Settle the rate, and find the losses that no counter shows.

    Parameters
    ----------
    stamps, counted : arrays of shape (samples,)
        Each sample's stamp in seconds, and its number by any counter.
    vouched : array of bool, shape (samples - 1,)
        The steps at which a packet counter goes on unbroken.
    nominal_period, rough_period : float
        Seconds per sample to start from: as stated, or None, and as the stamps suggest.
    rate_for : callable
        Chooses the rate, given what the stamps show.

    Returns
    -------
    sfreq : float
    lost, times : arrays of shape (samples,)
        The seconds lost before each sample, and its stamp without the jitter.
    """
    lost, period = _lost_seconds(stamps, counted, nominal_period, rough_period)
    times = _dejittered(stamps, counted * period + lost.cumsum(), period)
    doubt = RATE_TOLERANCE + np.quantile(np.abs(stamps - times), 0.9) / (len(stamps) * period)
    stretches = np.r_[0, np.cumsum(np.diff(stamps) > PAUSE_SECONDS)]
    delivered = 1 / _fitted_period(stamps, counted, stretches)
    if vouched.any():
        sfreq = rate_for(StampedRate([delivered, 1 / period], doubt, delivered, False, True))
        period = period if abs(sfreq * period - 1) <= doubt else 1 / delivered
        # The stamps may add only a pause, or the loss of a whole round of the counter.
        floor = _least_ahead(stamps - counted * period, _BACKLOG_SECONDS / period)
        lost[1:][vouched & (np.diff(floor) < JITTER_SECONDS)] = 0
        return sfreq, lost, _dejittered(stamps, counted * period + lost.cumsum(), period)
    packet, cadence = _packets(stamps, 1 / delivered)
    stamped = StampedRate([*cadence, 1 / period, delivered], doubt, delivered, False, False)
    sfreq = rate_for(stamped)
    # Where packets are seen to be missing, even a small shortfall is no slow clock.
    is_short = min(sfreq, *cadence or [0]) * period > 1 + RATE_TOLERANCE / 3
    is_frequent = cadence and np.count_nonzero(lost) * CATCH_UP_SECONDS > len(stamps) * period
    if (is_short or is_frequent or abs(sfreq * period - 1) > doubt) and stamped.allows(sfreq):
        lost, times = _lost_packets(stamps, sfreq, packet)
    return sfreq, lost, times


def _packets(stamps: np.ndarray, mean_period: float) -> tuple[int, list[float]]:
    """Return the samples in a packet and, if some seem to be missing, the rate of the others."""
    ends = np.flatnonzero(np.diff(stamps) > 0.6 * mean_period)
    if len(ends) < 8:
        return 1, []
    sizes = np.diff(ends)
    waits = np.diff(stamps[ends])
    relative = waits / sizes / np.median(waits / sizes)
    # A packet may be so early as to join the one before.
    early = (relative < 0.5) | (sizes > 1.5 * np.median(sizes))
    late = relative > 1.5
    # Jitter makes as many packets early as late. A loss makes the next one late.
    is_lossy = early.mean() < 0.1 and late.sum() > 2 * early.sum() + 2
    on_time = ~early & ~late
    packet = int(np.median(sizes))
    if not is_lossy:
        return packet, []
    return packet, [sizes[on_time].sum() / waits[on_time].sum()]


def _lost_packets(stamps: np.ndarray, sfreq: float, packet: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the seconds lost before each sample, and its time, where losses come thick and fast.

    At a known rate, the least delay still to come rises by a packet with each one that is lost.
    """
    steady = np.arange(len(stamps)) / sfreq
    floor = np.minimum.accumulate((stamps - steady)[::-1])[::-1]
    missing = np.round((floor - floor[0]) * sfreq / packet) * packet / sfreq
    return np.diff(missing, prepend=0), steady + floor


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
    return scipy.ndimage.minimum_filter1d(values, 2 * half + 1, mode="nearest", origin=-half)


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
        before = lag[first:edge][-window:]
        after = lag[edge:last][:window]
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
        weights = (delay <= np.quantile(delay, 0.75)).astype(float)
    return period


def _dejittered(stamps: np.ndarray, steady: np.ndarray, period: float) -> np.ndarray:
    """Return the times at which the samples would have come without stalls and bursts."""
    lag = scipy.ndimage.median_filter(stamps - steady, round(1 / period) | 1, mode="nearest")
    return _least_ahead(lag, CATCH_UP_SECONDS / period) + steady
