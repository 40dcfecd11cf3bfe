"""The Viterbi and forward-backward algorithms, and beam search, over a sequence of trials."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from abl_eeg.abduction.constraints.factors import Factor, is_broken


class TooWide(Exception):
    """The trials are too tightly coupled to be solved exactly."""


@dataclass(frozen=True)
class _Step:
    """The edges that label one trial, sorted by target state and then by path cost.

    `firsts` indexes the first edge into each state, which is its back-pointer.
    """

    source: np.ndarray
    label: np.ndarray
    factor_cost: np.ndarray
    target: np.ndarray
    firsts: np.ndarray


class Trellis:
    """The trellis of all labellings of some trials, built by the forward pass of Viterbi.

    A state holds the labels and the counts that later factors still need, so partial labellings
    that no factor can tell apart are merged. An edge ``e`` from state ``r`` to state ``s`` gives
    trial ``t`` a label. Its cost ``c(e)`` is that label's plus that of the factors that end at
    ``t``, and the least cost of reaching a state is::

        V[t, s] = min over edges e = (r, s) of V[t - 1, r] + c(e)

    With `multipliers` this is beam search: each step keeps the `width` states of least ``V``.

    Parameters
    ----------
    costs : ndarray, shape (all trials, classes)
    trials : ndarray of int
        In the order to visit them.
    factors : sequence of Factor
    width : int
        The most states. With more, `TooWide` is raised, unless there are `multipliers`.
    multipliers : mapping of Factor to ndarray, shape (classes,), optional
        The Lagrange multipliers of count factors. They stand in for such a factor until its last
        trial, where its true cost replaces them.
    prune : bool
        Drop a partial labelling that breaks more hard rules than another. That loses nothing if
        the hard rules can all be met.

    Attributes
    ----------
    may_have_lost_best : bool
        Whether the labellings that were kept broke a hard rule after others had been dropped.
    """

    def __init__(
        self,
        costs: np.ndarray,
        trials: np.ndarray,
        factors: Sequence[Factor],
        width: int,
        multipliers: Mapping[Factor, np.ndarray] | None = None,
        *,
        prune: bool = True,
    ) -> None:
        self.trials = trials
        self.may_have_lost_best = False
        has_pruned = False
        self._steps: list[_Step] = []
        position = {trial: place for place, trial in enumerate(trials.tolist())}
        ending = defaultdict(list)
        counting = defaultdict(list)
        needed_until: dict[int, int] = {}
        for factor in factors:
            members = factor.trials.tolist()
            end = max(position[trial] for trial in members)
            ending[end].append(factor)
            for trial in members:
                if factor.counted:
                    counting[trial].append(factor)
                else:
                    needed_until[trial] = max(end, needed_until.get(trial, 0))

        one_hot = np.eye(costs.shape[1], dtype=int)
        totals = np.zeros(1)
        counts: dict[Factor, np.ndarray] = {}
        labels: dict[int, np.ndarray] = {}
        for place, trial in enumerate(trials.tolist()):
            options = np.flatnonzero(costs[trial] < np.inf)
            source, pick = np.divmod(np.arange(len(totals) * len(options)), len(options))
            label = options[pick]
            factor_cost = np.zeros(len(source))
            labels = {other: held[source] for other, held in labels.items()} | {trial: label}
            counts = {factor: held[source] for factor, held in counts.items()}
            for factor in counting[trial]:
                counts[factor] = counts.get(factor, 0) + one_hot[label]
                if multipliers and factor in multipliers:
                    factor_cost += multipliers[factor][label]
            for factor in ending[place]:
                if factor.counted:
                    final = counts.pop(factor)
                    factor_cost += factor.of_counts(final)
                    if multipliers and factor in multipliers:
                        factor_cost -= final @ multipliers[factor]
                else:
                    factor_cost += factor.of(
                        np.transpose([labels[t] for t in factor.trials.tolist()])
                    )
            labels = {t: held for t, held in labels.items() if needed_until.get(t, 0) > place}

            reached = totals[source] + costs[trial, label] + factor_cost
            state = np.column_stack([np.zeros_like(label), *labels.values(), *counts.values()])
            keys = state @ _hash(state.shape[1])
            order = np.lexsort((reached, keys))
            if prune:
                self.may_have_lost_best |= has_pruned and bool(is_broken(reached.min()))
                order = order[~is_broken(reached[order] - reached.min())]
                has_pruned |= len(order) < len(reached)
            is_first = _starts(keys[order])
            if is_first.sum() > width:
                if multipliers is None:
                    raise TooWide
                ranks = reached[order[is_first]].argsort(kind="stable").argsort()
                order = order[ranks[is_first.cumsum() - 1] < width]
                is_first = _starts(keys[order])
            kept = order[is_first]
            target = is_first.cumsum() - 1
            self._steps.append(
                _Step(
                    source[order], label[order], factor_cost[order], target, is_first.nonzero()[0]
                )
            )
            totals = reached[kept] - reached.min()
            labels = {other: held[kept] for other, held in labels.items()}
            counts = {factor: held[kept] for factor, held in counts.items()}

    def viterbi(self) -> np.ndarray:
        """Return the Viterbi path: the class indices of least total cost, shape (trials,)."""
        labels = []
        state = 0
        for step in reversed(self._steps):
            labels.append(step.label[step.firsts[state]])
            state = step.source[step.firsts[state]]
        return np.array(labels[::-1])

    def log_marginals(self, costs: np.ndarray, temperature: float) -> np.ndarray:
        """Return (trials, classes) log marginal probabilities, by the forward-backward algorithm.

        This is sum-product message passing on a chain, in the log domain. With the weight
        ``w(e) = exp(-c(e) / temperature)`` for an edge ``e = (r, s)`` of trial ``t``::

            alpha[t, s] = sum over edges into s of alpha[t - 1, r] w(e)
            beta[t - 1, r] = sum over edges out of r of w(e) beta[t, s]
            p(y[t] = k) = sum over edges of label k of alpha[t - 1, r] w(e) beta[t, s] / Z

        where ``Z`` is the last ``alpha``.
        """
        forward = [np.zeros(1)]
        weights = []
        for trial, step in zip(self.trials, self._steps, strict=True):
            weights.append(
                -(costs[trial, step.label] + step.factor_cost - step.factor_cost.min())
                / temperature
            )
            forward.append(
                np.logaddexp.reduceat(forward[-1][step.source] + weights[-1], step.firsts)
            )
        marginals = np.full((len(self.trials), costs.shape[1]), -np.inf)
        backward = np.zeros(1)
        for place in reversed(range(len(self._steps))):
            step = self._steps[place]
            onward = weights[place] + backward[step.target]
            np.logaddexp.at(marginals[place], step.label, forward[place][step.source] + onward)
            backward = np.full(len(forward[place]), -np.inf)
            np.logaddexp.at(backward, step.source, onward)
        return marginals - forward[-1]


@cache
def _hash(length: int) -> np.ndarray:
    """Return the coefficients of a random linear hash of 64 bits, by which states are merged."""
    return np.random.default_rng(0).integers(2**63, size=length) | 1


def _starts(keys: np.ndarray) -> np.ndarray:
    """Return a mask of the first of each run of equal keys."""
    return np.concatenate(([True], keys[1:] != keys[:-1]))
