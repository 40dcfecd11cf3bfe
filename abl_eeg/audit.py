"""Judging rules against recordings, with no network and no training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from abl_eeg.data.labels import NO_LABEL, STANDARD_CLASSES
from abl_eeg.data.trials import as_trials
from abl_eeg.errors import RuleError
from abl_eeg.preparation import Prepared, prepare
from abl_eeg.reasoning import diagnosis
from abl_eeg.reasoning.explanation import deciding_rules
from abl_eeg.reasoning.knowledge import Rules, current_program
from abl_eeg.reasoning.revision import Revision, apply_group_rules

ClassNames = Sequence[Any] | Mapping[Any, str] | None
_COLUMNS = ["rule", "kind", "file", "line", "fires", "judged", "right", "low", "high", "chance"]


@dataclass(frozen=True, repr=False)
class Audit:
    """How each rule fares on a set of trials. Print it to read it.

    Attributes
    ----------
    rules : DataFrame
        A row per rule. `fires` is the share of trials it speaks on (of groups, for a group rule).
        Of the `judged` labelled trials among them it is `right` on a share, with a 95% Wilson
        interval from `low` to `high`; `chance` is that share for shuffled labels.
    conflicts : DataFrame
        Pairs of rules that both speak on `both` trials and have no label in common on `conflicts`.
    """

    rules: pd.DataFrame
    conflicts: pd.DataFrame

    def __repr__(self) -> str:
        shares = dict.fromkeys(("fires", "right", "low", "high", "chance"), "{:.0%}".format)
        rules = self.rules.to_string(index=False, formatters=shares, na_rep="-")
        if self.conflicts.empty:
            return f"{rules}\n\nNo two rules conflict."
        return f"{rules}\n\nConflicts:\n{self.conflicts.to_string(index=False)}"


def audit_rules(
    kb: Rules, X: Any, y: Any = None, groups: Any = None, classes: ClassNames = None
) -> Audit:
    """Count how often each rule fires, how often it is right, and which rules conflict.

    A `supports` rule is right when the true label is among those it favours most, a `forbids` rule
    when it spares the true label, and a group rule when the true labels do not break it.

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
    prepared = prepare(as_trials(X), y, groups, classes, current_program(kb))
    revision, given = _by_rules_alone(prepared), prepared.given
    evidence, clauses = revision.evidence, prepared.reasoner.program.clauses
    strengths, vetoes = evidence.by_rule(evidence.strength), evidence.by_rule(evidence.forbids) > 0
    accepted = (strengths == strengths.max(axis=2, keepdims=True)) & ~vetoes
    fires, rows = ~accepted.all(axis=2), []
    for rule, name in enumerate(evidence.rules):
        clause = clauses[evidence.clause[evidence.rule == rule][0]]
        judged = fires[rule] & (given != NO_LABEL)
        hits = accepted[rule, judged, given[judged]]
        shuffled = accepted[rule, judged][:, given[given != NO_LABEL]]
        chance = shuffled.mean() if judged.any() else np.nan
        rows.append(
            (
                name,
                clause.name,
                clause.source.name,
                clause.line,
                fires[rule].mean(),
                *_rate(hits),
                chance,
            )
        )
    for clause in diagnosis.silent_clauses(prepared.reasoner, evidence):
        place = (diagnosis.rule_name(clause), clause.name, clause.source.name, clause.line)
        rows.append((*place, 0.0, *_rate([]), np.nan))
    conflicts = [
        (evidence.rules[a], evidence.rules[b], int(both.sum()), int(clash.sum()))
        for a, b in combinations(range(len(evidence.rules)), 2)
        if (clash := (both := fires[a] & fires[b]) & ~(accepted[a] & accepted[b]).any(axis=1)).any()
    ]
    return Audit(
        pd.DataFrame(rows + _group_rows(prepared, revision), columns=_COLUMNS),
        pd.DataFrame(conflicts, columns=["rule", "other", "both", "conflicts"]),
    )


def _rate(hits: Any) -> tuple[int, float, float, float]:
    if not len(hits):
        return 0, np.nan, np.nan, np.nan
    interval = binomtest(int(np.sum(hits)), len(hits)).proportion_ci(method="wilson")
    return len(hits), float(np.mean(hits)), interval.low, interval.high


