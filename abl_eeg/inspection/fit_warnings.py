"""Warnings about the outcome of a fit."""

import numpy as np

from abl_eeg._utils.errors import DecodingWarning, RuleWarning, listing, warn
from abl_eeg._utils.options import if_python
from abl_eeg.abduction.groups import warn_of_broken_rules
from abl_eeg.abduction.hidden.values import Abduction
from abl_eeg.abduction.hidden.words import words_over
from abl_eeg.abduction.revision import Revision
from abl_eeg.inspection.assessment import Assessment
from abl_eeg.inspection.diagnostics.concerns import overruled_rules
from abl_eeg.model.state import Model
from abl_eeg.rules.program import Program
from abl_eeg.rules.word_lists import word_counts

_WARNED_OF = {
    "shift": DecodingWarning,
    "swap": DecodingWarning,
    "folds": DecodingWarning,
    "eyes": RuleWarning,
}


def warn_of_assessment(assessment: Assessment) -> None:
    """Warn of misaligned labels, failed folds, decisions by the eyes, and a decoder at chance."""
    for kind, category in _WARNED_OF.items():
        if sentence := assessment.concerns.get(kind):
            warn(sentence[0].lower() + sentence[1:], category)
    if not assessment.above_chance and assessment.auc is None:
        low, high = assessment.interval
        can_label = assessment.n_labelled < assessment.n_trials
        remedy = "Add trials or labels" if can_label else "Check the electrodes and the cues"
        warn(
            f"nothing shows that the classes are decodable: expect {low:.0%} to {high:.0%} of "
            f"{assessment.unit}s right, where chance is {assessment.chance:.0%}. {remedy}"
            f"{if_python(', and see assess()')}.",
            DecodingWarning,
        )


def warn_of_conflicts(model: Model, revision: Revision) -> None:
    """Warn of trials that fit no label, broken hard rules, and given labels that are forbidden."""
    reasoner = model.reasoner
    evidence = revision.evidence
    excluded = np.flatnonzero(revision.excluded())
    if len(excluded):
        warn(
            f"the rules forbid every label for {len(excluded)} trials, left out of training"
            f"{if_python(' (see excluded_)')}: {listing(excluded)}.",
            RuleWarning,
        )
    if revision.search:
        warn_of_broken_rules(revision.search, reasoner.program, revision.given)
    if revision.abduction:
        _warn_of_hidden_values(reasoner.program, revision.abduction)
    _warn_of_word_lists(reasoner.program, revision.abduction)
    for rule, name in enumerate(evidence.rules):
        own = evidence.rule == rule
        clause = reasoner.program.clauses[evidence.clause[own][0]]
        denied = own & evidence.forbids & (evidence.label == revision.given[evidence.trial])
        if denied.any():
            trials = listing(np.unique(evidence.trial[denied]))
            clause.warn(
                f"the rule {name} forbids the given label of trials {trials}. The label is kept."
            )


def _warn_of_hidden_values(program: Program, abduction: Abduction) -> None:
    found = abduction.implications
    for name, clause in found.clauses.items():
        parts = [number for number, part in enumerate(found.parts) if part.name == name]
        trials = np.flatnonzero(abduction.contradicted & np.isin(found.part_of, parts))
        if len(trials):
            keys = dict.fromkeys(found.parts[part].key for part in found.part_of[trials])
            program.clauses[clause].warn(
                f"no {name} explains all the given labels and hard rules of the parts "
                f"{listing(keys)}. The one that explains most is taken, and the labels of trials "
                f"{listing(trials)} stand against it. Check those, and their metadata."
            )


def _warn_of_word_lists(program: Program, abduction: Abduction | None) -> None:
    lists = listing(source.name for source in program.sources if source.is_word_list)
    n_listed = sum(map(len, word_counts(program.sources)))
    if n_listed and not program.hidden_clauses:
        warn(f"{lists}: only hidden values use words. Add the speller and its grid.", RuleWarning)
    if not n_listed or abduction is None:
        return
    chains = [words_over(own, program.sources) for own in abduction.implications.values.values()]
    n_spelled = max((words.n_words for words in chains if words), default=0)
    if 2 * n_spelled < n_listed:
        warn(
            f"{lists}: the symbols spell only {n_spelled} of {n_listed} words, and the others are "
            "left out. Write bare words, in the letters of the grid.",
            RuleWarning,
        )


def warn_of_overruled_rules(model: Model, revision: Revision) -> None:
    """Warn, at its first clause, of each rule that the given labels contradict."""
    evidence = revision.evidence
    for name, cause in overruled_rules(model, revision.given).items():
        own = evidence.rule == evidence.rules.index(name)
        model.reasoner.program.clauses[evidence.clause[own][0]].warn(cause)
