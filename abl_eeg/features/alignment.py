"""Spatial alignment: whitening each session by its own mean covariance."""

from dataclasses import dataclass

import numpy as np
from pyriemann.geometry.base import invsqrtm

from abl_eeg.features.filters import band_pass
from abl_eeg.features.layout import Layout
from abl_eeg.settings import Settings

# A waveform keeps its polarity at each electrode, by which the rules describe it.
WHITENS = {"power": True, "tones": True, "waveform": False}


@dataclass(frozen=True)
class Alignment:
    """One session's spatial reference.

    Attributes
    ----------
    scale : ndarray, shape (channels,)
        Typical amplitude, in the unit of the session; 0 for a dead channel.
    correlation, whitener : ndarray, shape (channels, channels)
        The shrunk correlation between channels, and its inverse square root. EMG channels are
        not mixed.
    artefact_ratio : float
        The largest amplitude of an EEG trial, as a multiple of `scale`.
    """

    scale: np.ndarray
    correlation: np.ndarray
    whitener: np.ndarray
    artefact_ratio: float

    @classmethod
    def fit(cls, signals: np.ndarray, layout: Layout, settings: Settings) -> "Alignment":
        """Estimate the reference from filtered (trials, channels, times) signals."""
        # Only the rhythms count: slower activity is larger, and would dominate the covariance.
        low, high = layout.bands.rhythm_span
        is_emg = layout.is_emg
        scale = np.median(_amplitudes(signals), axis=0)
        identity = np.eye(len(scale))
        levelled = cls(scale, identity, identity, settings.artefact_ratio).apply(signals, is_emg)
        total = np.zeros_like(identity)
        for chunk in np.array_split(levelled, len(levelled) // 64 + 1):
            rhythms = band_pass(chunk, layout.sfreq, low, max(high - settings.band_margin, low + 1))
            total += (rhythms @ rhythms.transpose(0, 2, 1)).sum(0)
        spread = np.sqrt(np.diag(total) / levelled[:, 0].size)
        mixed = (spread > 0) & ~is_emg
        correlation = identity.copy()
        whitener = identity.copy()
        if mixed.any():
            block = np.ix_(mixed, mixed)
            norms = np.sqrt(np.diag(total)[mixed])
            shrunk = (
                total[block] / np.outer(norms, norms)
                + settings.alignment_shrinkage * identity[block]
            )
            whitening = invsqrtm(shrunk) / spread[mixed]
            correlation[block] = shrunk * np.outer(spread[mixed], spread[mixed])
            # Keeps the whitened rhythms near unit variance, whatever the montage.
            variance = np.diag(whitening @ total[block] @ whitening.T) / levelled[:, 0].size
            if WHITENS[layout.paradigm.signal]:
                whitener[block] = whitening / np.sqrt(variance.mean())
        return cls(scale, correlation, whitener, settings.artefact_ratio)

    def relative_amplitudes(
        self, signals: np.ndarray, is_emg: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return (trials, channels) amplitudes over `scale`, and the gains that undo a unit."""
        amplitudes = _amplitudes(signals) * self._inverse
        gains = np.empty_like(amplitudes)
        # Volts against milli- or microvolts. Muscles can truly be 30 times louder than usual,
        # so only the larger step is undone for them.
        for kind, unit_step in ((~is_emg, 1e3), (is_emg, 1e6)):
            typical = _live_median(amplitudes[:, kind])
            gains[:, kind] = unit_step ** -np.round(np.log(typical) / np.log(unit_step))[:, None]
        return amplitudes, gains

    def levelling(self, signals: np.ndarray, is_emg: np.ndarray) -> np.ndarray:
        """Return the (trials, channels) factors that bring usual signals to an amplitude of 1."""
        _, gains = self.relative_amplitudes(signals, is_emg)
        return gains * self._inverse

    @property
    def _inverse(self) -> np.ndarray:
        return np.divide(1, self.scale, out=np.zeros_like(self.scale), where=self.scale > 0)

    def apply(self, signals: np.ndarray, is_emg: np.ndarray) -> np.ndarray:
        """Return unit-free, whitened signals. Each trial is treated alone."""
        amplitudes, gains = self.relative_amplitudes(signals, is_emg)
        dead = amplitudes == 0
        inverse = self._inverse
        eeg = (amplitudes * gains)[:, ~is_emg]
        gains[:, ~is_emg] /= np.maximum(eeg / self.artefact_ratio, 1)
        levelled = signals * (gains * inverse).astype(np.float32)[..., None]
        for trial in np.flatnonzero((dead & (inverse > 0) & ~is_emg).any(axis=1)):
            self._fill_in(levelled[trial], dead[trial])
        aligned = self.whitener.astype(np.float32) @ levelled
        aligned[dead] = 0
        return aligned

    def _fill_in(self, trial: np.ndarray, dead: np.ndarray) -> None:
        """Predict dead channels from the rest, or whitening would distort their neighbours."""
        among_live = self.correlation[np.ix_(~dead, ~dead)]
        weights = np.linalg.solve(among_live, self.correlation[np.ix_(~dead, dead)])
        trial[dead] = weights.T @ trial[~dead]


def _amplitudes(signals: np.ndarray) -> np.ndarray:
    squares = np.einsum("nct,nct->nc", signals, signals, dtype=np.float64)
    return np.sqrt(squares / signals.shape[-1])


def _live_median(amplitudes: np.ndarray) -> np.ndarray:
    """Return each row's median over its non-zero entries, or 1 where it has none."""
    ordered = np.c_[-np.sort(-amplitudes, axis=1), np.zeros(len(amplitudes))]
    medians = ordered[np.arange(len(ordered)), (amplitudes > 0).sum(axis=1) // 2]
    return np.where(medians > 0, medians, 1)
