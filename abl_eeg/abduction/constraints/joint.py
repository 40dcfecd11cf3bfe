"""Inference on a factor graph of trials: the MAP labelling, and each trial's marginal."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import comb

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from abl_eeg.abduction.constraints.counts import expected_counts, lagrange_multipliers
from abl_eeg.abduction.constraints.coupling import at_most_labellings
from abl_eeg.abduction.constraints.factors import Factor, is_broken
from abl_eeg.abduction.constraints.search import least_cost_labels, zoopt_labels
from abl_eeg.abduction.constraints.trellis import TooWide, Trellis
from abl_eeg.settings import Settings

# The partial labellings that beam search keeps under a count of many trials.
BEAM_WIDTH = 256
# The log-odds that stand for "never".
_NEVER = 28.0
# The log-odds beyond which a label is not evaluated.
_UNLIKELY = 7.0
# At this fraction of the temperature, the expected counts are nearly those of the best labelling.
_COLD = 0.1
# ZOOpt alone is reliable on this many trials at once.
_ZOOPT_BLOCK = 10
_MOST_SWEEPS = 8


@dataclass(frozen=True)
class FactorMessage:
    """The factor-to-variable messages of some factors, as costs of shape (trials, classes).

    A trial's marginal is ``softmax(-(its costs + all messages to it) / temperature)``.
    """

    factors: Sequence[Factor]
    trials: np.ndarray
    costs: np.ndarray


class JointLabelling:
    """MAP labels and marginals under factors, solved for each connected component on its own.

    The labels ``y`` have the Gibbs distribution ``p(y) ~ exp(-E(y) / temperature)``, where::

        E(y) = sum(costs[i, y[i]] for each trial i) + sum(f(y[f.trials]) for each factor f)

    and MAP inference minimises ``E``. A component is solved exactly, by Viterbi and
    forward-backward, if its trellis is narrow enough. A count over many trials is relaxed for the
    marginals and enforced by beam search for the labels. Local search and ZOOpt take the rest.

    Parameters
    ----------
    costs : ndarray, shape (trials, classes)
        Infinite for a label that a trial may not take; each trial needs a finite one.
    factors : sequence of Factor
    temperature : float
    rng : numpy.random.Generator
    settings : Settings
    zoopt_start : ndarray of int, shape (trials,), optional
        Search from these labels by ZOOpt alone, a block at a time, and use no other solver.

    Attributes
    ----------
    labels : ndarray of int, shape (trials,)
    messages : list of FactorMessage
    solvers : list of str
        Those of "exact", "beam search", "local search" and "zoopt" that ran.
    evaluations : int
        The labellings that the last two tried. The others do not try them one by one.
    """

    def __init__(
        self,
        costs: np.ndarray,
        factors: Sequence[Factor],
        temperature: float,
        rng: np.random.Generator,
        settings: Settings,
        zoopt_start: np.ndarray | None = None,
    ) -> None:
        self._costs = costs
        self._temperature = temperature
        self._rng = rng
        self._settings = settings
        self._options = np.isfinite(costs).sum(axis=1)
        self.labels = costs.argmin(axis=1)
        factors = [factor for factor in factors if (self._options[factor.trials] > 1).any()]
        self._parts: list[tuple[Trellis, list[Factor]]] = []
        self.solvers: list[str] = []
        self.evaluations = 0
        self.messages: list[FactorMessage] = []
        if zoopt_start is None:
            opaque = self._solve(factors)
        else:
            self._sweep_with_zoopt(zoopt_start, factors)
            opaque = factors
        beliefs = self._beliefs(self.messages)
        self.messages += [self._local_message(factor, beliefs) for factor in opaque]
        self.solvers = list(dict.fromkeys(self.solvers))

    def _solve(self, factors: list[Factor]) -> list[Factor]:
        """Give each component to the best solver for it. Return the factors without a message."""
        for part in independent_parts([factor for factor in factors if self._is_small(factor)]):
            self._solve_exactly(part)
        exact = [factor for _, part in self._parts for factor in part]
        large = sorted(set(factors) - set(exact), key=factors.index)
        counts = [f for f in large if f.counted]
        opaque = [f for f in large if not f.counted]

        self.messages, multipliers = self._propagate(counts)
        self._enforce_counts(exact, multipliers)
        unmet = [factor for factor in counts if is_broken(factor.at(self.labels))]
        for part in independent_parts([*opaque, *unmet]):
            self._search(_trials_of(part), factors, least_cost_labels)
            self.solvers.append("local search")
        return opaque

    def _sweep_with_zoopt(self, start: np.ndarray, factors: list[Factor]) -> None:
        """Search blocks of consecutive trials, shifted by half each sweep, until none changes."""
        is_allowed = np.isfinite(self._costs[np.arange(len(start)), start])
        self.labels = np.where(is_allowed, start, self.labels)
        free = np.flatnonzero(self._options > 1)
        if not len(free):
            return
        for sweep in range(_MOST_SWEEPS):
            before = self.labels.copy()
            shift = sweep % 2 * _ZOOPT_BLOCK // 2
            for block in np.split(free, range(_ZOOPT_BLOCK - shift, len(free), _ZOOPT_BLOCK)):
                self._search(block, factors, zoopt_labels)
            self.solvers.append("zoopt")
            if sweep and np.array_equal(before, self.labels):
                return

    def _is_small(self, factor: Factor) -> bool:
        options = self._options[factor.trials]
        most = self._settings.exact_states
        if at_most_labellings(np.isfinite(self._costs[factor.trials]), most):
            return True
        if not factor.counted:
            return False
        free = int((options > 1).sum())
        n_classes = self._costs.shape[1]
        return free <= self._settings.exact_count and comb(free + n_classes - 1, free) <= most

    def _solve_exactly(self, part: list[Factor]) -> None:
        """If a part is too wide, leave out its counts; if it still is, leave it to the search."""
        build = partial(Trellis, self._costs, _trials_of(part), part, self._settings.exact_states)
        try:
            trellis = build()
        except TooWide:
            if any(factor.counted for factor in part):
                for smaller in independent_parts([f for f in part if not f.counted]):
                    self._solve_exactly(smaller)
        else:
            if trellis.may_have_lost_best:
                with suppress(TooWide):
                    trellis = build(prune=False)
            self._parts.append((trellis, part))
            self.solvers.append("exact")
            self.labels[trellis.trials] = trellis.viterbi()

    def _beliefs(self, messages: Sequence[FactorMessage]) -> np.ndarray:
        costs = self._costs.copy()
        for message in messages:
            costs[message.trials] += message.costs
        return costs

    def _exact_messages(self, costs: np.ndarray) -> list[FactorMessage]:
        """Return each trellis's messages, ``-temperature * log(marginal) - costs``."""
        messages = []
        for trellis, part in self._parts:
            marginals = np.maximum(trellis.log_marginals(costs, self._temperature), -_NEVER)
            added = -self._temperature * marginals - costs[trellis.trials]
            messages.append(
                FactorMessage(part, trellis.trials, np.where(np.isfinite(added), added, np.nan))
            )
        return [FactorMessage(c.factors, c.trials, _normalised(c.costs)) for c in messages]

    def _propagate(
        self, counts: list[Factor]
    ) -> tuple[list[FactorMessage], dict[Factor, np.ndarray]]:
        """Run loopy belief propagation between the exact components and the large count factors.

        Each factor receives the beliefs less its own last message. A count factor replies
        with the Lagrange multipliers at which independent trials have its expected counts::

            others = costs + sum(messages) - message[f]
            message[f] = lagrange_multipliers(expected_counts(f, others), others)

        Returns the messages, and each count's multipliers at a low temperature for beam search.
        """
        exact = self._exact_messages(self._costs)
        seed = int(self._rng.integers(2**31))
        relaxed: dict[Factor, FactorMessage] = {}
        cold = {}
        # The exact components send as one, and a lone sender has nobody to hear from.
        senders = len(counts) + 1 if exact else len(counts)
        for _ in range(3 if senders > 1 else 1):
            beliefs = self._beliefs([*exact, *relaxed.values()])
            moved = 0.0
            for factor in counts:
                before = relaxed[factor].costs if factor in relaxed else 0.0
                others = beliefs[factor.trials] - before
                mean = expected_counts(factor, others, self._temperature, seed)
                multiplier = lagrange_multipliers(mean, others, self._temperature)
                cold[factor] = (mean, others)
                relaxed[factor] = FactorMessage(
                    [factor], factor.trials, np.zeros_like(others) + multiplier - multiplier.min()
                )
                beliefs[factor.trials] = others + relaxed[factor].costs
                moved = max(moved, np.abs(relaxed[factor].costs - before).max())
            if moved < 0.02 * self._temperature:
                break
            exact = self._exact_messages(self._beliefs(list(relaxed.values())))
        multipliers = {
            f: lagrange_multipliers(*aim, _COLD * self._temperature) for f, aim in cold.items()
        }
        return [*exact, *relaxed.values()], multipliers

    def _enforce_counts(self, exact: list[Factor], multipliers: dict[Factor, np.ndarray]) -> None:
        """Add the violated count factors to the beam search, until no other is violated.

        Costs are never negative, so a count that the best labelling satisfies can be left out.
        """
        active: list[Factor] = []
        while violated := [f for f in multipliers if f not in active and f.at(self.labels) > 0]:
            # The smaller ones first: satisfying those often satisfies the larger.
            size = min(len(factor.trials) for factor in violated)
            active += [factor for factor in violated if len(factor.trials) < 2 * size]
            for part in independent_parts([*exact, *active]):
                if set(part) & set(violated):
                    self._beam_search(part, multipliers)

    def _beam_search(self, part: list[Factor], multipliers: dict[Factor, np.ndarray]) -> None:
        """Relabel a component by beam search, and keep the result if it costs less."""
        everything = _trials_of(part)
        inner = independent_parts([f for f in part if len(f.trials) < len(everything)])
        runs = [*map(_trials_of, inner)]
        runs += [trial[None] for trial in np.setdiff1d(everything, np.concatenate([[], *runs]))]
        trials = np.concatenate(sorted(runs, key=lambda run: run[0]))
        found = self.labels.copy()
        self.solvers.append("beam search")
        found[trials] = Trellis(self._costs, trials, part, BEAM_WIDTH, multipliers).viterbi()

        def total(labels: np.ndarray) -> float:
            own = self._costs[trials, labels[trials]].sum()
            return own + sum(factor.at(labels) for factor in part)

        self.labels = min(self.labels, found, key=total)

    def _search(
        self, trials: np.ndarray, factors: Sequence[Factor], solver: Callable[..., np.ndarray]
    ) -> None:
        """Relabel trials by a search, evaluating only the factors of labels that change."""
        inside = np.isin(np.arange(len(self.labels)), trials)
        touching = [factor for factor in factors if inside[factor.trials].any()]
        of_trial = defaultdict(list)
        start = self.labels.copy()
        for factor in touching:
            for trial in factor.trials.tolist():
                of_trial[trial].append(factor)
        at_start = {factor: factor.at(start) for factor in touching}
        total = sum(at_start.values())

        def penalty(own: np.ndarray) -> float:
            labels = start.copy()
            labels[trials] = own
            self.evaluations += 1
            moved = (
                f for trial in np.flatnonzero(labels != start).tolist() for f in of_trial[trial]
            )
            return total + sum(f.at(labels) - at_start[f] for f in dict.fromkeys(moved))

        self.labels[trials] = solver(
            self._costs[trials], penalty, self._rng, self._settings, start[trials]
        )

    def _local_message(self, factor: Factor, beliefs: np.ndarray) -> FactorMessage:
        """Approximate a factor's max-product message in the neighbourhood of the MAP labels.

        For the MAP labels ``y``, and ``z`` that has ``z[i] = k`` and at most one other change::

            message[i, k] = min over z of f(z) - f(y) + the other change's increase in beliefs

        In a large component, only the cheapest swap and the two nearest are tried as that change.
        """
        labels = self.labels[factor.trials]
        costs = beliefs[factor.trials]
        regrets = costs - costs[np.arange(len(labels)), labels][:, None]
        now = factor.at(self.labels)
        message = np.zeros_like(costs)
        changes = np.argwhere(np.isfinite(regrets) & (np.arange(costs.shape[1]) != labels[:, None]))
        for row, label in changes[regrets[*changes.T] < _UNLIKELY * self._temperature]:
            changed = labels.copy()
            changed[row] = label
            increase = factor.of(changed[None])[0] - now
            others = changes[changes[:, 0] != row]
            if len(changes) > self._settings.enumerate_up_to:
                swaps = others[(labels[others[:, 0]] == label) & (others[:, 1] == labels[row])]
                nearest = np.abs(swaps[:, 0] - row).argsort()[:2]
                others = swaps[np.r_[regrets[*swaps.T].argsort()[:1], nearest]]
            if increase > 0 and len(others):
                both = np.tile(changed, (len(others), 1))
                both[np.arange(len(others)), others[:, 0]] = others[:, 1]
                increase = min(increase, (factor.of(both) - now + regrets[*others.T]).min())
            # No other label is likelier than the one that the search chose.
            message[row, label] = max(increase, -regrets[row, label])
        message = np.minimum(message, _NEVER * self._temperature - np.minimum(regrets, 0))
        return FactorMessage([factor], factor.trials, _normalised(message))


def independent_parts(factors: Sequence[Factor]) -> list[list[Factor]]:
    """Return the connected components of the factor graph, found by union-find."""
    linked = DisjointSet(range(len(factors)))
    owners: dict[int, int] = {}
    for number, factor in enumerate(factors):
        for owner in {owners.setdefault(trial, number) for trial in factor.trials.tolist()}:
            linked.merge(number, owner)
    return [[factors[number] for number in sorted(part)] for part in linked.subsets()]


def _trials_of(factors: Sequence[Factor]) -> np.ndarray:
    return np.unique(np.concatenate([factor.trials for factor in factors]))


def _normalised(costs: np.ndarray) -> np.ndarray:
    """Shift each trial's costs to start at 0. NaN, for a label that it may not take, becomes 0."""
    return np.nan_to_num(costs - np.nanmin(costs, axis=1, keepdims=True))
