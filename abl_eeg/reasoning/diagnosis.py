"""Warnings about rules that do not fit the recording or the labels."""

import numpy as np

from abl_eeg.data.labels import NO_LABEL, STANDARD_CLASSES
from abl_eeg.errors import RuleWarning, listing, warn
from abl_eeg.reasoning.evidence import Evidence
from abl_eeg.reasoning.reasoner import Reasoner
from abl_eeg.reasoning.revision import Revision
from abl_eeg.reasoning.sources import Clause

# A rule whose weight falls below this share of its starting weight counts as overruled.
OVERRULED = 0.2


def why_no_rule_applies(reasoner: Reasoner) -> str:
    """Say what the rules need, what the recording has, and how to bring them together."""
    program = reasoner.program
    wanted = dict.fromkeys(name for names in program.regions.values() for name in names)
    return (
        f"no rule can apply to these trials. The rules use the channels {listing(wanted, 8)}; the "
        f"recording has {listing(reasoner.probes.layout.recorded, 8)} and the classes "
        f"{listing(reasoner.class_names)}. Map channel names with load_epochs(ch_names=...) or "
        "epochs.rename_channels, map class names with load_epochs(events=...) or "
        "classes={1: 'left_hand', ...}, or write rules for these names."
    )


def warn_of_gaps(reasoner: Reasoner, evidence: Evidence, missed: list[list]) -> None:
    """Warn of regions, bands, windows, rules and classes that play no part."""
    program, layout = reasoner.program, reasoner.probes.layout
    asked = {name for probe in missed for name in probe if name}
    regions, bands, windows = ({probe[i] for probe in reasoner.probes.names} for i in range(3))
    for name, clause in program.region_clauses.items():
        if name not in regions and (name in asked or not clause.source.shipped):
            cause = f"the recording has none of the channels of the region {name}"
            _warn_at(clause, f"{cause}: {listing(program.regions[name], 6)}.")
    for name in sorted(asked & set(program.bands) - bands):
        warn(f"the band {name} is too high for a rate of {layout.sfreq:g} Hz.", RuleWarning)
    for name in sorted(asked & set(program.windows) - windows):
        span = f"{layout.tmin:g} to {layout.segment_edges[-1]:g} s"
        warn(f"the window {name} lies outside the trials, which span {span}.", RuleWarning)
    for clause in silent_clauses(reasoner, evidence):
        _warn_at(clause, f"the rule {rule_name(clause)} never fires on these trials.")
    spoken = set(evidence.label.tolist())
    mute = [name for label, name in enumerate(reasoner.class_names) if label not in spoken]
    if mute:
        warn(
            f"no rule speaks for or against the class {listing(mute)}, so only labels can teach "
            "it. Write a rule for it, or map it to a name the rules know with classes={...}.",
            RuleWarning,
        )


def silent_clauses(reasoner: Reasoner, evidence: Evidence) -> list[Clause]:
    """Return the rules that said nothing, leaving out those about classes not in this task."""
    spoke = set(evidence.clause.tolist())
    elsewhere = set(STANDARD_CLASSES) - set(reasoner.labels)
    return [
        clause
        for number, clause in enumerate(reasoner.program.clauses)
        if (clause.name, len(clause.arguments)) in (("supports", 4), ("forbids", 3))
        and number not in spoke
        and clause.arguments[1] not in elsewhere
        # A shipped constraint that nothing breaks is good news.
        and not (clause.source.shipped and clause.name == "forbids")
    ]


def rule_name(clause: Clause) -> str:
    """Return the name in the head of a rule."""
    return clause.arguments[1 if clause.name == "violation" else 2] or f"at line {clause.line}"


def warn_of_conflicts(reasoner: Reasoner, revision: Revision) -> None:
    """Warn of trials that fit no label, and of rules that the given labels contradict."""
    evidence, clauses = revision.evidence, reasoner.program.clauses
    impossible = np.flatnonzero(revision.impossible())
    if len(impossible):
        warn(
            f"the rules forbid every label for {len(impossible)} trials, left out of training "
            f"(see excluded_): {listing(impossible)}.",
            RuleWarning,
        )
    for rule, name in enumerate(evidence.rules):
        own = evidence.rule == rule
        clause = clauses[evidence.clause[own][0]]
        start, now = reasoner.program.rule_weights.get(name, 1.0), revision.weights.rules.get(name)
        if (
            start
            and now is not None
            and now / start < OVERRULED
            and (revision.given != NO_LABEL).any()
        ):
            _warn_at(
                clause,
                f"the labels overrule the rule {name}: its weight went from {start:g} to "
                f"{now:.2f}. If that is a surprise, look for a swap in the rule, cables or labels.",
            )
        denied = own & evidence.forbids & (evidence.label == revision.given[evidence.trial])
        if denied.any():
            trials = listing(np.unique(evidence.trial[denied]))
            _warn_at(
                clause, f"the rule {name} forbids the given label of trials {trials}; it stands."
            )


def _warn_at(clause: Clause, cause: str) -> None:
    warn(str(clause.error(cause)), RuleWarning)