def _group_rows(prepared: Prepared, revision: Revision) -> list[tuple]:
    """Run the group rules on the per-trial rules' labels, and on fully labelled groups."""
    reasoner, given, guessed = prepared.reasoner, prepared.given, revision.labels()
    fired, broken = [], []
    with reasoner.consult_pool(prepared.pool, revision.weights) as consultation:
        for rows in prepared.pool.members.values():
            judge = consultation.group_judge(rows)
            fired.append({clause for _, clause, cost in judge(guessed[rows]) if cost})
            if (given[rows] != NO_LABEL).all():
                broken.append({clause for _, clause, cost in judge(given[rows]) if cost})
    return [
        (
            diagnosis.rule_name(clause),
            clause.name,
            clause.source.name,
            clause.line,
            np.mean([number in group for group in fired]),
            *_rate([number not in group for group in broken]),
            np.nan,
        )
        for number, clause in enumerate(reasoner.program.clauses)
        if clause.name == "violation"
    ]


def diff_rules(
    a: Rules, b: Rules, X: Any, y: Any = None, groups: Any = None, classes: ClassNames = None
) -> pd.DataFrame:
    """List the trials to which two rule sets, each on its own, give different labels.

    Parameters
    ----------
    a, b : KnowledgeBase, str, path or list
    X : mne.Epochs
    y, groups, classes
        As for `AbductiveDecoder`. Labels are shown in the table, and decide nothing.

    Returns
    -------
    DataFrame
        `trial`, `given`, `label_a`, `label_b`, and the rules behind each, `rules_a` and `rules_b`.
        A label is None where the rules leave a tie or forbid every class.
    """
    trials, columns, codes = as_trials(X), {}, []
    for side, kb in (("a", a), ("b", b)):
        prepared = prepare(trials, y, groups, classes, current_program(kb))
        revision = _by_rules_alone(prepared)
        costs = np.sort(revision.costs(), axis=1)
        undecided = revision.impossible() | (costs[:, 0] == costs[:, 1])
        if prepared.reasoner.has_group_rules:
            with prepared.reasoner.consult_pool(prepared.pool, revision.weights) as consultation:
                apply_group_rules(revision, consultation, prepared.pool, np.random.default_rng(0))
        codes.append(np.where(undecided, NO_LABEL, revision.labels()))
        columns["given"] = prepared.classes.decode(prepared.given)
        columns[f"label_{side}"] = prepared.classes.decode(codes[-1])
        columns[f"rules_{side}"] = deciding_rules(revision)
    table = pd.DataFrame(columns, dtype=object)[
        ["given", "label_a", "label_b", "rules_a", "rules_b"]
    ]
    return table[codes[0] != codes[1]].rename_axis("trial").reset_index()


def applicable_rules(kb: Rules, X: Any) -> dict[str, bool]:
    """Tell, for each per-trial rule, whether it speaks on these trials for any class it knows."""
    trials, program = as_trials(X), current_program(kb)
    rules = [clause for clause in program.clauses if clause.name in ("supports", "forbids")]
    classes = [*STANDARD_CLASSES, *filter(None, (clause.arguments[1] for clause in rules))]
    prepared = prepare(trials, [None] * len(trials), None, classes, program)
    with prepared.reasoner.consult_pool(
        prepared.pool, prepared.reasoner.starting_weights()
    ) as asked:
        spoke = asked.evidence().rules
    return {diagnosis.rule_name(clause): False for clause in rules} | dict.fromkeys(spoke, True)


def _by_rules_alone(prepared: Prepared) -> Revision:
    reasoner, weights = prepared.reasoner, prepared.reasoner.starting_weights()
    with reasoner.consult_pool(prepared.pool, weights) as consultation:
        evidence = consultation.evidence()
    if not len(evidence.trial) and not reasoner.probes.names and reasoner.program.regions:
        raise RuleError(diagnosis.why_no_rule_applies(reasoner))
    diagnosis.warn_of_gaps(reasoner, evidence, consultation.missed)
    n_trials, n_classes = len(prepared.given), evidence.n_classes
    uniform = np.full((n_trials, n_classes), 1 / n_classes)
    return Revision(uniform, evidence, weights, np.full(n_trials, NO_LABEL))
