"""Signs that a decoder follows something other than the brain. Each is a sentence under a key."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from abl_eeg._utils.errors import listing
from abl_eeg._utils.options import if_option, option
from abl_eeg.calibration.drift import Drift
from abl_eeg.data.channels import hemisphere
from abl_eeg.features.extraction import Measurement
from abl_eeg.features.eyes import frontal_channels, shuffle_frontal_slow
from abl_eeg.features.responses import fourier_coefficients
from abl_eeg.model.prediction import predict_measured
from abl_eeg.model.state import Model, Session
from abl_eeg.perception.evoked import limited
from abl_eeg.settings import Settings

# Well above the rhythms, whose wavelets overlap the next higher ones.
_MUSCLE_HZ = 36.0
# A strong rhythm spills over too, but with less than this share of its effect at its own peak.
_MUSCLE_BREADTH = 0.6
# Up to these there is no remark: a correlation, and two shares of the decisions' variance.
_MUSCLE_CORRELATION = 0.55
_DRIFT_SHARE = 0.16
_EYE_SHARE = 0.2
_FEWEST_TRIALS = 16
_FEWEST_RESPONSES = 300


@dataclass(frozen=True)
class _Decoded:
    """A session's trials with their (trials, classes) logits."""

    model: Model
    session: Session
    measurement: Measurement
    logits: np.ndarray
    drift: Drift


def signal_concerns(
    model: Model, session: Session, measurement: Measurement, logits: np.ndarray, groups: list[Any]
) -> dict[str, str]:
    """Run the checks for the model's kind of signal, given the trials' (trials, classes) logits."""
    drift = Drift.within(groups, Settings.drift_trials)
    decoded = _Decoded(model, session, measurement, logits, drift)
    found: dict[str, str] = {}
    for check in _CHECKS[model.paradigm.signal]:
        found |= check(decoded)
    return found


def _drift(decoded: _Decoded) -> dict[str, str]:
    share = decoded.drift.share(decoded.logits)
    if share <= _DRIFT_SHARE or decoded.model.paradigm.is_blocked:
        return {}
    return {
        "drift": f"{share:.0%} of the variation in the decisions follows the run or slow drift, "
        "not the single trial. Make each run a group, and adapt the decoder to each new one. "
        "If it is the classes that come in long blocks, declare class_order(blocks) in a rule file."
    }


def _muscle(decoded: _Decoded) -> dict[str, str]:
    """Test the logits' correlation with the highest frequencies, where muscle raises power too.

    The threshold is Bonferroni-corrected, with ``arctanh(r)`` normal of variance ``1 / (n - 3)``.
    """
    layout = decoded.model.layout
    measurement = decoded.measurement
    logits = decoded.logits
    drift = decoded.drift
    high = np.array(layout.frequencies) >= _MUSCLE_HZ
    if not high.any() or len(measurement) < 8:
        return {}
    spectra = measurement.power.mean(axis=3)
    spectra = drift.removed(spectra.reshape(len(spectra), -1)).reshape(spectra.shape)
    power = spectra[:, :, high].mean(axis=2)
    power *= ~layout.is_emg & (power.std(axis=0) > 0.03)  # else the band was filtered out
    a, b = ((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12) for x in (power, logits))
    effects = np.abs(np.tensordot(spectra, b, (0, 0)))
    is_broad = effects[:, high].mean(axis=1) > _MUSCLE_BREADTH * effects.max(axis=1)
    correlations = (np.abs(a.T @ b / len(a)) * is_broad).max(axis=1)
    by_chance = np.tanh(norm.isf(0.005 / a.shape[1] / b.shape[1]) / np.sqrt(len(a) - 3))
    suspects = np.flatnonzero(correlations > max(_MUSCLE_CORRELATION, by_chance))
    if not len(suspects):
        return {}
    return {
        "muscle": f"The decisions follow power above {_MUSCLE_HZ:g} Hz at "
        f"{listing(np.array(layout.ch_names)[suspects], 4)} "
        f"(correlation {correlations.max():.2f}), which is probably muscle and not "
        f"{layout.paradigm.kind.activity}. Ask the person to relax jaw, neck and hands."
    }


