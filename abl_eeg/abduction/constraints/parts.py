"""A group rule on one part: its factors, and the checks of those against the rule itself."""

from collections.abc import Sequence

import numpy as np

from abl_eeg.abduction.constraints.coupling import (
    at_most_labellings,
    find_factors,
    is_whole,
    terms_of,
    whole,
)
from abl_eeg.abduction.constraints.factors import Factor, is_broken
from abl_eeg.rules.group_rules import HARD, GroupRule
from abl_eeg.settings import Settings

# How many single changes of a solution test a guessed form, and how many swaps.
_NEIGHBOURS = 24


class Part:
    """The trials that a rule judges together. The arguments are those of `find_factors`."""

    def __init__(
        self,
        rule: GroupRule,
        trials: np.ndarray,
        allowed: np.ndarray,
        columns: Sequence[np.ndarray],
        settings: Settings,
    ) -> None:
        self.rule = rule
        self.trials = trials
        self._allowed = allowed
        self._columns = columns
        self._settings = settings
        self._itself = whole(rule, trials)
        self.factors: list[Factor] = [self._itself]

    def factorise(self, examples: Sequence[np.ndarray]) -> None:
        """Find factors that are right on these labellings of all trials."""
        self.factors = find_factors(
            self.rule, self.trials, examples, self._columns, self._settings, self._allowed
        )
        if is_whole(self.factors):
            self._itself = self.factors[0]  # to share its cache

    def take_whole(self) -> None:
        """Assume nothing of the rule's form."""
        self.factors = [self._itself]

    def counterexample(self, labels: np.ndarray, costs: np.ndarray) -> np.ndarray | None:
        """Return a labelling that the factors misprice, `labels` or one near it, or None."""
        if is_whole(self.factors):
            return None
        rows = labels[None, self.trials]
        truth = self._itself.of(rows)
        if self._is_guessed():
            near = _neighbours(rows[0], costs[self.trials])
            rows = np.vstack([rows, near])
            truth = np.r_[truth, self.rule.costs(self.trials, near, probing=True)]
        total = terms_of(self.factors, self.trials, rows).sum(axis=0)
        # A hard rule may report each of its violations, or only the first.
        agree = (is_broken(truth) & is_broken(total)) | np.isclose(total, truth, 1e-12, 1e-6)
        wrong = rows[~agree & ~np.isnan(truth)]
        if not len(wrong):
            return None
        found = labels.copy()
        found[self.trials] = wrong[0]
        return found

    def n_violations(self, labels: np.ndarray) -> int:
        """Count the hard violations, by the rule itself."""
        return round(self._itself.at(labels) / HARD)

    def broken_places(self, labels: np.ndarray) -> list[np.ndarray]:
        """Return where a hard rule is broken. The rule says whether, and the factors only where."""
        if not self.n_violations(labels):
            return []
        return [f.trials for f in self.factors if is_broken(f.at(labels))] or [self.trials]

    def may_be_met_after_all(self, labels: np.ndarray) -> bool:
        """Tell whether a hard rule is broken under a guessed form, and not by fixed labels."""
        places = self.broken_places(labels)
        return (
            bool(places)
            and self._is_guessed()
            and not any(at_most_labellings(self._allowed[trials], 1) for trials in places)
        )

    def _is_guessed(self) -> bool:
        return not (
            self.rule.known_form
            or is_whole(self.factors)
            or at_most_labellings(self._allowed[self.trials], self._settings.exact_states)
        )


def _neighbours(labels: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """Return the cheapest labellings that differ in one label, and in a swap of two."""
    regrets = costs - costs[np.arange(len(labels)), labels][:, None]
    changes = np.argwhere(np.isfinite(regrets) & (np.arange(costs.shape[1]) != labels[:, None]))
    changes = changes[regrets[*changes.T].argsort(kind="stable")][: 8 * _NEIGHBOURS]
    trial, label = changes.T
    undoes = label[:, None] == labels[trial]
    swaps = np.argwhere(np.triu(undoes & undoes.T))
    swaps = swaps[regrets[trial, label][swaps].sum(axis=1).argsort(kind="stable")]
    moves = [*np.arange(len(changes))[:_NEIGHBOURS], *swaps[:_NEIGHBOURS]]
    rows = np.tile(labels, (len(moves), 1))
    for row, move in zip(rows, moves, strict=True):
        row[trial[move]] = label[move]
    return rows
