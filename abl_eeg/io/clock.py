"""From time stamps and packet counters to a sampling rate and the true gaps.

Stamps are of two kinds. Those that an amplifier computes are evenly spaced, and every long step is
a loss. Those taken on arrival come late and in bursts, and are left to `io.arrivals`.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import scipy  # loads ndimage on first use, which files without stamps never make

from abl_eeg._utils.errors import DataWarning, warn
from abl_eeg.data.limits import MAX_GAP_SAMPLES, MIN_SFREQ
from abl_eeg.io.arrivals import JITTER_SECONDS, PAUSE_SECONDS, fit_arrivals
from abl_eeg.io.bookkeeping import counted_steps
from abl_eeg.io.failures import need
from abl_eeg.io.rates import RATE_TOLERANCE, StampedRate, choose_rate

# Holes up to this long, such as a lost radio packet, are bridged and cost no trial.
BRIDGED_SECONDS = 0.02
# Holes up to this long are bridged too, if there is one in every _FREQUENT_SECONDS.
_PACKET_SECONDS = 0.2
_FREQUENT_SECONDS = 10
# More steps back than this share, and the rows are out of order.
_DISORDER = 0.05


@dataclass(frozen=True)
class Timeline:
    """Where each stored sample lies on an even grid of `sfreq` Hz.

    `positions` counts grid steps and skips what was lost. `splices` holds the seconds at which a
    break of unknown length was closed up. `times` holds the stamps without their jitter. Holes of
    up to `bridged` seconds are to be interpolated.
    """

    positions: np.ndarray
    sfreq: float
    splices: tuple[float, ...] = ()
    times: np.ndarray | None = None
    bridged: float = BRIDGED_SECONDS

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
    signals: np.ndarray | None = None,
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
        The rate in Hz that the file states, and the amplifier's rate as the user gives it.
    signals : array of shape (channels, n_samples), optional
        The EEG, whose mains hum is a check on the rate.

    Returns
    -------
    Timeline
    """
    count = counted_steps(counter)
    steps, breaks = count or (np.ones(n_samples - 1), np.zeros(n_samples - 1, bool))
    nominal = stated or assumed
    stamps = _without_glitches(stamps)
    if stamps is not None:
        rewound, restarts = _rewind(stamps)
        stamps = stamps + rewound
        period = _rough_period(stamps, _positions(steps))
        backwards = np.mean(np.diff(stamps) < 0)
        if restarts.mean() > _DISORDER or (not period and backwards > _DISORDER):
            raise ValueError(f"{path}: the time runs backwards. Sort the rows by time.")
    # Stamps that a spreadsheet has rounded, or of a file played back, say nothing.
    if stamps is None or not period or (stated and not 1 / 3 < period * stated < 3):
        if not nominal:
            raise need(path, "its sampling rate", "sfreq")
        positions = _positions(steps)
        splices = tuple(positions[1:][breaks] / nominal)
        return Timeline(positions, nominal, splices, None, _bridged(path, positions, nominal))
    if 1 / period < MIN_SFREQ / 2:
        raise ValueError(
            f"{path} has a sample every {period:.3g} s, too few for EEG. Export the raw signal at "
            "its full rate."
        )

    vouched = (steps == 1) & ~breaks & (count is not None)
    # A counter that starts afresh looks like a loss, for which no time has passed.
    overcounted = (steps > 1) & (steps * period > np.diff(stamps) + JITTER_SECONDS)
    steps = np.where(overcounted, 1, steps)
    counted = _positions(steps)
    rate_for = partial(choose_rate, path, stated=stated, given=assumed, signals=signals)
    if even := _even_steps(stamps, vouched, nominal):
        sfreq = rate_for(StampedRate([1 / even[1]], RATE_TOLERANCE, 1 / even[1], True, bool(count)))
        positions = _positions(np.maximum(steps, even[0]))
        times = stamps
    else:
        start = 1 / nominal if nominal and 0.8 < nominal * period < 1.25 else None
        sfreq, lost, times = fit_arrivals(stamps, counted, vouched, start, period, rate_for)
        positions = counted + np.round(lost * sfreq).astype(int).cumsum()
    splices = tuple(positions[1:][breaks | restarts | overcounted] / sfreq)
    return Timeline(positions, sfreq, splices, times - rewound, _bridged(path, positions, sfreq))


def _bridged(path: Path, positions: np.ndarray, sfreq: float) -> float:
    """Return the longest hole to bridge: more than usual where hardly a trial would be left."""
    holes = (np.diff(positions) - 1) / sfreq
    holes = holes[holes <= _PACKET_SECONDS]
    seconds = len(positions) / sfreq + holes.sum()
    if np.sum(holes > BRIDGED_SECONDS) < max(5, seconds / _FREQUENT_SECONDS):
        return BRIDGED_SECONDS
    warn(
        f"{path} lost {holes.sum() / seconds:.1%} of its samples at {sfreq:g} Hz, in "
        f"{np.count_nonzero(holes)} holes of up to {holes.max():.2f} s. They are bridged by "
        "straight lines, since hardly a trial is whole. Record with the receiver nearer.",
        DataWarning,
    )
    return _PACKET_SECONDS


def _positions(steps: np.ndarray) -> np.ndarray:
    return np.r_[0, steps.cumsum()].astype(int)


def _without_glitches(stamps: np.ndarray | None) -> np.ndarray | None:
    """Fill in missing stamps and mend lone wild ones. Return None if too few are left."""
    if stamps is None:
        return None
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 8:
        return None
    stamps = np.interp(np.arange(len(stamps)), known, stamps[known])
    usual = scipy.ndimage.median_filter(stamps, 3, mode="mirror")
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


def _even_steps(
    stamps: np.ndarray, vouched: np.ndarray, nominal: float | None
) -> tuple[np.ndarray, float] | None:
    """Return the grid steps and the period of computed stamps; None if they come in bursts."""
    steps = np.diff(stamps)
    usual = np.median(steps)
    gaps = steps > 1.6 * usual
    if steps.min() <= 0.6 * usual or gaps.mean() > 0.1:
        return None
    period = steps[~gaps].mean()
    short = gaps & (steps < PAUSE_SECONDS)
    # The samples of a burst may be evenly spaced too, by the time that each takes to be read.
    in_bursts = steps[short].sum() > steps[~gaps].sum() / 4 and short.mean() > period / 2
    is_nominal = nominal and abs(nominal * period - 1) <= RATE_TOLERANCE
    if (in_bursts and not is_nominal) or (gaps & vouched).any():
        return None
    return np.where(gaps, np.round(steps / period), 1), period
