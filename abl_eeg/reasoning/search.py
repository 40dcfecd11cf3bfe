"""The labelling of least total cost, where group rules couple the trials. Sole user of ZOOpt."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np

# ZOOpt is exact on tens of variables and worse than nothing on a thousand.
BLOCK_SIZE = 32
MAX_BLOCKS = 8
EVALUATIONS_PER_BLOCK = 160
# With this few candidates ZOOpt spends longer avoiding repeats than trying them all takes.
ENUMERATE_UP_TO = 32

_ZOOPT_LOCK = threading.Lock()


class _Search:
    """The best labelling so far; every candidate is offered to it."""

    def __init__(self, costs: np.ndarray, penalty: Callable[[np.ndarray], float]) -> None:
        self.regret = costs - costs.min(axis=1, keepdims=True)
        self._penalty, self._rows = penalty, np.arange(len(costs))
        self._seen: dict[bytes, float] = {}
        self.best, self.total = costs.argmin(axis=1), np.inf
        self.offer(self.best)

    def offer(self, labels: np.ndarray) -> float:
        """Return a labelling's cost, and keep it if it is the best yet."""
        key = labels.tobytes()
        if key not in self._seen:
            self._seen[key] = self.regret[self._rows, labels].sum() + self._penalty(labels)
            if self._seen[key] < self.total - 1e-12:
                self.best, self.total = labels, self._seen[key]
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
        """Change one label at a time, cheapest first, until no change helps."""
        while True:
            before = self.total
            for flat in np.argsort(self.regret[trials], axis=None, kind="stable"):
                row, label = divmod(flat, self.regret.shape[1])
                trial = trials[row]
                rest = self.regret[self._rows, self.best].sum() - self.regret[trial, self.best[trial]]
                if rest + self.regret[trial, label] < self.total:
                    self.change(trial, label, self.best)
            if self.total == before:
                return


def least_cost_labels(
    costs: np.ndarray, penalty: Callable[[np.ndarray], float], rng: np.random.Generator
) -> np.ndarray:
    """Minimise ``costs[i, labels[i]].sum() + penalty(labels)``.

    Starts from each trial's cheapest label and never returns anything worse. The most doubtful
    trials are taken a block at a time: single changes first, then ZOOpt for those that only pay
    off together.

    Parameters
    ----------
    costs : ndarray, shape (trials, classes)
        Infinite for a label that a trial may not take; each trial needs a finite one.
    penalty : callable
        From class indices, shape (trials,), to a cost of 0 or more.
    rng : numpy.random.Generator

    Returns
    -------
    ndarray of int, shape (trials,)
    """
    search = _Search(costs, penalty)
    runner_up = np.sort(search.regret, axis=1)[:, 1]
    doubtful = np.argsort(runner_up, kind="stable")[: BLOCK_SIZE * MAX_BLOCKS]
    for start in range(0, len(doubtful), BLOCK_SIZE):
        block = doubtful[start : start + BLOCK_SIZE]
        before = search.total
        search.descend(block[runner_up[block] < search.total])
        block = block[runner_up[block] < search.total]
        # A later block is dearer than the first, and worth ZOOpt's time only if it helped at all.
        if len(block) and (start == 0 or search.total < before):
            _search_block(search, block, rng)
    search.descend(doubtful[runner_up[doubtful] < search.total])
    return search.best


def _search_block(search: _Search, block: np.ndarray, rng: np.random.Generator) -> None:
    base, options = search.best, [search.options(trial) for trial in block]
    sizes = [len(choices) for choices in options]

    def cost(picks: list[int]) -> float:
        labels = [choices[pick] for choices, pick in zip(options, picks, strict=True)]
        return search.change(block, labels, base)

    if np.prod(sizes, dtype=float) <= ENUMERATE_UP_TO:
        for picks in np.ndindex(*sizes):
            cost(list(picks))
        return

    from zoopt import Dimension, Objective, Opt, Parameter  # imports pyplot, which is slow

    warm = [list(choices).index(base[t]) for choices, t in zip(options, block, strict=True)]
    space = Dimension(len(block), [[0, size - 1] for size in sizes], [False] * len(block))
    settings = Parameter(
        budget=EVALUATIONS_PER_BLOCK, init_samples=[warm, [0] * len(block)], uncertain_bits=2
    )
    with _contained_zoopt(rng):
        Opt.min(Objective(lambda solution: cost(solution.get_x()), space), settings)


@contextmanager
def _contained_zoopt(rng: np.random.Generator) -> Iterator[None]:
    """Give ZOOpt a private random state in place of NumPy's global one, and silence it."""
    from unittest.mock import patch

    from zoopt import dimension
    from zoopt.algos.opt_algorithms.racos import racos_classification, sracos
    from zoopt.utils.tool_function import ToolFunction

    private = SimpleNamespace(random=np.random.RandomState(rng.integers(2**32)))
    with _ZOOPT_LOCK, ExitStack() as patches:
        for module in (dimension, racos_classification, sracos):
            patches.enter_context(patch.object(module, "np", private))
        patches.enter_context(patch.object(ToolFunction, "log", lambda text: None))
        yield
