"""Spatial filters for the tones of a flicker, as a Gaussian likelihood ratio of each class."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from abl_eeg.features.extraction import Measurement
from abl_eeg.features.responses import FEATURES_PER_TONE, fourier_coefficients
from abl_eeg.perception.base import ModelSpec

# The noise is shrunk towards its mean variance by this many coefficients for each channel.
_SHRINKAGE = 0.25
# A filter counts as far as it raises a tone above this multiple of the noise. Chance gives that.
_LEAST_RATIO = 1.5
_FILTERS_PER_TONE = 4


@dataclass
class SpatialFilterBranch:
    """Logits from the power of each class's tones, behind their filters. Phase is not needed.

    Attributes
    ----------
    filters : ndarray, shape (tones, channels, filters, 2)
        Complex numbers, as pairs.
    owners : ndarray, shape (tones, classes)
        1 for the class that a tone belongs to.
    """

    filters: np.ndarray
    owners: np.ndarray

    def logits(self, measurement: Measurement) -> np.ndarray:
        """Return (trials, classes) logits. A class without tones is the absence of the others'."""
        tones = fourier_coefficients(measurement.response)[..., 0]
        outputs = np.einsum("nct,tcf->ntf", tones, self.filters @ np.array([1, -1j]))
        logits = np.log1p(np.square(np.abs(outputs)).sum(axis=2) @ self.owners)
        is_silent = ~self.owners.any(axis=0)
        logits[:, is_silent] = -logits.sum(axis=1, keepdims=True)
        return logits

    @classmethod
    def fit(
        cls, spec: ModelSpec, measurement: Measurement, targets: np.ndarray, weights: np.ndarray
    ) -> "SpatialFilterBranch":
        """Find the filters that raise a tone most in its class, against the noise.

        They are the generalised eigenvectors of two covariances of Fourier coefficients. The noise
        is the tone in the other classes, and its neighbouring frequencies in all trials.
        """
        coefficients = fourier_coefficients(measurement.response)
        memberships = targets * (weights / weights[weights > 0].mean())[:, None]
        filters = []
        owners = []
        for tone in range(coefficients.shape[2]):
            labels = _classes_of(spec, tone)
            options = [_filters(spec, coefficients[:, :, tone], memberships, k) for k in labels]
            best = int(np.argmax([ratio for ratio, _ in options]))
            owners.append(labels[best])
            filters.append(options[best][1])
        pairs = np.stack([np.real(filters), np.imag(filters)], axis=3)
        return cls(pairs.astype(np.float32), np.eye(spec.n_classes, dtype=np.float32)[owners])


def _classes_of(spec: ModelSpec, tone: int) -> list[int]:
    """Return the class that the rules tie a tone to, or else all."""
    if spec.template is not None and spec.template[..., FEATURES_PER_TONE * tone].any():
        return [int(spec.template[..., FEATURES_PER_TONE * tone].sum(axis=1).argmax())]
    return list(range(spec.n_classes))


def _filters(
    spec: ModelSpec, coefficients: np.ndarray, memberships: np.ndarray, label: int
) -> tuple[float, np.ndarray]:
    """Return the highest ratio of a tone to the noise in one class, and (channels, filters).

    `coefficients`, shape (trials, channels, frequencies), are of the tone and then its neighbours.
    """
    n_channels = coefficients.shape[1]
    tone = coefficients[..., 0]
    neighbours = coefficients[..., 1:].swapaxes(1, 2).reshape(-1, n_channels)
    own = memberships[:, label]
    others = memberships.sum(axis=1) - own
    count = others.sum() + len(neighbours)
    noise = (tone.T @ (others[:, None] * tone.conj()) + neighbours.T @ neighbours.conj()) / count
    signal = (tone.T @ (own[:, None] * tone.conj()) + 1e-3 * noise) / (own.sum() + 1e-3)
    # More noise in both makes a filter avoid the channels that the rules do not read.
    level = np.trace(noise).real / n_channels or 1
    doubt = np.diag(level * (spec.channel_prior**-2 - 1 + _SHRINKAGE * n_channels / count))
    ratios, vectors = eigh(signal + doubt, noise + doubt)
    excess = np.maximum(ratios - _LEAST_RATIO, 0)
    gains = excess / (1 + excess)
    gains[-1] += 1e-3
    return float(ratios[-1]), (vectors * np.sqrt(gains))[:, -_FILTERS_PER_TONE:]
