"""Choosing the sampling rate where time stamps may misjudge it.

Stamps taken on arrival count the samples that came, not those that were lost. So they are checked
against the rate that the file or the user gives, the usual rates and the mains line.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from abl_eeg._utils.errors import DataWarning, warn
from abl_eeg._utils.options import if_option, option

# Amplifiers keep to their stated rate within this share.
RATE_TOLERANCE = 0.01
_USUAL_RATES = [100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000]
_USUAL_RATES += [2048, 2400, 2500, 4000, 4096, 4800, 5000]
# No link that anybody records over delivers less than this share of its samples.
_LEAST_DELIVERED = 0.65
_MAINS_HZ = (50, 60)
_MAINS_DRIFT_HZ = 0.35
_MAINS_PROMINENCE = 10
_SPECTRUM_SAMPLES = 2**16


@dataclass(frozen=True)
class StampedRate:
    """What time stamps show of the rate, all in Hz.

    Attributes
    ----------
    estimates : list of float
        The most trusted first.
    doubt : float
        Their relative error.
    delivered : float
        The samples per second that came, pauses aside.
    computed : bool
        Whether the stamps are evenly spaced, and so were not taken on arrival.
    counted : bool
        Whether a packet counter accounts for every sample.
    """

    estimates: list[float]
    doubt: float
    delivered: float
    computed: bool
    counted: bool

    def shows(self, rate: float) -> bool:
        """Tell whether an estimate agrees with a rate."""
        return any(abs(estimate / rate - 1) <= self.doubt for estimate in self.estimates)

    def allows(self, rate: float) -> bool:
        """Tell whether lost packets could make a rate look like this."""
        return _LEAST_DELIVERED <= self.delivered / rate <= 1 + self.doubt

    def round_rate(self) -> float | None:
        """Return the usual rate that the stamps show, or the whole one that they were made from."""
        for estimate in self.estimates:
            usual = min(_USUAL_RATES, key=lambda rate: abs(rate - estimate))
            if abs(estimate / usual - 1) <= self.doubt and (self.computed or self.allows(usual)):
                return usual
        whole = round(self.estimates[0])
        return whole if self.computed and abs(self.estimates[0] / whole - 1) < 2e-4 else None


def choose_rate(
    path: Path,
    stamped: StampedRate,
    stated: float | None,
    given: float | None,
    signals: np.ndarray | None,
) -> float:
    """Return the amplifier's rate in Hz, with a warning where it is in doubt.

    Parameters
    ----------
    path : Path
        The file, for messages.
    stamped : StampedRate
    stated, given : float or None
        The rate that the file states, and the user's `sfreq`.
    signals : array of shape (channels, samples), or None
        In which to look for the mains line.

    Returns
    -------
    float
    """
    if stated and stamped.shows(stated):
        return float(stated)
    shown = stamped.round_rate()
    measured = stamped.estimates[0]
    measured = round(measured, 0 if abs(measured / round(measured) - 1) < 0.002 else 2)
    seen = f"its time stamps show {shown or measured:g} Hz"
    # Stamps that are computed or counted cannot hide a loss, so `given` is a rate to resample to.
    is_sure = shown and (stamped.computed or stamped.counted)
    if given and not stated and not is_sure and (stamped.allows(given) or not shown):
        if not (stamped.allows(given) or stamped.shows(given)):
            warn(f"{path} was read at {_as_given(given)}, although {seen}.", DataWarning)
        return float(given)
    if given and stamped.shows(given) and stated:
        shown = given
        is_sure = True
    humming = [] if is_sure else mains_rates(signals, list(filter(stamped.allows, _USUAL_RATES)))
    is_confirmed = is_sure or shown in humming
    if stated and not is_confirmed and (stamped.counted or stamped.allows(stated)):
        warn(f"{path} was read at the {stated:g} Hz that it states; {seen}.", DataWarning)
        return float(stated)
    remedy = if_option("sfreq", f" Pass the amplifier's rate as {option('sfreq')}.")
    if humming and shown not in humming:
        shown = humming[0]
        warn(f"{path} was read at {shown} Hz by its mains hum; {seen}.{remedy}", DataWarning)
    elif stated:
        warn(f"{path} states {stated:g} Hz, but {seen}.", DataWarning)
    elif not shown:
        warn(f"{path}: {seen}, which is no usual rate and may be wrong.{remedy}", DataWarning)
    elif given and given > shown * (1 + stamped.doubt) and not is_sure:
        warn(f"{path} was resampled to {_as_given(given)}, as {seen}.", DataWarning)
    return float(shown or measured)


def _as_given(sfreq: float) -> str:
    rate = int(sfreq) if sfreq == int(sfreq) else float(sfreq)
    return if_option("sfreq", option("sfreq", rate), f"{sfreq:g} Hz")


def mains_rates(signals: np.ndarray | None, rates: list[int]) -> list[int]:
    """Return the rates at which (channels, samples) have a spectral line at 50 or 60 Hz."""
    if signals is None or not rates or signals.shape[1] < 8 * max(rates):
        return []
    # Segments of about a second: in longer ones, lost packets would split the line.
    length = min(rates)
    pieces = np.nan_to_num(np.diff(signals[:32, :_SPECTRUM_SAMPLES].astype(float)))
    pieces = pieces[:, : pieces.shape[1] // length * length].reshape(len(pieces), -1, length)
    # By hand, since importing scipy.signal takes longer than reading most files.
    power = (np.abs(np.fft.rfft(pieces * np.hanning(length), 8 * length)) ** 2).mean(axis=1)
    power = (power / (np.median(power, axis=1, keepdims=True) + 1e-300)).mean(axis=0)

    def has_line(rate: int, mains: int) -> bool:
        offsets = np.abs(np.fft.rfftfreq(8 * length, 1 / rate) - mains)
        near = offsets < 7
        if mains > 0.49 * rate or power[near].max() <= _MAINS_PROMINENCE * np.median(power[near]):
            return False
        return bool(offsets[near][power[near].argmax()] <= _MAINS_DRIFT_HZ)

    return [rate for rate in rates if any(has_line(rate, mains) for mains in _MAINS_HZ)]
