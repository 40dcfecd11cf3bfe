"""Arithmetic on class scores: (trials, classes) arrays that sum to 0 over the classes."""

import numpy as np


def rms_norm(scores: np.ndarray) -> float:
    """Return the root mean square of the rows' Euclidean norm; 0 for rounding errors."""
    norm = float(np.sqrt(np.square(scores).sum() / max(len(scores), 1)))
    return norm if norm > 1e-9 else 0.0


def effective_rank(scores: np.ndarray) -> float:
    """Return the number of class contrasts in use: ``tr(S)² / tr(S²)`` for the scatter S.

    It is ``classes - 1`` if all contrasts vary alike, and 1 if the scores lie on a line.
    """
    scatter = scores.T @ scores
    return float(np.trace(scatter) ** 2 / np.square(scatter).sum()) if rms_norm(scores) else 1.0


def contrast_std(scores: np.ndarray) -> np.ndarray:
    """Return the standard deviation of one class contrast about 0; 1 if all scores are 0.

    It is ``sqrt(tr(S²) / tr(S))`` for the mean scatter S. Any leading axes are kept.
    """
    scatter = scores.mT @ scores / max(scores.shape[-2], 1)
    total = np.linalg.trace(scatter)
    squares = np.square(scatter).sum(axis=(-2, -1))
    return np.where(total > 1e-18, np.sqrt(squares / np.maximum(total, 1e-18)), 1.0)


def standardised(scores: np.ndarray) -> np.ndarray:
    """Return the scores with a variance of 1 in each class contrast."""
    return scores / contrast_std(scores)


def correlation(a: np.ndarray, b: np.ndarray) -> float:
    """Return Pearson's correlation over trials, pooled over classes; 0 if either is constant.

    With a and b centred on their means, it is ``sum(a * b) / sqrt(sum(a²) * sum(b²))``.
    """
    if len(a) < 2:
        return 0.0
    a = a - a.mean(axis=0)
    b = b - b.mean(axis=0)
    return float((a * b).sum() / len(a) / (rms_norm(a) * rms_norm(b) or np.inf))


def slope(y: np.ndarray, x: np.ndarray) -> float:
    """Return the least-squares slope through the origin, ``sum(x * y) / sum(x²)``; 0 if x is 0."""
    return float(np.vdot(y, x) / (np.vdot(x, x) or 1))


def skewness(scores: np.ndarray) -> np.ndarray:
    """Return each class's skewness ``mean(z³)``, limited to -1 to 1 against outliers."""
    z = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-9)
    return np.clip((z**3).mean(axis=0), -1, 1)
