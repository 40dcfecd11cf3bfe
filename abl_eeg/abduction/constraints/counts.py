"""Lagrangian relaxation of a factor that counts many trials: one multiplier for each class."""

from itertools import permutations, product

import numpy as np
from scipy.special import softmax

from abl_eeg.abduction.constraints.factors import Factor, class_counts, is_broken

# The labellings that importance sampling draws in each round.
_SAMPLES = 128
_MOST_ROUNDS = 8
# Prolog gets through this many labels in a few seconds.
_MOST_LABELS_TRIED = 4_000_000
_BATCH = 512


def expected_counts(factor: Factor, costs: np.ndarray, temperature: float, seed: int) -> np.ndarray:
    """Estimate the (classes,) mean counts under a count factor, by adaptive importance sampling.

    The proposal ``q`` labels each trial independently, from its costs plus the multipliers ``m``.
    For samples with counts ``n[j]``, the self-normalised weights and the estimate are [1]_::

        w = softmax((n @ m - factor(n)) / temperature)
        mean = w @ n + r (E_q[n] - mean(n)),    r = 1 / (len(w) sum(w ** 2))

    where ``r`` is the effective sample size [2]_ as a fraction of the samples. While ``r`` is low,
    ``m`` is fitted again so that the proposal has that mean.

    `costs`, shape (the factor's trials, classes), hold everything but the factor.

    References
    ----------
    .. [1] V. Elvira and L. Martino, Advances in Importance Sampling, arXiv:2102.05407.
    .. [2] Rethinking the Effective Sample Size, arXiv:1809.04129.
    """
    n_trials, n_classes = costs.shape
    draws = np.random.default_rng(seed).random((_SAMPLES, n_trials, 1))
    multipliers = np.zeros(n_classes)
    for _ in range(_MOST_ROUNDS):
        probabilities = softmax(-(costs + multipliers) / temperature, axis=1)
        counts = class_counts((draws > probabilities.cumsum(axis=1)[:, :-1]).sum(axis=2), n_classes)
        factor_costs = factor.of_counts(counts)
        if is_broken(factor_costs).any() and factor.allowed_counts is None:
            factor.allowed_counts = _allowed_counts(factor, counts, np.isfinite(costs))
            factor_costs = factor.of_counts(counts)
        weights = softmax((counts @ multipliers - factor_costs) / temperature)
        relative_ess = 1 / np.square(weights).sum() / len(weights)
        # A control variate: the proposal's mean is known, so its sampling error can be removed.
        mean = weights @ counts + relative_ess * (probabilities.sum(axis=0) - counts.mean(axis=0))
        if is_broken(factor_costs).all():
            if factor.allowed_counts is None:
                return probabilities.sum(axis=0)
            mean = factor.allowed_counts
        if relative_ess > 0.3 or np.abs(mean - probabilities.sum(axis=0)).max() < 0.1:
            break
        multipliers = lagrange_multipliers(mean, costs, temperature)
    return mean


def lagrange_multipliers(counts: np.ndarray, costs: np.ndarray, temperature: float) -> np.ndarray:
    """Fit the (classes,) Lagrange multipliers of a constraint on the counts, by Newton's method.

    Relaxing the constraint adds the same ``m`` to each trial's costs, and leaves the trials
    independent. With ``p[i] = softmax(-(costs[i] + m) / temperature)``, the dual optimum has
    ``sum(p[i]) = counts``. Each step is::

        m += temperature * inv(sum(diag(p[i]) - outer(p[i], p[i]))) @ (sum(p[i]) - counts)
    """
    multipliers = np.zeros(costs.shape[1])
    longest = 2.0
    for _ in range(40):  # Newton steps, ever shorter so that they cannot cycle
        probabilities = softmax(-(costs + multipliers) / temperature, axis=1)
        excess = probabilities.sum(axis=0) - counts
        if np.abs(excess).max() < 1e-3:
            break
        covariance = np.diag(probabilities.sum(axis=0) + 1e-6) - probabilities.T @ probabilities
        step = temperature * np.linalg.solve(covariance, excess)
        multipliers += step * min(1, longest / np.abs(step).max())
        longest *= 0.9
    return multipliers


def _allowed_counts(factor: Factor, likely: np.ndarray, possible: np.ndarray) -> np.ndarray | None:
    """Find counts that satisfy a hard rule, near the `likely` ones if possible, by local search.

    First descend towards fewer violations, by moving trials from one class to another. A rule that
    reports only its first violation gives no direction, so then enumerate counts, nearest first.
    """
    n_trials, n_classes = possible.shape
    centre = likely.mean(axis=0)
    fewest = possible[possible.sum(axis=1) == 1].sum(axis=0)
    most = possible.sum(axis=0)

    def reachable(counts: np.ndarray) -> np.ndarray:
        counts = counts[((fewest <= counts) & (counts <= most)).all(axis=1)]
        return counts[np.abs(counts - centre).sum(axis=1).argsort(kind="stable")]

    even = np.bincount(np.arange(n_trials) % n_classes, minlength=n_classes)
    moves = np.array([a - b for a, b in permutations(np.eye(n_classes, dtype=int), 2)])
    shifts = (np.arange(n_trials + 1)[:, None, None] * moves).reshape(-1, n_classes)
    candidates = reachable(np.vstack([likely, even]))
    least = np.inf
    factor_costs = factor.of_counts(candidates)
    while is_broken(factor_costs).all() and factor_costs.min() < least:
        least = factor_costs.min()
        candidates = reachable(candidates[factor_costs.argmin()] + shifts)
        factor_costs = factor.of_counts(candidates)
    if is_broken(factor_costs).all():
        side = int(min((_MOST_LABELS_TRIED / n_trials) ** (1 / (n_classes - 1)), 2 * n_trials))
        box = np.array(list(product(range(-(side // 2), (side + 1) // 2), repeat=n_classes - 1)))
        candidates = reachable(likely[0] + np.c_[box, -box.sum(axis=1)])
    for start in range(0, len(candidates), _BATCH):
        batch = candidates[start : start + _BATCH]
        allowed = batch[~is_broken(factor.of_counts(batch))]
        if len(allowed):
            return allowed[0]
    return None
