"""From scores to a prediction: for training trials, new trials and held-out trials alike."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from abl_eeg.calibration.stacking import RULES, Stack
from abl_eeg.data.labels import NO_LABEL

# Costs may be divided by a high temperature, so a floor must not cut into them.
_MIN_PROBABILITY = 1e-300


@dataclass(frozen=True)
class Scores:
    """What the rules and the networks say of some trials, before calibration.

    Attributes
    ----------
    sources : dict of str to ndarray, shape (trials, classes)
        Each source's scores, in a unit of its own. `RULES` names the rules that read the signal.
    fixed : ndarray, shape (trials, classes)
        Logits that count as they are, such as those of rules about the experiment.
    forbidden : ndarray of bool, shape (trials, classes)
    """

    sources: dict[str, np.ndarray]
    fixed: np.ndarray
    forbidden: np.ndarray

    @property
    def networks(self) -> dict[str, np.ndarray]:
        """The scores of every source but the rules."""
        return {name: scores for name, scores in self.sources.items() if name != RULES}


@dataclass(frozen=True)
class Prediction:
    """The terms of each label's cost, and the labels and probabilities that follow from them.

    Attributes
    ----------
    network : ndarray, shape (trials, classes)
        The probabilities that all sources but the rules give together.
    source_logits : dict of str to ndarray, shape (trials, classes)
        What each of those sources adds to the logits of `network`.
    support : ndarray, shape (trials, classes)
        What the rules add.
    forbidden : ndarray of bool, shape (trials, classes)
    offsets : ndarray, shape (classes,)
    temperature : float
        Divides the costs before they become probabilities.
    novelty : ndarray, shape (trials,), or 0
        New trials' distance from their session's reference, as a multiple of its limit.
    shrinkage : ndarray, shape (trials,), or 0
        How far the probabilities are moved towards the `shares`, from 0 to 1.
    shares : ndarray, shape (classes,), or 1
        How often the rule files expect each class, against the commonest. `offsets` has that too.
    """

    network: np.ndarray
    source_logits: dict[str, np.ndarray]
    support: np.ndarray
    forbidden: np.ndarray
    offsets: np.ndarray
    temperature: float
    novelty: np.ndarray | float = 0.0
    shrinkage: np.ndarray | float = 0.0
    shares: np.ndarray | float = 1.0

    def __len__(self) -> int:
        return len(self.network)

    def pseudo_labels(self) -> np.ndarray:
        """Return the network's class indices, NO_LABEL where its probabilities are even."""
        return likeliest(self.network, self.shares)

    def network_costs(self) -> np.ndarray:
        """Return the network's negative log-probabilities, shape (trials, classes)."""
        return -np.log(np.maximum(self.network, _MIN_PROBABILITY))

    def novel(self) -> np.ndarray:
        """Return a mask of the trials that lie beyond the limit of novelty."""
        return np.broadcast_to(self.novelty, len(self)) > 1

    def rejected(self) -> np.ndarray:
        """Return a mask of the trials for which every label is forbidden."""
        return np.asarray(self.forbidden.all(axis=1))

    def costs(self) -> np.ndarray:
        """Return (trials, classes) costs, infinite where forbidden unless every label is."""
        costs = self.network_costs() - self.support - self.offsets
        return np.where(self.forbidden & ~self.rejected()[:, None], np.inf, costs)

    def labels(self) -> np.ndarray:
        """Return the class indices of least cost."""
        return self.costs().argmin(axis=1)

    def probabilities(self) -> np.ndarray:
        """Return the probabilities, shape (trials, classes)."""
        costs = self.costs()
        probabilities = softmax(-costs / self.temperature, axis=1)
        if not np.any(self.shrinkage):
            return probabilities
        allowed = np.isfinite(costs) * self.shares
        usual = allowed / allowed.sum(axis=1, keepdims=True)
        shrinkage = np.reshape(self.shrinkage, (-1, 1))
        return (1 - shrinkage) * probabilities + shrinkage * usual


def prediction_from(scores: Scores, stack: Stack) -> Prediction:
    """Weight the sources, and add the fixed rules, the forbidden labels and the offsets."""
    source_logits = {name: stack.weights[name] * own for name, own in scores.networks.items()}
    return Prediction(
        network=softmax(sum(source_logits.values(), np.zeros_like(scores.fixed)), axis=1),
        source_logits=source_logits,
        support=stack.weights[RULES] * scores.sources[RULES] + scores.fixed,
        forbidden=scores.forbidden,
        offsets=stack.offsets,
        temperature=stack.temperature,
    )


def likeliest(probabilities: np.ndarray, shares: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the best class, given how common each is; NO_LABEL where all are equally probable."""
    best = (probabilities * shares).argmax(axis=1)
    return np.where(np.ptp(probabilities, axis=1) > 0, best, NO_LABEL)
