"""What makes a stretch of signal unfit to decide on."""

from collections.abc import Callable, Sequence

import numpy as np

from abl_eeg._utils.errors import listing
from abl_eeg._utils.options import if_option, if_python, option
from abl_eeg.io.arrivals import JITTER_SECONDS, LEAST_DROPOUT_SECONDS
from abl_eeg.io.clock import BRIDGED_SECONDS
from abl_eeg.io.rates import RATE_TOLERANCE
from abl_eeg.live.bursts import LONGEST_BURST_SECONDS, burst_seconds, delays

# No live electrode repeats one value for this long.
_FLAT_SECONDS = 0.5
# Within this long after a burst, some sample of a jittery stream arrives without delay.
_JITTERY_SECONDS = 0.25
# A whole burst may be late by this fraction of its length.
_LATE_BURST = 0.15
# Steps between stamps that differ by less than this fraction are equal.
_EVEN = 0.05


class FaultDetector:
    """Looks for faults in the channels that are `used`, a mask over `ch_names`.

    A channel that is dead throughout a window is no fault, as long as one of `needed()` is not.
    The (n,) stamps that come with (channels, m) samples may begin earlier than those.
    """

    def __init__(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        used: np.ndarray,
        notify: Callable[[str], None],
        needed: Callable[[], np.ndarray] | None = None,
    ) -> None:
        self._sfreq = sfreq
        self._names = np.array(ch_names)
        self._used = used
        self._notify = notify
        self._needed = needed or (lambda: used)
        self._reported = ""

    def fault(self, samples: np.ndarray, times: np.ndarray) -> str | None:
        """Say what is wrong with a window, if anything is."""
        return self._diagnose(samples, times)[0]

    def report(self, samples: np.ndarray, times: np.ndarray) -> None:
        """Tell the user when a fault or a dead channel begins, changes or ends."""
        fault, remedy = self._diagnose(samples, times)
        news = f"Decoding is paused, as {fault}. {remedy}." if fault else ""
        dead = dead_channels(samples) & self._used
        if not fault and dead.any():
            news = f"{self._are(dead)} flat or NaN, and left out. Decisions go on."
        if news != self._reported:
            self._notify(news or "The signal is back.")
        self._reported = news

    def _diagnose(self, samples: np.ndarray, times: np.ndarray) -> tuple[str | None, str]:
        n_times = samples.shape[1]
        set_back = np.flatnonzero(np.diff(times) < -JITTER_SECONDS)
        times = times[set_back.max(initial=-1) + 1 :]
        if len(times) < n_times:
            return "the stream's clock was set back", "Check the program that sends it"
        if rate := _other_rate(times, self._sfreq):
            rates = f"{rate:.0f} Hz, but it states {self._sfreq:g} Hz"
            return f"the stream's stamps show {rates}", "Correct the program that sends it"
        if lost := _lost_seconds(times, n_times, self._sfreq):
            return f"the stream dropped {lost:.2f} s of samples", "Check its connection"
        dead = dead_channels(samples)
        judged = self._used
        how = if_python("ignore= or info['bads']", option("ignore"))
        remedy = "Check the electrode" + if_option("ignore", f", or leave it out with {how}")
        if dead.any() and (self._needed() & self._used & ~dead).any():
            judged = judged & ~dead
        elif dead.any():
            remedy = "The rules have nothing else to read. Check the electrodes"
        for marked, problem in (
            (~np.isfinite(samples).all(axis=1) & judged, "NaN or infinite"),
            (flat_channels(samples, self._sfreq) & judged, "flat"),
        ):
            if (marked == judged).all():
                return f"every channel is {problem}", "Check the amplifier"
            if marked.any():
                return f"{self._are(marked)} {problem}", remedy
        return None, ""

    def _are(self, marked: np.ndarray) -> str:
        return f"{listing(self._names[marked], 6)} {'are' if marked.sum() > 1 else 'is'}"


def dead_channels(samples: np.ndarray) -> np.ndarray:
    """Return a (channels,) mask of those that hold one value, or none, in (channels, n) samples."""
    return (samples == samples[:, :1]).all(axis=1) | ~np.isfinite(samples).any(axis=1)


def flat_channels(samples: np.ndarray, sfreq: float) -> np.ndarray:
    """Return a (channels,) mask of those that stand still somewhere in (channels, n) samples."""
    changes = np.cumsum(samples[:, 1:] != samples[:, :-1], axis=1)
    span = min(round(_FLAT_SECONDS * sfreq), changes.shape[1] - 1)
    return (changes[:, span:] == changes[:, :-span]).any(axis=1)


def _other_rate(times: np.ndarray, sfreq: float) -> float | None:
    """Return the rate of stamps that are even, but not at `sfreq`."""
    steps = np.diff(times) * sfreq
    may_be_one_burst = steps.mean() < 0.4 and len(steps) < LONGEST_BURST_SECONDS * sfreq
    is_even = np.ptp(steps) < _EVEN * steps.mean() and not may_be_one_burst
    return sfreq / steps.mean() if is_even and abs(steps.mean() - 1) > _EVEN else None


def _lost_seconds(times: np.ndarray, n_times: int, sfreq: float) -> float:
    """Tell losses among the last `n_times` stamps from jitter, with no later samples to go by."""
    steps = np.diff(times) * sfreq
    allowed = LEAST_DROPOUT_SECONDS + RATE_TOLERANCE * n_times / sfreq
    if (np.abs(steps[steps <= 1.6] - 1) < _EVEN).all():  # computed: each long step is a loss
        own = steps[-(n_times - 1) :]
        gaps = (own[own > 1.6] - 1) / sfreq
        is_brief = gaps.max(initial=0) <= BRIDGED_SECONDS and gaps.sum() <= allowed
        return 0.0 if is_brief else float(gaps.sum())
    burst = burst_seconds(times, sfreq)
    lag = delays(times[-n_times:], sfreq)
    recent = lag[-round((burst + _JITTERY_SECONDS) * sfreq) :]
    lost = lag[-1] if lag[-1] > burst + JITTER_SECONDS else recent.min()
    return float(lost) if lost > allowed + _LATE_BURST * burst else 0.0
