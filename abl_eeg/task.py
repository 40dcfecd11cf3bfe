"""What the rule files' declarations tell a network before it has seen a label."""

import numpy as np

from abl_eeg.data.channels import mirror_order
from abl_eeg.features.layout import EMG_BAND
from abl_eeg.perception.base import Task
from abl_eeg.reasoning.reasoner import Reasoner

# What the declarations leave out is turned down to this, not off: labels may still find it.
PRIOR_FLOOR = 0.25


def make_task(reasoner: Reasoner, seed: int, device: str, verbose: bool) -> Task:
    """Turn regions, starting weights and mirror facts into a network's priors."""
    probes, layout = reasoner.probes, reasoner.probes.layout
    scores = probes.by_band(probes.start_elements) * probes.in_a_region[:, None]
    channels = scores.max(axis=1, initial=0)
    for kind in (layout.is_emg, ~layout.is_emg):
        channels[kind] = _relative(channels[kind])
    centres, frequencies = np.array(layout.frequencies), np.zeros(len(layout.frequencies))
    for (low, high), score in zip(reasoner.program.bands.values(), scores.max(axis=0), strict=True):
        frequencies = np.maximum(frequencies, score * ((low <= centres) & (centres < high)))
    frequencies = _relative(frequencies)
    if layout.is_emg.any():
        frequencies[layout.band_columns(*EMG_BAND)] = 1
    order, classes = mirror_order(layout.ch_names), reasoner.mirror_classes()
    mirror = (order, classes) if order and classes else None
    priors = channels, frequencies, _relative(probes.start_times)
    return Task(layout, len(reasoner.labels), *priors, mirror, seed, device, verbose)


def _relative(scores: np.ndarray) -> np.ndarray:
    return np.maximum(scores / scores.max(), PRIOR_FLOOR) if scores.any() else np.ones_like(scores)
