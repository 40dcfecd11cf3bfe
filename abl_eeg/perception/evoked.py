"""Linear discriminant analysis of evoked responses, with the rules as the prior of their means."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, solve, toeplitz
from scipy.ndimage import gaussian_filter1d

from abl_eeg.features.extraction import Measurement
from abl_eeg.features.responses import bin_edges
from abl_eeg.perception.base import ModelSpec

_SHRINKAGE = 0.003
# No sample counts for more than this many times its channel's usual amplitude.
_LIMIT = 4.0
# The rules' template is expected at this distance from the other classes, in standard deviations.
_TEMPLATE_DISTANCE = 0.8
# The prior variance of a class's mean about the template, as a share of the signal's variance.
_RESPONSE_VARIANCE = 0.1
_RESPONSE_SECONDS = 0.04
# A doubtful label was mostly read from the trial itself, and would only confirm the decoder.
_SURENESS_POWER = 6
# Far from the template in time, a response is expected to be this much smaller.
_LEAST_ENVELOPE = 0.1


@dataclass
class EvokedBranch:
    """A linear map from the waveform to logits: `on_response`, shape (classes, channels, bins)."""

    on_response: np.ndarray

    def logits(self, measurement: Measurement) -> np.ndarray:
        """Return (trials, classes) logits."""
        return np.tensordot(limited(measurement.response), self.on_response, ([1, 2], [1, 2]))

    @classmethod
    def fit(
        cls, spec: ModelSpec, measurement: Measurement, targets: np.ndarray, weights: np.ndarray
    ) -> "EvokedBranch":
        """Fit ``w = covariance^-1 mean`` for each class. The covariance needs no labels.

        A class's mean has a Gaussian prior about the rules' template, with a covariance K that is
        smooth in time and largest near the template. From n trials of average m, its posterior is::

            template + K (K + covariance / n)^-1 (m - template)
        """
        vectors, covariance, priors = _statistics(spec, measurement)
        memberships = weights[:, None] * targets**_SURENESS_POWER
        means = []
        for (template, prior), own in zip(priors, memberships.T, strict=True):
            misfit = own @ vectors - own.sum() * template
            means.append(template + prior @ solve(own.sum() * prior + covariance, misfit))
        filters = solve(covariance, np.transpose(means), assume_a="pos").T
        return cls(filters.reshape(-1, *measurement.response.shape[1:]).astype(np.float32))


class LeavePartOut:
    """Scores each part's trials by the `EvokedBranch` that all other parts would train.

    The noise and a class's prior are diagonal in one basis, so new labels cost only some sums.
    """

    def __init__(self, spec: ModelSpec, measurement: Measurement, parts: np.ndarray) -> None:
        vectors, covariance, priors = _statistics(spec, measurement)
        self._members = [np.flatnonzero(parts == part) for part in np.unique(parts)]
        self._classes = []
        for template, prior in priors:
            variances, basis = eigh(prior, covariance)
            self._classes.append((vectors @ basis, template @ basis, np.maximum(variances, 0)))

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        """Return (draws, trials, classes) scores, given (draws, trials) class indices."""
        scores = np.zeros((*labels.shape, len(self._classes)))
        squares = np.zeros(labels.shape)
        for label, (vectors, template, variances) in enumerate(self._classes):
            is_own = (labels == label).astype(float)
            total = is_own @ vectors
            count = is_own.sum(axis=1, keepdims=True)
            for rows in self._members:
                others = count - is_own[:, rows].sum(axis=1, keepdims=True)
                misfit = total - is_own[:, rows] @ vectors[rows] - others * template
                means = template + variances * misfit / (1 + others * variances)
                scores[:, rows, label] = means @ vectors[rows].T
                squares[:, rows] += np.square(means).sum(axis=1, keepdims=True)
        # Every part's scores get the same noise, however large the response that the others show.
        scores /= np.sqrt(squares + 1e-12)[..., None]
        return scores - scores.mean(axis=2, keepdims=True)


def _statistics(
    spec: ModelSpec, measurement: Measurement
) -> tuple[np.ndarray, np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """Return centred (trials, features), their covariance, and the prior of each class's mean."""
    vectors, covariance = centred_with_covariance(measurement)
    kernel = _response_kernel(spec, covariance)
    # A template's size is unknown too.
    priors = [(each, kernel + np.outer(each, each)) for each in _scaled_templates(spec, covariance)]
    return vectors, covariance, priors


