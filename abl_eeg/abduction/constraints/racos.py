"""Derivative-free minimisation by ZOOpt's sequential RACOS. Sole user of ZOOpt."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np

MIN_BUDGET = 5
_ZOOPT_LOCK = threading.Lock()


def explore(
    cost: Callable[[list], float],
    ranges: Sequence[Sequence[float]],
    starts: list[list],
    budget: int,
    state: np.random.RandomState,
) -> None:
    """Call `cost` on the points that RACOS proposes. The caller keeps the best.

    RACOS learns a box that holds a good point and no poor one, and samples from it.

    Parameters
    ----------
    cost : callable
        From a point to a finite number. It should memoise, as many points come again.
    ranges : sequence of (low, high)
        Both ends are included. Integers make a discrete dimension, and floats a continuous one.
    starts : list of points
        The first few are tried first.
    budget : int
        The number of calls.
    state : numpy.random.RandomState
        From `random_state`.
    """
    from zoopt import Dimension, Objective, Opt, Parameter  # imports pyplot, which is slow

    is_continuous = [isinstance(high, float) for _, high in ranges]
    space = Dimension(len(ranges), [list(each) for each in ranges], is_continuous)
    with _contained_zoopt(state):
        options = Parameter(budget=max(budget, MIN_BUDGET), init_samples=starts, uncertain_bits=1)
        Opt.min(Objective(lambda solution: cost(solution.get_x()), space), options)


def random_state(rng: np.random.Generator) -> np.random.RandomState:
    """Return the older kind of generator, which ZOOpt draws from."""
    return np.random.RandomState(rng.integers(2**32))


@contextmanager
def _contained_zoopt(state: np.random.RandomState) -> Iterator[None]:
    """Give ZOOpt a private random state in place of NumPy's global one, and silence it."""
    from zoopt import dimension
    from zoopt.algos.opt_algorithms.racos import racos_classification, sracos
    from zoopt.utils.tool_function import ToolFunction

    private = SimpleNamespace(random=state)
    swaps: list[tuple] = [(m, "np", private) for m in (dimension, racos_classification, sracos)]
    with _ZOOPT_LOCK, ExitStack() as restore:
        for owner, name, value in [*swaps, (ToolFunction, "log", lambda text: None)]:
            restore.callback(setattr, owner, name, vars(owner)[name])
            setattr(owner, name, value)
        yield
