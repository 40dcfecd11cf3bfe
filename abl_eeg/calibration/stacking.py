"""Stacked generalisation: a weighted sum of the sources' scores, with a prior on the weights."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.special import gammaln, softmax

RULES = "rules"
"""The source of scores that every decoder has: the rules that read the signal."""

_MOST_CANDIDATES = 60
_FINEST_STEPS = 8
# The prior on the weights is as firm as this many steps of the lattice.
_CONCENTRATION = 6.0


@dataclass(frozen=True)
class Stack:
    """The map to logits: ``(weights @ scores + fixed + offsets) / temperature``.

    Attributes
    ----------
    weights : dict of str to float
        By the source's name.
    offsets : ndarray, shape (classes,)
    temperature : float
        1, except after `with_rules_as_written`.
    """

    weights: dict[str, float]
    offsets: np.ndarray
    temperature: float = 1.0

    @classmethod
    def of_rules_alone(cls, sources: list[str], n_classes: int) -> "Stack":
        """Return the stack in which the rules count as written, and no other source does."""
        return cls({name: float(name == RULES) for name in sources}, np.zeros(n_classes))

    def with_offsets(self, logits: np.ndarray) -> "Stack":
        """Return the same weights with offsets that add these (classes,) logits."""
        return Stack(self.weights, logits.round(9) * self.temperature, self.temperature)

    def with_rules_as_written(self) -> "Stack":
        """Return the same map of the scores, with the rules' weight moved into the temperature."""
        unit = self.weights[RULES] or 1.0
        weights = {name: weight / unit for name, weight in self.weights.items()}
        return Stack(weights, self.offsets / unit, self.temperature / unit)


def weighted_sum(weights: Mapping[str, float], scores: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return the sum of some sources' scores, each times its weight."""
    return np.sum([weights[name] * own for name, own in scores.items()], axis=0)


def candidate_weights(prior_mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a lattice of weights that sum to 1, and their Dirichlet-multinomial prior.

    Weights ``counts / steps`` have the probability ``prod(Γ(counts + a) / counts!)``, normalised,
    with ``a = concentration * prior_mean``. A source with a prior mean of 0 always has weight 0.

    Parameters
    ----------
    prior_mean : ndarray, shape (sources,)

    Returns
    -------
    weights : ndarray, shape (candidates, sources)
    probabilities : ndarray, shape (candidates,)
    """
    used = prior_mean > 0
    counts = _compositions(int(used.sum()))
    alpha = _CONCENTRATION * prior_mean[used] / prior_mean.sum()
    weights = np.zeros((len(counts), len(prior_mean)))
    weights[:, used] = counts / counts[0].sum()
    return weights, softmax((gammaln(counts + alpha) - gammaln(counts + 1)).sum(axis=1))


@cache
def _compositions(n_sources: int) -> np.ndarray:
    """Return all ways to divide some steps among the sources. More sources get fewer steps."""
    fitting = (
        n for n in range(_FINEST_STEPS, 2, -1) if comb(n + n_sources - 1, n) <= _MOST_CANDIDATES
    )
    draws = combinations_with_replacement(range(n_sources), next(fitting, 2))
    return np.array([np.bincount(draw, minlength=n_sources) for draw in draws])