def _hemisphere(decoded: _Decoded) -> dict[str, str]:
    """Compare the sides' channels in the rules' regions: their amplitude and their spectrum."""
    layout = decoded.model.layout
    reference = decoded.session.reference
    read = decoded.model.reasoner.energies.in_a_region & ~layout.is_emg
    sides = np.array([hemisphere(name) for name in layout.ch_names])
    own = {side: read & (sides == side) for side in ("left", "right")}
    if not all(rows.any() for rows in own.values()):
        return {}
    # EEG falls with frequency, and the noise of a loose electrode does not.
    low, high = (layout.band_columns(*layout.bands.rhythms[end]) for end in (0, -1))
    spectrum = reference.mean_log_power.mean(axis=2)
    slope = spectrum[:, low].mean(axis=1) - spectrum[:, high[-2:]].mean(axis=1) if high else 0
    scale = reference.alignment.scale
    for side, other in (("left", "right"), ("right", "left")):
        rows = own[side]
        others = own[other]
        faint = scale[rows] <= 0.05 * np.median(scale[others])
        slopes = np.broadcast_to(slope, scale.shape)
        featureless = (slopes[rows] < 0.25) & (np.median(slopes[others]) > 0.75)
        if (faint | featureless).all() and scale[others].any():
            return {
                "hemisphere": f"The {side} hemisphere has no signal: "
                f"{listing(np.array(layout.ch_names)[rows], 4)} hold no EEG, so the rules read "
                "one side only. Check those electrodes."
            }
    return {}


def _no_flicker(decoded: _Decoded) -> dict[str, str]:
    """Test each tone's power against its neighbouring frequencies', by a t-test over the trials."""
    response = decoded.measurement.response
    if not response.size or len(response) < _FEWEST_TRIALS:
        return {}
    is_read = decoded.model.perception.spec.channel_prior > decoded.model.settings.prior_floor
    power = np.square(np.abs(fourier_coefficients(response[:, is_read]))).sum(axis=1) + 1e-12
    excess = np.log(power[..., 0]) - np.log(power[..., 1:]).mean(axis=2)
    t = excess.mean(axis=0) / (excess.std(axis=0) + 1e-12) * np.sqrt(len(excess))
    if t.max() > norm.isf(0.01 / len(t)):
        return {}
    declared = sorted(min(own) for own in decoded.model.reasoner.program.frequencies.values())
    return {
        "flicker": f"The spectrum has no peak at {listing(f'{hertz:g}' for hertz in declared)} Hz, "
        "nor at their harmonics. Check the frequencies, the sampling rate and the electrodes."
    }


def _no_response(decoded: _Decoded) -> dict[str, str]:
    """Test whether the mean of all trials differs from 0 anywhere, by a t-test of each bin."""
    is_read = decoded.model.perception.spec.channel_prior > decoded.model.settings.prior_floor
    response = limited(decoded.measurement.response[:, is_read])
    if not response.size or len(response) < _FEWEST_RESPONSES:
        return {}
    t = response.mean(axis=0) / (response.std(axis=0) + 1e-12) * np.sqrt(len(response))
    if np.abs(t).max() > norm.isf(0.025 / t.size):
        return {}
    return {
        "response": f"The mean of {len(response)} trials shows no response to the stimuli. Check "
        "that the markers come exactly with them, and check the electrodes."
    }


_CHECKS: dict[str, list[Callable[[_Decoded], dict[str, str]]]] = {
    "power": [_drift, _muscle, _hemisphere],
    "tones": [_drift, _no_flicker],
    "waveform": [_drift, _no_response],
}


def eye_concern(
    model: Model, session: Session, real: Measurement, metadata: pd.DataFrame | None
) -> dict[str, str]:
    """Measure the permutation importance of frontal slow activity.

    It is exchanged among the trials, and the importance is ``mean(change²) / (2 * variance)`` of
    the probabilities.
    """
    layout = model.layout
    frontal = frontal_channels(layout)
    if not frontal.any():
        return {}
    signals = shuffle_frontal_slow(real.signals, layout)
    shuffled = replace(model.extractor.describe(signals, session.reference), measures=real.measures)
    before, after = (
        predict_measured(model, session, m, metadata).probabilities() for m in (real, shuffled)
    )
    share = np.square(after - before).mean() / max(2 * before.var(axis=0).mean(), 1e-12)
    if share <= _EYE_SHARE:
        return {}
    remedy = "Drop"
    if model.extractor.eye_filter is None:
        remedy = if_option("remove_eyes", f"Try {option('remove_eyes', True)}, or drop", remedy)
    return {
        "eyes": f"About {min(share, 1):.0%} of the decision rests on frontal slow activity "
        f"({listing(np.array(layout.ch_names)[frontal], 4)}), which is probably the eyes and "
        f"not {layout.paradigm.kind.activity}. {remedy} those channels and any rule on them."
    }
