"""Ridge regression from wavelet and covariance tokens to logits.

It has a closed form, so it is steady on a handful of trials, where attention is not.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve

from abl_eeg.data.channels import scalp_positions
from abl_eeg.features.extraction import Measurement
from abl_eeg.perception.base import ModelSpec

# A trial's time course is described by this many smooth curves.
_TEMPORAL_BASIS_SIZE = 3
# Ridge regression fits probabilities; this, times the class count, makes them about logits.
_LOGIT_GAIN = 1.5


@dataclass
class RidgeBranch:
    """A linear map to logits.

    Attributes
    ----------
    on_power : ndarray, shape (classes, channels, frequencies, segments)
    on_covariances : ndarray, shape (classes, bands, channels, channels)
    constant : ndarray, shape (classes,)
    """

    on_power: np.ndarray
    on_covariances: np.ndarray
    constant: np.ndarray

    def logits(self, measurement: Measurement) -> np.ndarray:
        """Return (trials, classes) logits."""
        pairs = (measurement.power, self.on_power), (measurement.covariances, self.on_covariances)
        return sum(np.tensordot(x, w, ([1, 2, 3], [1, 2, 3])) for x, w in pairs) + self.constant

    @classmethod
    def fit(
        cls, spec: ModelSpec, measurement: Measurement, targets: np.ndarray, weights: np.ndarray
    ) -> "RidgeBranch":
        """Fit by weighted ridge regression, with the classes balanced.

        It minimises ``sum(weights * (targets - tokens @ w)²) + ridge_penalty * w @ w``.
        Where the task has a mirror image, a contrast between classes that the mirror reverses is
        read mostly from what the mirror reverses in the tokens, and likewise one that it keeps.
        """
        rows = np.flatnonzero(weights)
        settings = spec.settings
        space = TokenSpace(spec, measurement)
        tokens = space.tokens[rows]
        contrasts = targets[rows] - 1 / spec.n_classes
        # Classes count alike here, since the calibration adds the class prior.
        counts = weights @ targets + 1
        weights = weights * (targets @ (counts.mean() / counts))
        if spec.mirror is None:
            coefficients = _ridge(tokens, contrasts, weights[rows], settings.ridge_penalty)
        else:
            image = space.mirror_order()
            coefficients = np.zeros((tokens.shape[1], spec.n_classes))
            alike, unlike = (np.sqrt(1 + sign * settings.ridge_mirror) for sign in (1, -1))
            for sign in (1, -1):
                part = (contrasts + sign * contrasts[:, spec.mirror[1]]) / 2
                own = (alike + unlike) / 2
                other = sign * (alike - unlike) / 2
                if np.abs(part).max() > 1e-9:
                    mirrored = tokens.take(image, axis=1)
                    blended = np.float32(own) * tokens + np.float32(other) * mirrored
                    found = _ridge(blended, part, weights[rows], settings.ridge_penalty)
                    coefficients += own * found + other * found[image]
        return cls(
            *space.on_measurement(_LOGIT_GAIN * spec.n_classes * coefficients.T),
            np.zeros(spec.n_classes),
        )


class TokenSpace:
    """Power and covariances, whitened, smoothed and weighted by the priors, as one vector.

    Log power rises and falls together at neighbouring frequencies. That is learned
    from all the trials, labelled or not, and partly undone.

    Attributes
    ----------
    tokens : ndarray, shape (trials, features)
        Of about unit length.
    """

    def __init__(self, spec: ModelSpec, measurement: Measurement) -> None:
        self._mirror = spec.mirror[0] if spec.mirror else []
        n_channels, n_frequencies, n_segments = measurement.power.shape[1:]
        kernel = spec.time_prior[:, None] * _smoothing(np.arange(n_segments), 0.375 * n_segments)
        vectors, sizes, _ = np.linalg.svd(kernel)
        self._temporal = (vectors * sizes)[:, :_TEMPORAL_BASIS_SIZE].astype(np.float32)
        power = measurement.power @ self._temporal
        read = np.isin(np.arange(n_frequencies), spec.columns())
        across_bands = np.tensordot(power, power, ([0, 1, 3], [0, 1, 3])) * np.outer(read, read)
        smoothing = _smoothing(np.arange(n_frequencies), 0.7) * spec.frequency_prior * read
        self._spectral = (smoothing @ _whitener(across_bands)).astype(np.float32)
        prior = np.sqrt(spec.channel_prior)
        self._spatial = prior[:, None, None].astype(np.float32)
        nearness = _smoothing(scalp_positions(spec.layout.ch_names), spec.settings.ridge_smoothing)
        self._scalp = (nearness * np.sqrt(prior)).astype(np.float32)
        self._shapes = (n_channels, *power.shape[2:]), measurement.covariances.shape[1:]
        blocks = [
            block.reshape(len(block), -1)
            for block in (
                self._spatial * (self._spectral @ power),
                self._scalp @ measurement.covariances @ self._scalp.T,
            )
        ]
        self._scales = [float(np.sqrt(len(b) / (2 * np.vdot(b, b) + 1e-12))) for b in blocks]
        self.tokens = np.hstack([b * scale for b, scale in zip(blocks, self._scales, strict=True)])

    def mirror_order(self) -> np.ndarray:
        """Return the order of the features with the hemispheres swapped."""
        power, pairs = (np.arange(np.prod(shape)).reshape(shape) for shape in self._shapes)
        swapped = pairs[:, self._mirror][:, :, self._mirror]
        return np.r_[power[self._mirror].ravel(), power.size + swapped.ravel()]

    def on_measurement(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn (classes, features) coefficients into the same map on power and covariances."""
        parts = np.split(coefficients, [np.prod(self._shapes[0])], axis=1)
        power, pairs = (
            scale * part.reshape(-1, *shape)
            for part, shape, scale in zip(parts, self._shapes, self._scales, strict=True)
        )
        power = self._spectral.T @ (self._spatial * power) @ self._temporal.T
        pairs = self._scalp.T @ pairs @ self._scalp
        return power.astype(np.float32), pairs.astype(np.float32)


def _ridge(
    tokens: np.ndarray, targets: np.ndarray, weights: np.ndarray, penalty: float
) -> np.ndarray:
    """Solve in whichever of the trials and the features are fewer."""
    roots = np.sqrt(weights)[:, None]
    tokens = tokens * roots.astype(np.float32)
    targets = targets * roots
    if len(tokens) < tokens.shape[1]:
        gram = tokens @ tokens.T + penalty * np.eye(len(tokens))
        return tokens.T @ solve(gram, targets, assume_a="pos").astype(np.float32)
    gram = tokens.T @ tokens + penalty * np.eye(tokens.shape[1])
    return solve(gram, tokens.T @ targets, assume_a="pos")


def _whitener(scatter: np.ndarray) -> np.ndarray:
    """Return ``(scatter / its mean eigenvalue + 0.3) ** -0.5``."""
    values, vectors = np.linalg.eigh(scatter.astype(float))
    return (vectors * (np.abs(values) / (values.mean() or 1) + 0.3) ** -0.5) @ vectors.T


def _smoothing(positions: np.ndarray, width: float) -> np.ndarray:
    """Return Gaussian weights between positions. One that is NaN has no neighbour."""
    offsets = (positions[:, None] - positions).reshape(len(positions), len(positions), -1)
    weights = np.nan_to_num(np.exp(-0.5 * np.square(offsets).sum(axis=2) / max(width, 1e-6) ** 2))
    np.fill_diagonal(weights, 1)
    return weights
