"""A spatial filter for each tone of a flicker, and a linear read-out of their power."""

import os
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, solve

from abl_eeg.features.extraction import Measurement
from abl_eeg.perception.base import ModelSpec

P = lambda k, v: float(os.environ.get(k, v))
# A covariance is shrunk towards its mean variance by this many trials' worth for each channel.
_SHRINKAGE = P("SH", 0.25)
# Added before the logarithm, as a share of a filter's mean power: chance dips are deep and noisy.
_POWER_FLOOR = P("PF", 0.3)
_PENALTY = P("PE", 1.0)


@dataclass
class SpatialFilterBranch:
    """Logits from the log power of each tone behind its own filter. They ignore the tones' phase.

    Attributes
    ----------
    filters : ndarray, shape (tones, channels, 2)
        Complex, as pairs, and scaled to a mean power of 1.
    read_out : ndarray, shape (tones, classes)
    """

    filters: np.ndarray
    read_out: np.ndarray

    def logits(self, measurement: Measurement) -> np.ndarray:
        """Return (trials, classes) logits."""
        filters = self.filters @ np.array([1, 1j])
        return _log_power(_coefficients(measurement), filters) @ self.read_out

    @classmethod
    def fit(
        cls, spec: ModelSpec, measurement: Measurement, targets: np.ndarray, weights: np.ndarray
    ) -> "SpatialFilterBranch":
        """Find the filter that raises a tone most in one class, against all the other trials.

        It is the leading generalised eigenvector of the two covariances of Fourier coefficients.
        The read-out is a ridge regression.
        """
        coefficients = _coefficients(measurement)
        memberships = weights[:, None] * targets
        filters = np.array(
            [
                _filter(coefficients[..., tone], memberships, _classes_of(spec, tone))
                for tone in range(coefficients.shape[2])
            ]
        )
        power = _log_power(coefficients, filters)
        power -= power.mean(axis=0)
        scatter = power.T @ (weights[:, None] * power)
        penalty = _PENALTY * (np.trace(scatter) / len(scatter) + 1) * np.eye(len(scatter))
        contrasts = targets - np.average(targets, axis=0, weights=weights)
        read_out = solve(scatter + penalty, power.T @ (weights[:, None] * contrasts))
        pairs = np.stack([filters.real, filters.imag], axis=2)
        return cls(pairs.astype(np.float32), (spec.n_classes * read_out).astype(np.float32))


def _coefficients(measurement: Measurement) -> np.ndarray:
    """Return complex (trials, channels, tones)."""
    return measurement.response[..., ::2] + 1j * measurement.response[..., 1::2].astype(float)


def _log_power(coefficients: np.ndarray, filters: np.ndarray) -> np.ndarray:
    return np.log(np.abs(np.einsum("nct,tc->nt", coefficients, filters.conj())) ** 2 + _POWER_FLOOR)


def _classes_of(spec: ModelSpec, tone: int) -> list[int]:
    """Return the class that the rules tie a tone to, or else all."""
    if spec.template is not None and spec.template[..., 2 * tone].any():
        return [int(spec.template[..., 2 * tone].sum(axis=1).argmax())]
    return list(range(spec.n_classes))


def _filter(coefficients: np.ndarray, memberships: np.ndarray, classes: list[int]) -> np.ndarray:
    """Return the best of these classes' filters for one tone's (trials, channels) coefficients."""
    n_channels = coefficients.shape[1]
    level = np.mean(np.abs(coefficients) ** 2) or 1
    prior_count = _SHRINKAGE * n_channels

    def covariance(weights: np.ndarray) -> np.ndarray:
        weights = weights / max(memberships.sum(axis=1).mean(), 1e-12)
        scatter = coefficients.T @ (weights[:, None] * coefficients.conj())
        return (scatter + prior_count * level * np.eye(n_channels)) / (weights.sum() + prior_count)

    found = []
    for label in classes:
        own = memberships[:, label]
        ratios, vectors = eigh(covariance(own), covariance(memberships.sum(axis=1) - own))
        found.append((ratios[-1], vectors[:, -1]))
    _, best = max(found, key=lambda pair: pair[0])
    return best / (np.sqrt(np.mean(np.abs(coefficients @ best.conj()) ** 2)) or 1)