def centred_with_covariance(measurement: Measurement) -> tuple[np.ndarray, np.ndarray]:
    """Return the clipped waveforms as centred (trials, features), and their noise's covariance."""
    waveforms = limited(measurement.response).astype(float)
    waveforms -= waveforms.mean(axis=0)
    return waveforms.reshape(len(waveforms), -1), block_toeplitz_covariance(waveforms)


def limited(response: np.ndarray) -> np.ndarray:
    """Clip a waveform's samples, so that a blink cannot decide."""
    return np.clip(response, -_LIMIT, _LIMIT)


def block_toeplitz_covariance(waveforms: np.ndarray) -> np.ndarray:
    """Return the `stationary_covariance`, tapered at long lags and shrunk to its mean variance.

    References
    ----------
    Sosulski and Tangermann (2022), Journal of Neural Engineering 19, 066001.
    """
    n_trials, n_channels, n_bins = waveforms.shape
    taper = toeplitz(1 - np.arange(n_bins) / n_bins)
    covariance = stationary_covariance(waveforms) * np.tile(taper, (n_channels, n_channels))
    shrinkage = _SHRINKAGE + n_channels / (n_trials * n_bins)
    level = np.trace(covariance) / len(covariance) or 1
    return covariance + shrinkage * level * np.eye(len(covariance))


def stationary_covariance(waveforms: np.ndarray) -> np.ndarray:
    """Return the covariance of centred (trials, channels, bins), taking the noise as stationary.

    Two samples then covary by their channels and their lag alone, which far fewer trials can show.
    """
    n_trials, n_channels, n_bins = waveforms.shape
    vectors = waveforms.reshape(n_trials, -1)
    pairs = (vectors.T @ vectors / n_trials).reshape(n_channels, n_bins, n_channels, n_bins)
    by_lag = np.array([pairs.diagonal(lag, 1, 3).mean(2) for lag in range(1 - n_bins, n_bins)])
    lags = np.arange(n_bins) - np.arange(n_bins)[:, None] + n_bins - 1
    return by_lag[lags].transpose(2, 0, 3, 1).reshape(vectors.shape[1], -1)


def _scaled_templates(spec: ModelSpec, covariance: np.ndarray) -> np.ndarray:
    """Return each class's expected mean, as (classes, features), about the session's."""
    if spec.template is None:
        return np.zeros((spec.n_classes, len(covariance)))
    templates = spec.template.reshape(spec.n_classes, -1)
    spread = templates - templates.mean(axis=0)
    distance = 2 * np.sqrt(np.sum(spread.T * solve(covariance, spread.T), axis=0).max())
    return templates * _TEMPLATE_DISTANCE / (distance or 1)


def _response_kernel(spec: ModelSpec, covariance: np.ndarray) -> np.ndarray:
    """A response spreads over the scalp much as the background does, and follows the cue."""
    edges = bin_edges(spec.layout)
    times = (edges[:-1] + edges[1:]) / 2
    envelope = np.ones(len(times))
    if spec.template is not None:
        envelope = gaussian_filter1d(np.abs(spec.template).max(axis=(0, 1)), 2)
        envelope = np.maximum(envelope / envelope.max(), _LEAST_ENVELOPE)
    temporal = np.exp(-0.5 * ((times[:, None] - times) / _RESPONSE_SECONDS) ** 2)
    spatial = covariance[:: len(times), :: len(times)]
    spatial = 0.7 * spatial + 0.3 * np.diag(np.diag(spatial))
    return _RESPONSE_VARIANCE * np.kron(spatial, temporal * np.outer(envelope, envelope))
