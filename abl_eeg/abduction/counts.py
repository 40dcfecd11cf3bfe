"""A rule that counts many trials acts on each of them like one price for each class: its tilt."""

from itertools import permutations

import numpy as np
from scipy.special import softmax

from abl_eeg.abduction.factors import Factor, class_counts, is_broken
from abl_eeg.settings import Settings

_MOST_ROUNDS = 8


def expected_counts(
    factor: Factor, costs: np.ndarray, temperature: float, seed: int, settings: Settings
) -> np.ndarray:
    """Return the (classes,) mean counts under a rule, by adaptive importance sampling.

    `costs`, shape (the factor's trials, classes), hold everything but the rule.
    """
    n_trials, n_classes = costs.shape
    draws = np.random.default_rng(seed).random((max(settings.count_samples, 1), n_trials, 1))
    tilt = np.zeros(n_classes)
    for _ in range(_MOST_ROUNDS):
        chances = softmax(-(costs + tilt) / temperature, axis=1)
        counts = class_counts((draws > chances.cumsum(axis=1)[:, :-1]).sum(axis=2), n_classes)
        charges = factor.of_counts(counts)
        if is_broken(charges).any() and factor.allowed_counts is None:
            factor.allowed_counts = _allowed_counts(factor, counts, np.isfinite(costs))
            charges = factor.of_counts(counts)
        weights = softmax((counts @ tilt - charges) / temperature)
        useful = 1 / np.square(weights).sum() / len(weights)
        # The samples' own error is known, and cancels as far as the weights are even.
        mean = weights @ counts + useful * (chances.sum(axis=0) - counts.mean(axis=0))
        if is_broken(charges).all():
            if factor.allowed_counts is None:
                return chances.sum(axis=0)
            mean = factor.allowed_counts
        if useful > 0.3 or np.abs(mean - chances.sum(axis=0)).max() < 0.1:
            break
        tilt = tilt_towards(mean, costs, temperature)
    return mean


def tilt_towards(counts: np.ndarray, costs: np.ndarray, temperature: float) -> np.ndarray:
    """Return the (classes,) costs to add to each trial so that `counts` are expected."""
    tilt, longest = np.zeros(costs.shape[1]), 2.0
    for _ in range(40):  # Newton steps, ever shorter so that they cannot cycle
        chances = softmax(-(costs + tilt) / temperature, axis=1)
        excess = chances.sum(axis=0) - counts
        if np.abs(excess).max() < 1e-3:
            break
        covariance = np.diag(chances.sum(axis=0) + 1e-6) - chances.T @ chances
        step = temperature * np.linalg.solve(covariance, excess)
        tilt += step * min(1, longest / np.abs(step).max())
        longest *= 0.9
    return tilt


def _allowed_counts(factor: Factor, likely: np.ndarray, possible: np.ndarray) -> np.ndarray | None:
    """Find counts that keep a hard rule, near `likely` ones; failing that, near even ones."""
    n_trials, n_classes = possible.shape
    fewest, most = possible[possible.sum(axis=1) == 1].sum(axis=0), possible.sum(axis=0)
    even = np.bincount(np.arange(n_trials) % n_classes, minlength=n_classes)
    moves = np.array([a - b for a, b in permutations(np.eye(n_classes, dtype=int), 2)])
    candidates, least = np.vstack([likely, even]), np.inf
    while True:
        candidates = candidates[((fewest <= candidates) & (candidates <= most)).all(axis=1)]
        charges = factor.of_counts(candidates)
        if not is_broken(charges).all():
            allowed = candidates[~is_broken(charges)]
            return allowed[np.abs(allowed - likely.mean(axis=0)).sum(axis=1).argmin()]
        if charges.min() >= least:
            return None
        least, shifts = charges.min(), np.arange(n_trials + 1)[:, None, None] * moves
        candidates = candidates[charges.argmin()] + shifts.reshape(-1, n_classes)
