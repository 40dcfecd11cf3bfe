"""Warnings about rules that look for a signal which the decoder or the trials lack."""

import numpy as np
import scipy

from abl_eeg._utils.errors import RuleWarning, listing, warn
from abl_eeg._utils.options import if_python
from abl_eeg.data.limits import TOP_OF_RATE
from abl_eeg.data.trials import Trials
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.reasoner import Reasoner

# The kind of signal that a measure is made for. The others suit any.
_SIGNAL_OF = {
    "energy": "power",
    "band_power": "power",
    "erd": "power",
    "narrow_power": "tones",
    "canonical_correlation": "tones",
    "slow_amplitude": "waveform",
}
_WHAT_IT_IS = {"power": "the power of rhythms", "tones": "steady tones", "waveform": "a waveform"}
# A high-pass filter above this many Hz takes most of a potential that builds up over a second, and
# of an evoked response.
_HIGHEST_HIGHPASS = {"power": 0.3, "tones": 0.3, "waveform": 1.5}
# No EEG is this much weaker at one frequency than at its strongest rhythm, unless it is filtered.
_FILTERED_AWAY = 1e-4
_RHYTHMS = (4.0, 40.0)
_SPECTRUM_TRIALS = 32


def warn_of_signal(reasoner: Reasoner, evidence: Evidence, trials: Trials) -> None:
    """Warn if the rules read another kind of signal than is declared, or one that was filtered."""
    pairs = zip(reasoner.readings.columns, evidence.read_by(~evidence.forbids), strict=False)
    measures = {quantity.measure for quantity, was_read in pairs if was_read}
    warn_of_other_kind(reasoner.program.paradigm.signal, measures)
    _high_passed(reasoner, trials)
    _filtered_away(reasoner, evidence, trials)


def warn_of_other_kind(declared: str, measures: set[str]) -> None:
    """Warn if all measures are of another kind of signal. One such may well add to the rest."""
    kinds = {_SIGNAL_OF[measure] for measure in measures if measure in _SIGNAL_OF}
    if len(kinds) == 1 and declared not in kinds:
        [kind] = kinds
        warn(
            f"the rules read {_WHAT_IT_IS[kind]} ({listing(sorted(measures & set(_SIGNAL_OF)))}), "
            f"but under signal({declared}) the network reads {_WHAT_IT_IS[declared]}, and can "
            f"hardly learn from them. Add the fact signal({kind}).",
            RuleWarning,
        )


def _high_passed(reasoner: Reasoner, trials: Trials) -> None:
    signal = reasoner.program.paradigm.signal
    is_slow = any(quantity.measure == "slow_amplitude" for quantity in reasoner.readings.quantities)
    if (is_slow or signal == "waveform") and trials.highpass > _HIGHEST_HIGHPASS[signal]:
        reader = "slow_amplitude" if is_slow else "signal(waveform)"
        warn(
            f"{reader} reads trials that were high-passed at {trials.highpass:g} Hz, which takes "
            "slow potentials away." + if_python(" Load them with band=(0.05, 50)."),
            RuleWarning,
        )


def _filtered_away(reasoner: Reasoner, evidence: Evidence, trials: Trials) -> None:
    """Go by the spectrum, as trials often do not say how they were filtered."""
    wanted = _frequencies_read(reasoner, evidence)
    layout = reasoner.layout
    if not wanted or layout.is_emg.any():
        return
    signals = layout.conform(trials, np.arange(min(len(trials), _SPECTRUM_TRIALS)))
    hertz, power = scipy.signal.periodogram(signals, layout.sfreq, "hann", detrend="linear")
    spectrum = np.median(power, axis=0).mean(axis=0)
    strongest = spectrum[(_RHYTHMS[0] <= hertz) & (hertz <= _RHYTHMS[1])].max(initial=0)
    for what, (low, high) in wanted.items():
        within = np.interp(np.linspace(low, high, 9), hertz, spectrum)
        if low < TOP_OF_RATE * layout.sfreq and within.max() < _FILTERED_AWAY * strongest:
            warn(
                f"{what} was filtered away: these trials hold next to nothing there. Filter the "
                "recording less, so that its pass band includes it.",
                RuleWarning,
            )


def _frequencies_read(reasoner: Reasoner, evidence: Evidence) -> dict[str, tuple[float, float]]:
    """Return the edges of each declared band and frequency that a rule has read, by its words."""
    program = reasoner.program
    pairs = zip(reasoner.readings.columns, np.asarray(evidence.reads.any(axis=0)), strict=False)
    names = {name for quantity, was_read in pairs if was_read for name in quantity.arguments}
    found = {
        f"the band {name} ({low:g} to {high:g} Hz)": (low, high)
        for name, (low, high) in program.bands.items()
        if name in names
    }
    for name in sorted(names & set(program.frequencies)):
        lowest = min(program.frequencies[name])
        found[f"the frequency {name} ({lowest:g} Hz)"] = (lowest, lowest)
    return found
