"""Setting the values of `tunable/4` by derivative-free search, as no gradient passes Prolog."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_softmax, softmax
from scipy.stats import qmc

from abl_eeg.abduction.constraints.racos import explore, random_state
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.calibration.scores import standardised
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.rules.inputs.energies import Weights

Point = tuple[float, ...]

# The slopes that may turn the rules' standardised support into logits.
_SLOPES = np.geomspace(0.05, 6, 14)[:, None, None]
# A value's prior standard deviation, as a share of its range.
_PRIOR_STD = 0.25
# A rule must go on firing on this share of the trials, or as often as it did.
_LEAST_FIRING = 0.05
_REFUSED = 1e9


class _Outcome(NamedTuple):
    """What the rules give at a point: (slopes, trials, classes) log-probabilities, and counts."""

    log_probabilities: np.ndarray
    firings: dict[str, int]


class Tuner:
    """Maximum a posteriori values, by the likelihood of soft labels under the rules alone::

        max over slope of sum(targets * log_softmax(slope * support(values)))
            - sum(((values - centre) / (prior_std * range)) ** 2) / 2

    A trial on which no rule fires, or on which all labels are forbidden, is predicted at chance.
    Each point is put to Prolog once, and then serves any targets.

    Parameters
    ----------
    training : TrainingSet
    centre : Weights
        The rules run with these, and the values are shrunk towards its `parameters`.
    rng : numpy.random.Generator
    """

    def __init__(self, training: TrainingSet, centre: Weights, rng: np.random.Generator) -> None:
        tunables = training.reasoner.program.tunables
        self._training = training
        self._weights = centre
        self._rng = rng
        self._names = list(tunables)
        self._ranges = np.array([(each.low, each.high) for each in tunables.values()])
        self._centre: Point = tuple(centre.parameters[name] for name in tunables)
        self._outcomes: dict[Point, _Outcome] = {}
        self.budget = training.settings.tuning_evaluations
        sample = qmc.LatinHypercube(len(tunables), seed=rng).random(self.budget // 3)
        self._design = [self._centre, *map(tuple, qmc.scale(sample, *self._ranges.T).tolist())]

    def tuned(
        self, targets: np.ndarray, budget: int, also: Weights | None = None
    ) -> dict[str, float]:
        """Return the values for (trials, classes) targets, each row scaled by its sample weight.

        ZOOpt starts from the best of some points that no target has chosen, and of `also`'s values.
        So a call owes nothing to the targets of another.
        """
        extra = [tuple(also.parameters[name] for name in self._names)] if also else []
        costs = {point: self._cost(point, targets) for point in [*self._design, *extra]}

        def cost(point: list) -> float:
            return costs.setdefault(tuple(point), self._cost(tuple(point), targets))

        if budget and targets.any():
            starts = [list(point) for point in sorted(costs, key=costs.__getitem__)]
            explore(cost, self._ranges.tolist(), starts, budget, random_state(self._rng))
        best = min(costs, key=costs.__getitem__)
        return dict(zip(self._names, best, strict=True))

    def _cost(self, point: Point, targets: np.ndarray) -> float:
        distances = np.subtract(point, self._centre) / (_PRIOR_STD * np.ptp(self._ranges, axis=1))
        if not targets.any():
            return float(distances @ distances / 2)
        outcome = self._outcome(point)
        least = np.ceil(_LEAST_FIRING * len(targets))
        for rule, count in self._outcome(self._centre).firings.items():
            if outcome.firings.get(rule, 0) < min(count, least):
                return _REFUSED
        return float(
            distances @ distances / 2 - np.tensordot(outcome.log_probabilities, targets).max()
        )

    def _outcome(self, point: Point) -> _Outcome:
        if point not in self._outcomes:
            weights = replace(self._weights, parameters=dict(zip(self._names, point, strict=True)))
            evidence = self._training.evidence(weights)
            support = evidence.support(weights)
            forbidden = evidence.forbidden()
            logits = _SLOPES * standardised(support - support.mean(axis=1, keepdims=True))
            logits[:, forbidden.all(axis=1)] = 0
            # A wrong label, or a wrong prohibition, must not cost without bound.
            errors = max(self._training.settings.label_errors, 1e-3)
            logits -= 30 * (forbidden & ~forbidden.all(axis=1, keepdims=True))
            floor = np.log(errors / evidence.n_classes)
            fired = evidence.by_rule((evidence.strength != 0) | evidence.forbids).any(axis=2)
            self._outcomes[point] = _Outcome(
                np.logaddexp(np.log1p(-errors) + log_softmax(logits, axis=2), floor).astype("f4"),
                dict(zip(evidence.rules, fired.sum(axis=1).tolist(), strict=True)),
            )
        return self._outcomes[point]


def can_tune(training: TrainingSet) -> bool:
    """Tell whether the rules have values to set, and the settings allow for it."""
    return bool(training.reasoner.program.tunables and training.settings.tuning_evaluations)


def tuning_targets(
    training: TrainingSet, labels: np.ndarray, networks: dict[str, np.ndarray] | None = None
) -> np.ndarray:
    """Return the given `labels` at weight 1, and the others' pseudo-labels at `revised_weight`.

    Those come from the `networks`' held-out (trials, classes) scores, where these are not all 0.
    """
    known = labels != NO_LABEL
    targets = np.eye(len(training.classes.values))[labels]
    targets[~known] = 0
    if networks is None:
        return targets
    scores = np.array(list(networks.values()))
    rows = ~known & scores.any(axis=(0, 2))
    if rows.any():
        soft = softmax(standardised(scores[:, rows].sum(axis=0)), axis=1)
        targets[rows] = training.settings.revised_weight * soft
    return targets
