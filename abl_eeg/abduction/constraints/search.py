"""Local search for the labels of a component too large to solve exactly."""

from collections.abc import Callable

import numpy as np

from abl_eeg.abduction.constraints.racos import explore, random_state
from abl_eeg.settings import Settings

# The trials searched at once: ZOOpt is exact on tens, and worse than nothing on a thousand.
_BLOCK_SIZE = 32
# On a block this small ZOOpt is restarted, and its result is checked by enumeration if possible.
_SMALL_BLOCK = 16
# The restarts end after this many in a row have found nothing better.
PATIENCE = 8


class _Search:
    """The incumbent: the best labelling so far. Every candidate is offered to it."""

    def __init__(self, costs: np.ndarray, penalty: Callable[[np.ndarray], float]) -> None:
        self.regret = costs - costs.min(axis=1, keepdims=True)
        self._penalty = penalty
        self._rows = np.arange(len(costs))
        self._seen: dict[bytes, float] = {}
        self.best = costs.argmin(axis=1)
        self.total = np.inf
        self.offer(self.best)

    def regret_of(self, labels: np.ndarray) -> float:
        """Return what a labelling costs above each trial's cheapest label."""
        return self.regret[self._rows, labels].sum()

    def offer(self, labels: np.ndarray) -> float:
        """Return a labelling's cost, and keep it if it is the best yet."""
        key = labels.tobytes()
        if key not in self._seen:
            self._seen[key] = self.regret_of(labels) + self._penalty(labels)
            if self._seen[key] < self.total - 1e-12:
                self.best = labels
                self.total = self._seen[key]
        return self._seen[key]

    def change(self, trials: np.ndarray | int, labels: object, base: np.ndarray) -> float:
        """Offer `base` with some labels changed."""
        candidate = base.copy()
        candidate[trials] = labels
        return self.offer(candidate)

    def options(self, trial: int) -> np.ndarray:
        """Return the labels that could be part of a better labelling, cheapest first."""
        order = np.argsort(self.regret[trial], kind="stable")
        # Penalties are never negative, so a label whose regret alone exceeds the total is out.
        return order[(self.regret[trial, order] < self.total) | (order == self.best[trial])]

    def descend(self, trials: np.ndarray) -> None:
        """Run coordinate descent: change one label at a time, cheapest first, until none helps."""
        while True:
            before = self.total
            for flat in np.argsort(self.regret[trials], axis=None, kind="stable"):
                row, label = divmod(flat, self.regret.shape[1])
                trial = trials[row]
                rest = self.regret_of(self.best) - self.regret[trial, self.best[trial]]
                if rest + self.regret[trial, label] < self.total:
                    self.change(trial, label, self.best)
            if self.total == before:
                return


def least_cost_labels(
    costs: np.ndarray,
    penalty: Callable[[np.ndarray], float],
    rng: np.random.Generator,
    settings: Settings,
    start: np.ndarray | None = None,
) -> np.ndarray:
    """Minimise ``costs[i, labels[i]].sum() + penalty(labels)`` by blockwise local search.

    Starts from each trial's cheapest label and never returns anything worse. The trials with the
    smallest margin between their two best labels come first, a block at a time: coordinate
    descent, then enumeration or ZOOpt for changes that only pay off together.

    Parameters
    ----------
    costs : ndarray, shape (trials, classes)
        Infinite for a label that a trial may not take; each trial needs a finite one.
    penalty : callable
        From class indices, shape (trials,), to a cost of 0 or more.
    rng : numpy.random.Generator
    settings : Settings
    start : ndarray of int, shape (trials,), optional
        Another labelling to start from, if it is better.

    Returns
    -------
    ndarray of int, shape (trials,)
    """
    search = _Search(costs, penalty)
    if start is not None:
        search.offer(start)
    margin = np.sort(search.regret, axis=1)[:, 1]
    by_margin = np.argsort(margin, kind="stable")
    for first in range(0, len(by_margin), _BLOCK_SIZE):
        block = by_margin[first : first + _BLOCK_SIZE]
        before = search.total
        search.descend(block[margin[block] < search.total])
        block = block[margin[block] < search.total]
        # A later block is dearer than the first, and worth ZOOpt's time only if it helped at all.
        if len(block) and (first == 0 or search.total < before):
            _search_block(search, block, rng, settings)
    search.descend(by_margin[margin[by_margin] < search.total])
    return search.best


def _search_block(
    search: _Search, block: np.ndarray, rng: np.random.Generator, settings: Settings
) -> None:
    if not _enumerate(search, block, settings.enumerate_up_to):
        if settings.evaluations_per_block:
            _run_zoopt(search, block, rng, settings)
        if len(block) <= _SMALL_BLOCK:
            _enumerate(search, block, settings.certify_up_to)


def _enumerate(search: _Search, block: np.ndarray, most: int) -> bool:
    """Search a block by branch and bound; return False if over `most` candidates remain.

    Penalties are never negative, so the summed regret of a partial labelling is a lower bound on
    its cost. It is pruned once ``sum(regret) >= search.total``.
    """
    base = search.best
    outside = search.regret_of(base) - search.regret[block, base[block]].sum()
    affordable: list[tuple[float, list[int]]] = [(outside, [])]
    for trial in block:
        affordable = [
            (spent + regret, [*labels, label])
            for spent, labels in affordable
            for label, regret in enumerate(search.regret[trial].tolist())
            if spent + regret < search.total
        ]
        if len(affordable) > most:
            return False
    for _, labels in affordable:
        search.change(block, labels, base)
    return True


def _run_zoopt(
    search: _Search, block: np.ndarray, rng: np.random.Generator, settings: Settings
) -> None:
    """Minimise the total cost over a block's labels, with all other labels fixed."""
    base = search.best
    options = [search.options(trial) for trial in block]

    def cost(picks: list) -> float:
        return search.change(block, [o[pick] for o, pick in zip(options, picks, strict=True)], base)

    ranges = [(0, len(choices) - 1) for choices in options]
    starts = [[list(choices).index(base[t]) for choices, t in zip(options, block, strict=True)]]
    patience = PATIENCE if len(block) <= _SMALL_BLOCK else 0
    failures = 0
    state = random_state(rng)
    while failures <= patience:
        before = search.total
        explore(cost, ranges, starts, settings.evaluations_per_block, state)
        starts = []
        if patience and search.total < before:
            failures = 0
        else:
            failures += 1


def zoopt_labels(
    costs: np.ndarray,
    penalty: Callable[[np.ndarray], float],
    rng: np.random.Generator,
    settings: Settings,
    start: np.ndarray,
) -> np.ndarray:
    """Do what `least_cost_labels` does for one small block, by one run of ZOOpt from `start`."""
    options = [np.flatnonzero(np.isfinite(row)) for row in costs]
    totals: dict[tuple, float] = {}

    def cost(picks: list) -> float:
        labels = tuple(choices[pick] for choices, pick in zip(options, picks, strict=True))
        if labels not in totals:
            totals[labels] = costs[np.arange(len(costs)), labels].sum() + penalty(np.array(labels))
        return totals[labels]

    first = [list(choices).index(label) for choices, label in zip(options, start, strict=True)]
    explore(
        cost,
        [(0, len(o) - 1) for o in options],
        [first],
        settings.evaluations_per_block,
        random_state(rng),
    )
    return np.array(min(totals, key=totals.__getitem__))
