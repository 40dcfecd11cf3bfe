"""Coverage of the rules: which rules, regions and classes play no part on a recording."""

import numpy as np

from abl_eeg._utils.errors import RuleWarning, listing, warn
from abl_eeg._utils.options import if_option, if_python, option
from abl_eeg.data.channels import site
from abl_eeg.data.trials import Trials
from abl_eeg.rules.built_ins import NEED_THE_NETWORK
from abl_eeg.rules.declarations import RULES
from abl_eeg.rules.engine import client
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import Missed, Reasoner
from abl_eeg.rules.sources import Clause
from abl_eeg.settings import Settings

_MOST_EXPLAINED = 20


def rule_name(clause: Clause) -> str:
    """Return the name in the head of a rule."""
    position = 1 if clause.name == "violation" else 2
    return clause.arguments[position] or f"at line {clause.line}"


def why_no_rule_applies(reasoner: Reasoner) -> str:
    """Say what the rules need, what the recording has, and how to bring them together."""
    program = reasoner.program
    if program.switched_off and not reasoner.is_blind:
        return (
            "no rule can apply to these trials, as rule_weight/2 switches off "
            f"{listing(sorted(program.switched_off))} and no other fires for the classes "
            f"{listing(reasoner.class_names)}. Raise a weight above 0, or write another rule."
        )
    wanted = dict.fromkeys(name for names in program.regions.values() for name in names)
    if not any(clause.name in RULES for clause in program.clauses):
        return "no rule can apply to these trials, as the rule files hold only facts. Write a rule."
    recorded = reasoner.layout.recorded
    remedy = _how_to_match_names(program)
    sites = set(map(site, recorded))
    if wanted and None not in sites and sites.isdisjoint(map(site, wanted)):
        remedy = (
            "This cap has none of those electrodes. Write rules for its own, as the guide "
            '"Encode your own knowledge" shows.'
        )
    return (
        f"no rule can apply to these trials. The rules use the channels {listing(wanted, 8)}; the "
        f"recording has {listing(recorded, 8)} and the classes "
        f"{listing(reasoner.class_names)}. {remedy}"
    )


def _how_to_match_names(program: Program) -> str:
    example = program.paradigm.default_classes[0]
    channels = if_python("load_epochs(ch_names=...) or epochs.rename_channels", option("ch_names"))
    classes = if_python(
        f"load_epochs(events=...) or classes={{1: {example!r}, ...}}", option("events")
    )
    remedies = [
        if_option("ch_names", f"map channel names with {channels}, "),
        if_option("events", f"map class names with {classes}, "),
    ]
    if not any(remedies):
        return "Write rules for these names."
    advice = f"{''.join(remedies)}or write rules for these names."
    return advice[0].upper() + advice[1:]


def expects_trial_rules(reasoner: Reasoner) -> bool:
    """Tell whether a per-trial rule should fire. A shipped constraint may have no cause to."""
    program = reasoner.program
    rules = [
        clause
        for clause in program.clauses
        if clause.name == "supports" or (clause.name == "forbids" and not clause.source.shipped)
    ]
    on = [clause for clause in rules if not program.is_switched_off(clause)]
    if len(on) == len(rules):
        return bool(rules)
    # Rules for other tasks cannot take the place of those that were switched off.
    return any(_other_classes(reasoner).isdisjoint(clause.arguments[1:2]) for clause in on)


def _other_classes(reasoner: Reasoner) -> set[str]:
    return set(reasoner.program.paradigm.standard_classes) - set(reasoner.labels)


def warn_of_gaps(reasoner: Reasoner, evidence: Evidence, missed: Missed) -> None:
    """Warn of regions, bands, windows, rules and classes that play no part."""
    _warn_of_unmeasured(reasoner, missed)
    _warn_of_unfired(reasoner, evidence, missed)
    _warn_of_uncovered(reasoner, evidence)


