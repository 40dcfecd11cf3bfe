"""Evaluating rules on recordings, with no network and no training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from abl_eeg._utils.errors import RuleError
from abl_eeg.abduction.constraints.coupling import find_factors
from abl_eeg.abduction.groups import apply_group_rules, metadata_codes
from abl_eeg.abduction.preparation import TrainingSet, prepare
from abl_eeg.abduction.revision import Revision, rules_alone
from abl_eeg.calibration.label_shift import prior_offsets
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.trials import as_trials
from abl_eeg.inspection import markup
from abl_eeg.inspection.explanation import deciding_rules
from abl_eeg.inspection.rule_tools.balance import is_unequal, trial_weights
from abl_eeg.inspection.rule_tools.refits import refit_difference
from abl_eeg.rules import coverage
from abl_eeg.rules.data_mismatches import warn_of_mismatches
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.group_rules import group_rules
from abl_eeg.rules.knowledge import Rules, current_program
from abl_eeg.rules.sources import Clause
from abl_eeg.settings import Settings

ClassNames = Sequence[Any] | Mapping[Any, str] | None
_COLUMNS = ["rule", "kind", "file", "line", "fires", "judged", "right", "low", "high", "chance"]
_SHUFFLES = 20
_PERCENTAGES = dict.fromkeys(
    ("fires", "right", "low", "high", "chance", "right_there", "right_elsewhere"), "{:.0%}".format
)
_LEGEND = (
    "Each rule's accuracy (right) on the labelled trials that it judged has a 95% interval from "
    "low to high. Compare low with chance."
)
_BALANCED = "As the classes are unequal, accuracies are balanced: each class counts the same."


@dataclass(frozen=True, repr=False)
class Audit:
    """How each rule performs on a set of trials. Print it to read it.

    Attributes
    ----------
    rules : DataFrame
        A row per rule. `fires` is the fraction of trials on which it fires. `right` is its accuracy
        on the `judged` labelled trials among them, with a 95% Wilson interval from `low` to `high`;
        `chance` is that accuracy for shuffled labels. A group rule counts parts in place of trials.
    rejections : DataFrame
        Rules that forbid every label of some trials, as for an artefact: how many are `rejected`,
        and how often the other rules are right on those (`right_there`) and `right_elsewhere`.
    conflicts : DataFrame
        Pairs of rules that fire together on `both` trials, and share no label on `conflicts`.
    balanced : bool
        Whether the rules declare unequal classes. Each class then counts the same in an accuracy.
    """

    rules: pd.DataFrame
    conflicts: pd.DataFrame
    rejections: pd.DataFrame
    balanced: bool = False

    def __repr__(self) -> str:
        sections = []
        for title, table in self._sections():
            lines = [title] if title else []
            if not table.empty:
                lines.append(table.to_string(index=False, formatters=_PERCENTAGES, na_rep="-"))
            sections.append("\n".join(lines))
        return "\n\n".join(sections)

    def _repr_html_(self) -> str:
        parts = [markup.paragraphs("", _LEGEND)]
        for title, table in self._sections():
            parts.append(markup.paragraphs(title))
            if not table.empty:
                parts.append(markup.table(table, _PERCENTAGES))
        return markup.block(*parts)

    def _sections(self) -> list[tuple[str, pd.DataFrame]]:
        title = _BALANCED if self.balanced else ""
        sections = [("There is no rule." if self.rules.empty else title, self.rules)]
        if not self.rejections.empty:
            sections.append(("Rejections:", self.rejections))
        title = "No two rules conflict." if self.conflicts.empty else "Conflicts:"
        return [*sections, (title, self.conflicts)]


def audit_rules(
    kb: Rules, X: Any, y: Any = None, groups: Any = None, classes: ClassNames = None
) -> Audit:
    """Count how often each rule fires, how often it is right, and which rules conflict.

    A `supports` rule is right when the true label is among those it favours most, a `forbids` rule
    when it allows the true label, and a group rule when the true labels of a part, such as a
    block, do not break it. Forbidding every label rejects the trial: that is not judged. If
    `class_share` makes the classes unequal, accuracies on trials are balanced.

    Parameters
    ----------
    kb : KnowledgeBase, str, path or list
    X : mne.Epochs
    y, groups, classes
        As for `AbductiveDecoder`.

    Returns
    -------
    Audit
    """
    training = _prepare(kb, X, y, groups, classes)
    revision = _by_rules_alone(training)
    clauses = training.reasoner.program.clauses
    evidence = revision.evidence
    accepted = _accepted_labels(evidence)
    weights = trial_weights(training)
    rows = [
        _row(
            clauses[evidence.clause[evidence.rule == rule][0]],
            *_score_rule(accepted[rule], training.given, weights),
        )
        | {"rule": name}
        for rule, name in enumerate(evidence.rules)
    ]
    rows += [
        _row(clause, 0.0, []) for clause in coverage.unfired_clauses(training.reasoner, evidence)
    ]
    rows += _group_rows(training, revision)
    table = pd.DataFrame(rows, columns=_COLUMNS)
    rejections = _rejections(revision, training.given, weights)
    return Audit(table, _conflicts(evidence.rules, accepted), rejections, is_unequal(training))


def _prepare(kb: Rules, X: Any, y: Any, groups: Any, classes: ClassNames) -> TrainingSet:
    trials = as_trials(X)
    program = current_program(kb)
    return prepare(trials, y, groups, classes=classes, program=program, settings=Settings())


def _accepted_labels(evidence: Evidence) -> np.ndarray:
    """Return a (rules, trials, classes) mask: the strongest labels that a rule allows."""
    strengths = evidence.by_rule(evidence.strength)
    forbidden = evidence.by_rule(evidence.forbids)
    strengths[forbidden > 0] = -np.inf
    return (strengths == strengths.max(axis=2, keepdims=True)) & (forbidden == 0)


def _score_rule(
    accepted: np.ndarray, given: np.ndarray, weights: np.ndarray
) -> tuple[float, np.ndarray, float, np.ndarray]:
    """Return how often a rule fires, its hits on labelled trials, their chance and their weights.

    It fires where it does not accept every label, and ``hit[i] = accepted[i, given[i]]``. Chance
    is the mean under the null hypothesis of a permutation test, computed exactly: the mean of
    ``accepted[i, given[j]]`` over the judged trials ``i`` and all labelled trials ``j``.
    """
    fires = ~accepted.all(axis=1)
    labelled = given != NO_LABEL
    judged = fires & labelled & accepted.any(axis=1)
    chance = np.nan
    if judged.any():
        shares = np.bincount(given[labelled], weights[labelled], accepted.shape[1])
        chance = np.average(accepted[judged] @ shares / shares.sum(), weights=weights[judged])
    return fires.mean(), accepted[judged, given[judged]], chance, weights[judged]


def _row(
    clause: Clause,
    fires: float,
    hits: Any,
    chance: float = np.nan,
    weights: np.ndarray | None = None,
) -> dict[str, Any]:
    """Return a rule's row of the table, with the Wilson score interval of its accuracy.

    For an accuracy ``p`` on ``n`` trials, and ``z = 1.96``, the ends are::

        (p + z**2 / (2 n) +- z sqrt(p (1 - p) / n + z**2 / (4 n**2))) / (1 + z**2 / n)

    Weighted trials count as Kish's effective number, ``sum(weights)**2 / sum(weights**2)``.
    """
    row: dict[str, Any] = {
        "rule": coverage.rule_name(clause),
        "kind": clause.name,
        "file": clause.source.name,
    }
    row |= {"line": clause.line, "fires": fires, "judged": len(hits), "chance": chance}
    if not len(hits):
        return row
    p = np.average(hits, weights=weights)
    n = len(hits) if weights is None else weights.sum() ** 2 / (weights @ weights)
    z = norm.ppf(0.975)
    margin = z * np.sqrt(p * (1 - p) / n + z**2 / (4 * n**2))
    low, high = np.clip((p + z**2 / (2 * n) + np.array([-margin, margin])) / (1 + z**2 / n), 0, 1)
    return row | {"right": p, "low": min(low, p), "high": max(high, p)}


def _conflicts(rules: list[str], accepted: np.ndarray) -> pd.DataFrame:
    """Count, for each pair of rules, the trials on which both fire and share no label."""
    fires = np.ptp(accepted.astype(int), axis=2) > 0
    rows = []
    for a, b in combinations(range(len(rules)), 2):
        both_fire = fires[a] & fires[b]
        clashes = both_fire & ~(accepted[a] & accepted[b]).any(axis=1)
        if clashes.any():
            rows.append((rules[a], rules[b], int(both_fire.sum()), int(clashes.sum())))
    return pd.DataFrame(rows, columns=["rule", "other", "both", "conflicts"])


def _rejections(revision: Revision, given: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    evidence = revision.evidence
    rows = []
    right = evidence.support(revision.weights).argmax(axis=1) == given
    judged = (given != NO_LABEL) & evidence.strength.any()

    def accuracy(among: np.ndarray) -> float:
        own = among & judged
        return np.average(right[own], weights=weights[own]) if own.any() else np.nan

    rejects = evidence.by_rule(evidence.forbids).min(axis=2) > 0
    for rule, rejected in zip(evidence.rules, rejects, strict=True):
        if rejected.any():
            rows.append((rule, rejected.sum(), accuracy(rejected), accuracy(~rejected)))
    return pd.DataFrame(rows, columns=["rule", "rejected", "right_there", "right_elsewhere"])


def _group_rows(training: TrainingSet, revision: Revision) -> list[dict[str, Any]]:
    """Run the group rules on the per-trial rules' labels, and on fully labelled parts.

    Chance is estimated as in a permutation test, by shuffling the labels within each group.
    """
    reasoner = training.reasoner
    grouped = training.grouped
    given = training.given
    predicted = revision.labels()
    rng = np.random.default_rng(0)
    rows = []
    shuffled = np.tile(given, (_SHUFFLES, 1))
    for members in grouped.members.values():
        known = members[given[members] != NO_LABEL]
        shuffled[:, known] = rng.permuted(shuffled[:, known], axis=1)
    examples = [predicted, np.where(given == NO_LABEL, predicted, given)]
    columns = metadata_codes(grouped, reasoner.program)
    with reasoner.consult_groups(grouped, revision.weights):
        for rule in group_rules(reasoner.program, reasoner.labels, {}):
            parts = [
                factor
                for members in grouped.members.values()
                for trials in rule.parts(members)
                for factor in find_factors(rule, trials, examples, columns, Settings())
            ]
            clause = reasoner.program.clauses[rule.clauses[0]]
            if not parts and clause.source.shipped:  # its fact is not given
                continue
            fires = sum(part.at(predicted) > 0 for part in parts) / max(len(parts), 1)
            judged = [part for part in parts if (given[part.trials] != NO_LABEL).all()]
            by_chance = [(part.of(shuffled[:, part.trials]) <= 0).mean() for part in judged]
            satisfied = [part.at(given) <= 0 for part in judged]
            rows.append(_row(clause, fires, satisfied, pd.Series(by_chance, dtype=float).mean()))
    return rows


def diff_rules(
    a: Rules,
    b: Rules,
    X: Any,
    y: Any = None,
    groups: Any = None,
    classes: ClassNames = None,
    *,
    decoder: Any = None,
) -> pd.DataFrame:
    """List the trials to which two rule sets give different labels.

    Parameters
    ----------
    a, b : KnowledgeBase, str, path or list
    X : mne.Epochs
    y, groups, classes
        As for `AbductiveDecoder`. Without `decoder`, labels are shown and decide nothing.
    decoder : AbductiveDecoder, optional
        Compare the revised labels of two whole fits. A copy of it is fitted with each rule set,
        with the same seed; it is not changed itself. By default each rule set labels on its own,
        with the prior of its `class_share`.

    Returns
    -------
    DataFrame
        `trial`, `given`, `label_a`, `label_b`, and the rules behind each, `rules_a` and `rules_b`.
        A label is None where the rules forbid every class, or on their own leave a tie. With
        `decoder`, also `confidence_a`, `confidence_b`, and each label's story in `reason_a` and
        `reason_b`.
    """
    if decoder is not None:
        return refit_difference(a, b, X, y, groups, classes, decoder)
    trials = as_trials(X)
    columns = {}
    codes = []
    for side, kb in (("a", a), ("b", b)):
        training = _prepare(kb, trials, y, groups, classes)
        revision = _by_rules_alone(training)
        costs = np.sort(revision.costs(), axis=1)
        undecided = revision.excluded() | (costs[:, 0] == costs[:, 1])
        if training.reasoner.has_group_rules:
            with training.reasoner.consult_groups(
                training.grouped, revision.weights
            ) as consultation:
                revision = apply_group_rules(
                    revision, consultation, training.grouped, np.random.default_rng(0), Settings()
                )
        codes.append(np.where(undecided, NO_LABEL, revision.labels()))
        columns["given"] = training.classes.decode(training.given)
        columns[f"label_{side}"] = training.classes.decode(codes[-1])
        columns[f"rules_{side}"] = deciding_rules(revision)
    table = pd.DataFrame(columns, dtype=object)[
        ["given", "label_a", "label_b", "rules_a", "rules_b"]
    ]
    table.index = pd.Index(training.measurement.trial, name="trial")
    return table[codes[0] != codes[1]].sort_index().reset_index()


def _by_rules_alone(training: TrainingSet) -> Revision:
    reasoner = training.reasoner
    weights = reasoner.starting_weights()
    with reasoner.consult_groups(training.grouped, weights) as consultation:
        evidence = consultation.evidence()
    if not len(evidence.trial) and reasoner.is_blind:
        raise RuleError(coverage.why_no_rule_applies(reasoner))
    coverage.warn_of_gaps(reasoner, evidence, consultation.missed)
    warn_of_mismatches(reasoner, evidence, training.trials)
    unlabelled = np.full(len(training.given), NO_LABEL)  # labels decide nothing here
    revision = rules_alone(replace(evidence, ruled_out=None), weights, unlabelled)
    offsets = prior_offsets(reasoner.class_prior)
    return replace(revision, prediction=replace(revision.prediction, offsets=offsets))
