"""The findings of the per-trial rules on a set of trials."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from abl_eeg.rules.inputs.energies import Weights


class Muted(NamedTuple):
    """The names, clauses and class indices of findings whose rule is switched off."""

    rules: frozenset[str] = frozenset()
    clauses: frozenset[int] = frozenset()
    labels: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Evidence:
    """A table of findings, with one entry for each time that a rule fired.

    Attributes
    ----------
    values : ndarray, shape (trials, columns)
        All that the rules could read. `Reasoner.column_names` names them.
    rules : list of str
        The names that `rule` indexes.
    trial, label, rule, clause : ndarray of int, shape (findings,)
    strength : ndarray, shape (findings,)
    forbids : ndarray of bool, shape (findings,)
    reads : ndarray of bool, shape (patterns, columns)
        Each set of columns that some finding read. `read_by` gives those of certain findings.
    pattern : ndarray of int, shape (findings,)
        The row of `reads`.
    ruled_out : ndarray of bool, shape (trials, classes), or None
        What partial labels exclude.
    muted : Muted
        What was left out, so that no warning takes it for a gap in the rules. It is not saved.
    """

    n_classes: int
    values: np.ndarray
    rules: list[str]
    trial: np.ndarray
    label: np.ndarray
    rule: np.ndarray
    clause: np.ndarray
    strength: np.ndarray
    forbids: np.ndarray
    reads: np.ndarray
    pattern: np.ndarray
    ruled_out: np.ndarray | None = None
    muted: Muted = field(default_factory=Muted)

    @classmethod
    def empty(
        cls, n_trials: int, n_classes: int, *, ruled_out: np.ndarray | None = None
    ) -> "Evidence":
        """Return evidence with no findings, for trials on which the rules were not run."""
        none = np.zeros(0, int)
        return cls(
            n_classes=n_classes,
            values=np.zeros((n_trials, 0)),
            rules=[],
            trial=none,
            label=none,
            rule=none,
            clause=none,
            strength=np.zeros(0),
            forbids=np.zeros(0, bool),
            reads=np.zeros((0, 0), bool),
            pattern=none,
            ruled_out=ruled_out,
        )

    def without(self, names: Collection[str]) -> "Evidence":
        """Return the findings of all rules but those named."""
        stays = np.array([rule not in names for rule in self.rules], bool)
        if stays.all():
            return self
        kept = stays[self.rule]
        patterns, pattern = np.unique(self.pattern[kept], return_inverse=True)
        return replace(
            self,
            rules=[rule for rule in self.rules if rule not in names],
            trial=self.trial[kept],
            label=self.label[kept],
            rule=(stays.cumsum() - 1)[self.rule[kept]],
            clause=self.clause[kept],
            strength=self.strength[kept],
            forbids=self.forbids[kept],
            reads=self.reads[patterns],
            pattern=pattern,
            muted=Muted(
                frozenset(self.rules).intersection(names),
                frozenset(self.clause[~kept].tolist()),
                frozenset(self.label[~kept].tolist()),
            ),
        )

    def read_by(self, findings: np.ndarray | int) -> np.ndarray:
        """Return a mask of the columns that any of these findings read."""
        return np.asarray(self.reads[np.unique(self.pattern[findings])].any(axis=0))

    def by_rule(self, values: np.ndarray) -> np.ndarray:
        """Sum one value per finding into (rules, trials, classes)."""
        table = np.zeros((len(self.rules), len(self.values), self.n_classes))
        np.add.at(table, (self.rule, self.trial, self.label), values)
        return table

    def support(self, weights: Weights) -> np.ndarray:
        """Return the weighted sum of strengths, shape (trials, classes)."""
        return np.tensordot(weights.of_rules(self.rules), self.by_rule(self.strength), 1)

    def forbidden_by_rules(self) -> np.ndarray:
        """Return a (trials, classes) mask of the labels that any rule forbids."""
        return self.by_rule(self.forbids).sum(axis=0) > 0

    def forbidden(self) -> np.ndarray:
        """Return a (trials, classes) mask of the labels that rules or partial labels exclude."""
        by_rules = self.forbidden_by_rules()
        if self.ruled_out is None:
            return by_rules
        # Like a given label, a partial one stands where the rules would leave nothing of it.
        both = by_rules | self.ruled_out
        stands = both.all(axis=1) & self.ruled_out.any(axis=1)
        return np.where(stands[:, None], self.ruled_out, both)

    def signal_rules(self) -> np.ndarray:
        """Return a mask of the rules that read the signal, and not only facts about the trial."""
        reads_any = np.asarray(self.reads.any(axis=1))[self.pattern]
        return np.bincount(self.rule, reads_any, len(self.rules)) > 0

    def rule_kinds(self, known: Mapping[str, bool] | None = None) -> dict[str, bool]:
        """Return whether each rule that fired reads the signal: as is `known`, or as seen here."""
        here = zip(self.rules, self.signal_rules().tolist(), strict=True)
        return {rule: (known or {}).get(rule, reads) for rule, reads in here}

    def support_by_kind(
        self, weights: Weights, known_kinds: Mapping[str, bool] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the (trials, classes) support of the rules that read the signal, and of others."""
        strengths = self.by_rule(self.strength)
        reads_signal = np.array(list(self.rule_kinds(known_kinds).values()), bool)
        rule_weights = weights.of_rules(self.rules)
        signal = np.tensordot(rule_weights * reads_signal, strengths, 1)
        return signal, np.tensordot(rule_weights * ~reads_signal, strengths, 1)

    def centred_support(self, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """Return `support_by_kind`, centred over the classes."""
        signal, fixed = self.support_by_kind(weights)
        return signal - signal.mean(axis=1, keepdims=True), fixed - fixed.mean(
            axis=1, keepdims=True
        )
