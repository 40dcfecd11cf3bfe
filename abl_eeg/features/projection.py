"""Presenting trials that were measured in one layout to a model of another."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from mne.filter import resample

from abl_eeg.data.channels import channel_key
from abl_eeg.features.extraction import Measurement
from abl_eeg.features.layout import Band, Layout
from abl_eeg.features.responses import response_projection

# Wavelets whose centres differ by less than this ratio measure about the same.
_SAME_FREQUENCY = 1.1


@dataclass(frozen=True)
class Projection:
    """The map from measurements in a `source` layout to the `target` layout.

    Measurements are centred on their session, so what the source lacks is set to 0, its mean.
    """

    source: Layout
    target: Layout

    @cached_property
    def channels(self) -> np.ndarray:
        """A (target, source) matrix with a 1 where a live channel is the same in both."""
        targets, sources = (
            np.array([channel_key(name) for name in layout.ch_names])
            for layout in (self.target, self.source)
        )
        live = np.outer(self.target.measurable.any(axis=1), self.source.measurable.any(axis=1))
        return (live & (targets[:, None] == sources)).astype(np.float32)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """A (target, source) matrix with a 1 at the nearest wavelet, if that is near."""
        distances = np.abs(
            np.log(np.divide.outer(self.target.frequencies, self.source.frequencies))
        )
        nearest = np.eye(distances.shape[1], dtype=np.float32)[distances.argmin(axis=1)]
        return nearest * (distances < np.log(_SAME_FREQUENCY))

    @cached_property
    def segments(self) -> np.ndarray:
        """The (target, source) share of each target segment that each source segment covers."""
        shares = [self.target.overlap(*span) for span in pairwise(self.source.segment_edges)]
        return np.array(shares, np.float32).T

    def of(self, measurement: Measurement, *, with_signals: bool) -> Measurement:
        """Return the measurement in the target layout."""
        if self.source == self.target:
            return measurement
        power = self.frequencies @ measurement.power @ self.segments.T
        power = (self.channels @ power.reshape(*power.shape[:2], -1)).reshape(
            len(power), len(self.channels), *power.shape[2:]
        )
        bands = [[_overlap(a, b) for b in _bands(self.source)] for a in _bands(self.target)]
        pairs = self.channels @ measurement.covariances @ self.channels.T
        covariances = np.einsum("ab,nbij->naij", np.array(bands, np.float32), pairs)
        if with_signals:
            signals = self.channels @ self._retimed(measurement.signals)
        else:
            signals = self.channels @ measurement.signals[..., :0]
        features = response_projection(self.source, self.target)
        response = self.channels @ measurement.response @ features
        return replace(
            measurement, signals=signals, power=power, covariances=covariances, response=response
        )

    def _retimed(self, signals: np.ndarray) -> np.ndarray:
        source = self.source
        target = self.target
        if source.sfreq != target.sfreq:
            signals = resample(
                signals.astype(float), target.sfreq, source.sfreq, npad="auto", verbose="error"
            ).astype(np.float32)
        samples = np.arange(target.n_times) + round((target.tmin - source.tmin) * target.sfreq)
        is_recorded = (samples >= 0) & (samples < signals.shape[2])
        return signals.take(samples, axis=2, mode="clip") * is_recorded


def _bands(layout: Layout) -> list[Band | None]:
    """Return the rhythm of each of a layout's covariances, and None for that of EMG."""
    bands: list[Band | None] = []
    if not layout.is_emg.all():
        bands += layout.bands.rhythms
    if layout.is_emg.any():
        bands.append(None)
    return bands


def _overlap(target: Band | None, source: Band | None) -> float:
    """Return the share of the target band that the source band covers."""
    if target is None or source is None:
        return float(target is source)
    return float(np.ptp(np.clip(source, *target)) / np.ptp(target))