def _warn_of_unmeasured(reasoner: Reasoner, missed: Missed) -> None:
    program = reasoner.program
    layout = reasoner.layout
    asked = {name for parts in missed.energies for name in parts if name}
    regions, bands, windows = ({parts[i] for parts in reasoner.energies.names} for i in range(3))
    regions |= {name for name in program.regions if reasoner.readings.has("source", name)}
    asked |= {name for kind, name in reasoner.readings.lacking.values() if kind == "source"}
    for name, clause in program.region_clauses.items():
        if name not in regions and (name in asked or not clause.source.shipped):
            cause = f"the recording has none of the channels of the region {name}"
            clause.warn(f"{cause}: {listing(program.regions[name], 6)}.")
    for name in sorted(asked & set(program.bands) - bands):
        warn(f"the band {name} is too high for a rate of {layout.sfreq:g} Hz.", RuleWarning)
    for name in sorted(asked & set(program.windows) - windows):
        span = f"{layout.tmin:g} to {layout.segment_edges[-1]:g} s"
        warn(f"the window {name} lies outside the trials, which span {span}.", RuleWarning)


def _warn_of_unfired(reasoner: Reasoner, evidence: Evidence, missed: Missed) -> None:
    program = reasoner.program
    unfired = unfired_clauses(reasoner, evidence)
    reasons = [""] * len(unfired)
    if unfired and program.explainer is not None:
        with client.LOCK:
            missed.restore()
            for number, clause in enumerate(unfired[:_MOST_EXPLAINED]):
                reasons[number] = program.explainer.why_silent(program, clause, reasoner.labels)
    for clause, why in zip(unfired, reasons, strict=True):
        clause.warn(f"the rule {rule_name(clause)} never fires on these trials. {why}".strip())


def _warn_of_uncovered(reasoner: Reasoner, evidence: Evidence) -> None:
    covered = set(evidence.label.tolist()) | evidence.muted.labels
    uncovered = [name for label, name in enumerate(reasoner.class_names) if label not in covered]
    # Rules for a rare response leave one class to be its absence, as nontarget is.
    is_one_of_two = len(uncovered) == 1 and len(reasoner.class_names) == 2
    if uncovered and not (is_one_of_two and reasoner.program.paradigm.is_declared):
        or_map = if_python(", or map it to a name the rules know with classes={...}")
        warn(
            f"no rule fires for or against the class {listing(uncovered)}, so it can be learned "
            f"only from labels. Write a rule for it{or_map}.",
            RuleWarning,
        )


def unfired_clauses(reasoner: Reasoner, evidence: Evidence) -> list[Clause]:
    """Return the rules that never fired, leaving out those about classes not in this task."""
    fired = set(evidence.clause.tolist()) | evidence.muted.clauses
    elsewhere = _other_classes(reasoner)
    return [
        clause
        for number, clause in enumerate(reasoner.program.clauses)
        if (clause.name, len(clause.arguments)) in (("supports", 4), ("forbids", 3))
        and number not in fired
        and not reasoner.program.is_switched_off(clause)
        and clause.arguments[1] not in elsewhere
        # A shipped constraint that nothing breaks is good news.
        and not (clause.source.shipped and clause.name == "forbids")
        # The network has not been trained yet.
        and not (
            reasoner.reads_network
            and reasoner.program.graph.built_ins_behind(clause) & NEED_THE_NETWORK
        )
    ]


def applicable_rules(program: Program, trials: Trials) -> dict[str, bool]:
    """Tell, for each per-trial rule, whether it can fire on such trials, for any class it knows.

    The rules are tried on random energies, so no wavelets are needed.
    """
    rules = [clause for clause in program.clauses if clause.name in ("supports", "forbids")]
    named = [clause.arguments[1] for clause in rules]
    classes = [*program.paradigm.standard_classes, *filter(None, named)]
    classes += [name for name in program.paradigm.named_classes if name not in classes]
    reasoner = Reasoner(program, layout_for(trials, program, Settings()), classes)
    count = 48 if trials.metadata is None else len(trials)
    readings = reasoner.readings
    energies = np.random.default_rng(0).normal(0, 1.5, (count, readings.n_energies))
    measured = np.c_[energies, reasoner.stored_measures(trials[np.arange(count) % len(trials)])]
    typical = readings.with_energy_spreads(readings.typical(measured), np.ones(readings.n_energies))
    scores = readings.values(measured, typical)
    with reasoner.consult(
        scores, reasoner.starting_weights(), trials.metadata, {0: np.arange(count)}
    ) as consultation:
        fired = consultation.evidence().rules
    on = [clause for clause in rules if not program.is_switched_off(clause)]
    return {rule_name(clause): False for clause in on} | dict.fromkeys(fired, True)
