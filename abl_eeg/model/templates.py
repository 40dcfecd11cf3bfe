"""The response that the rules expect of each class, as a prior for a network."""

from collections.abc import Callable

import numpy as np

from abl_eeg.abduction.split_halves import support_slopes
from abl_eeg.features.layout import shares_within
from abl_eeg.features.responses import FEATURES_PER_TONE, bin_edges
from abl_eeg.rules.inputs.layout import harmonics
from abl_eeg.rules.inputs.measure import Quantity
from abl_eeg.rules.reasoner import Reasoner

_RANDOM_TRIALS = 64
# The standard deviation of a made-up value that is no Z score, as of an amplitude in µV.
_PLAIN_SPREAD = 5.0


def rule_template(reasoner: Reasoner) -> np.ndarray | None:
    """Return (classes, channels, features) like `Measurement.response`, or None if unknown.

    The rules are run on random values, to see which class each measure speaks for. Each measure
    adds its channels at its window or its tones. The unit is arbitrary.
    """
    readings = reasoner.readings
    features_of = _FEATURES.get(reasoner.layout.paradigm.signal)
    if not features_of:
        return None
    patterns = {
        column: np.outer(readings.channel_weights(quantity), features)
        for column, quantity in enumerate(readings.columns)
        if (features := features_of(reasoner, quantity)) is not None
    }
    if not patterns:
        return None
    spreads = np.array([1 if each.standardised else _PLAIN_SPREAD for each in readings.columns])
    values = np.random.default_rng(0).normal(
        0, spreads, (_RANDOM_TRIALS + len(spreads), len(spreads))
    )
    weights = reasoner.starting_weights()
    with reasoner.consult(values, weights, None) as consultation:
        evidence = consultation.evidence(alone=True)
    columns = np.array(list(patterns))
    was_read = evidence.reads[:, columns].any(axis=0)
    slopes = support_slopes(evidence, columns, weights) * (spreads[columns] * was_read)[:, None]
    slopes -= slopes @ reasoner.class_prior[:, None]
    template = np.tensordot(slopes.T, list(patterns.values()), 1)
    return template.astype(np.float32) if np.abs(template).max() > 1e-9 else None


def _bins(reasoner: Reasoner, quantity: Quantity) -> np.ndarray | None:
    if quantity.measure != "slow_amplitude":
        return None
    window = reasoner.program.windows.get(quantity.arguments[1], (-np.inf, np.inf))
    return shares_within(bin_edges(reasoner.layout), *window)


def _tones(reasoner: Reasoner, quantity: Quantity) -> np.ndarray | None:
    if quantity.measure not in ("canonical_correlation", "narrow_power"):
        return None
    own = harmonics(reasoner.program.frequencies[quantity.arguments[1]])
    return np.isin(reasoner.layout.bands.tones, own).repeat(FEATURES_PER_TONE).astype(float)


_FEATURES: dict[str, Callable[[Reasoner, Quantity], np.ndarray | None]] = {
    "tones": _tones,
    "waveform": _bins,
}
