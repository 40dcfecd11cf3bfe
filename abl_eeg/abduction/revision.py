"""Minimal-inconsistency revision: the labels that cost least, and what each label costs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from abl_eeg.abduction.search import least_cost_labels
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.rules.energies import Weights
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.reasoner import Consultation, Sessions, Violations
from abl_eeg.settings import Settings

MIN_PROBABILITY = 1e-9


@dataclass
class Revision:
    """The terms of the cost for a set of trials, and the labels chosen.

    Attributes
    ----------
    network : ndarray, shape (trials, classes)
        The network's probabilities.
    given : ndarray of int, shape (trials,)
        Class indices, NO_LABEL where unlabelled.
    temperature : float
        Divides the costs before they become probabilities.
    drift : ndarray, shape (trials, classes), or None
        The slow part of the signal's log-odds, which is charged back.
    group_terms : list of [trial, label, rule, clause, cost]
        For each trial that group rules tipped: what they charge for each label, the others fixed.
    violations : dict of str to float
        Each group rule's unweighted cost for the labels chosen.
    searched : ndarray of int, or None
        The labels that the group search chose.
    """

    network: np.ndarray
    evidence: Evidence
    weights: Weights
    given: np.ndarray
    temperature: float = 1.0
    drift: np.ndarray | None = None
    group_terms: list[list] = field(default_factory=list)
    violations: dict[str, float] = field(default_factory=dict)
    searched: np.ndarray | None = None

    def guesses(self) -> np.ndarray:
        """Return the network's class indices, NO_LABEL where it has no opinion yet."""
        return np.where(np.ptp(self.network, axis=1) > 0, self.network.argmax(axis=1), NO_LABEL)

    def changed(self) -> np.ndarray:
        """Return a mask of the unlabelled trials whose guess the rules replaced."""
        guesses, open_to_revision = self.guesses(), (self.given == NO_LABEL) & ~self.impossible()
        return open_to_revision & (guesses != NO_LABEL) & (guesses != self.labels())

    def confidence(self) -> np.ndarray:
        """Return each revised label's probability, 0 where every label is forbidden."""
        return self.probabilities()[np.arange(len(self.given)), self.labels()] * ~self.impossible()

    def network_costs(self) -> np.ndarray:
        """Return the network's negative log-probabilities."""
        return -np.log(np.maximum(self.network, MIN_PROBABILITY))

    def signal_log_odds(self) -> np.ndarray:
        """Return what the network and the rules read from the signal, centred over the classes."""
        log_odds = self.evidence.support_by_kind(self.weights)[0] - self.network_costs()
        return log_odds - log_odds.mean(axis=1, keepdims=True)

    def impossible(self) -> np.ndarray:
        """Return a mask of the unlabelled trials for which every label is forbidden."""
        return self.evidence.forbidden().all(axis=1) & (self.given == NO_LABEL)

    def costs(self) -> np.ndarray:
        """Return (trials, classes) costs, infinite where forbidden unless every label is."""
        costs = self.network_costs() - self.evidence.support(self.weights) - self.weights.offsets
        if self.drift is not None:
            costs += self.drift
        for trial, label, rule, _, cost in self.group_terms:
            costs[trial, label] += self.weights.rules.get(rule, 1.0) * cost
        forbidden = self.evidence.forbidden()
        return np.where(forbidden & ~forbidden.all(axis=1, keepdims=True), np.inf, costs)

    def labels(self) -> np.ndarray:
        """Return the revised class indices; a given label always stands."""
        chosen = self.costs().argmin(axis=1) if self.searched is None else self.searched
        return np.where(self.given == NO_LABEL, chosen, self.given)

    def decisions(self) -> np.ndarray:
        """Return `labels`, with NO_LABEL where the rules forbid every one."""
        return np.where(self.impossible(), NO_LABEL, self.labels())

    def probabilities(self) -> np.ndarray:
        """Return soft labels, shape (trials, classes)."""
        soft = softmax(-self.costs() / self.temperature, axis=1)
        known = self.given != NO_LABEL
        soft[known] = np.eye(soft.shape[1])[self.given[known]]
        return soft

    def summary(self, number: int) -> dict[str, Any]:
        """Return the row of `history_` for a round."""
        revisable = (self.given == NO_LABEL) & ~self.impossible()
        costs = self.costs()[np.arange(len(revisable)), self.labels()]
        return {
            "round": number,
            "changed": int(self.changed().sum()),
            "tipped": len({term[0] for term in self.group_terms}),
            "excluded": int(self.impossible().sum()),
            "confidence": float(self.confidence()[revisable].mean()) if revisable.any() else 1.0,
            "cost": float(costs[revisable].sum()),
            "violation": float(sum(self.violations.values())),
        }


def apply_group_rules(
    revision: Revision,
    consultation: Consultation,
    sessions: Sessions,
    rng: np.random.Generator,
    settings: Settings,
) -> None:
    """Search each group for the labels that the group rules and the trials' costs prefer."""
    costs, usable = revision.costs(), ~revision.impossible()
    known = np.flatnonzero(revision.given != NO_LABEL)
    costs[known] = np.inf
    costs[known, revision.given[known]] = 0
    labels, search = costs.argmin(axis=1), partial(least_cost_labels, rng=rng, settings=settings)
    for members in sessions.members.values():
        trials = members[usable[members]]
        if len(trials):
            judge = consultation.group_judge(trials)
            labels[trials] = _revise_group(revision, trials, costs[trials], judge, search)
    revision.searched = labels


def _revise_group(
    revision: Revision,
    trials: np.ndarray,
    costs: np.ndarray,
    judge: Callable[[np.ndarray], Violations],
    search: Callable[..., np.ndarray],
) -> np.ndarray:
    def penalty(labels: np.ndarray) -> float:
        return sum(revision.weights.rules.get(rule, 1.0) * cost for rule, _, cost in judge(labels))

    chosen = search(costs, penalty)
    for rule, _, _ in judge(costs.argmin(axis=1)):
        revision.violations.setdefault(rule, 0.0)
    for rule, _, cost in judge(chosen):
        revision.violations[rule] = revision.violations.get(rule, 0.0) + cost
    for tipped in np.flatnonzero(chosen != costs.argmin(axis=1)):
        for label in range(costs.shape[1]):
            other = chosen.copy()
            other[tipped] = label
            revision.group_terms += [[int(trials[tipped]), label, *term] for term in judge(other)]
    return chosen
