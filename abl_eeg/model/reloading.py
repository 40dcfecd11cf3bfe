"""Putting edited rules into a fitted decoder, and calibrating its session for them."""

from dataclasses import replace
from typing import Any

import numpy as np

from abl_eeg._utils.options import if_python
from abl_eeg.abduction.revision import GroupSearch, Revision
from abl_eeg.abduction.split_halves import split_half_scores
from abl_eeg.calibration.held_out import HeldOut
from abl_eeg.calibration.posterior import initial_prior
from abl_eeg.calibration.scores import slope
from abl_eeg.calibration.stacking import RULES, weighted_sum
from abl_eeg.data.limits import MIN_REFERENCE_TRIALS
from abl_eeg.data.trials import Trials
from abl_eeg.model.sessions import LABELS_TO_TEST_RULES, calibrated, prior_offsets, session_rows
from abl_eeg.model.state import DecoderState, Model, Session
from abl_eeg.model.stored_trials import StoredTrials
from abl_eeg.rules.evidence import Evidence
from abl_eeg.rules.inputs.energies import Weights, spread
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.inputs.peak_bands import with_peaks_of
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import Reasoner


def with_rules(state: DecoderState, program: Program) -> DecoderState:
    """Return a state that predicts by another program. Weights keep their learned factors.

    It reads only what a model file holds, so a loaded decoder goes on in the same way.
    """
    old = state.model
    reasoner = _bound(old, program)
    if reasoner.program.sources == old.reasoner.program.sources:
        return replace(state, model=replace(old, reasoner=reasoner))
    base = old.base_weights
    if base:
        base = replace(base, weights=_carried(base.weights, old.reasoner, reasoner))
    model = replace(
        old,
        reasoner=reasoner,
        weights=_carried(old.weights, old.reasoner, reasoner),
        base_weights=base,
        rule_kinds={},
        info_keys=sorted(set(old.info_keys) & reasoner.trial_atoms()),
    )
    typical = reasoner.readings.with_energy_spreads(state.session.typical, _spreads(state, model))
    session = replace(state.session, typical=typical, adapted_from=None)
    record = replace(state.record, revision=_without_rules(state.record.revision, model.weights))
    return _recalibrated(state, DecoderState(model, session, record, state.buffer))


def _bound(model: Model, program: Program) -> Reasoner:
    """Bind a program to the model's layout, unless it needs the trials measured anew."""
    layout = model.layout
    program = with_peaks_of(program, model.reasoner.program)
    noise = np.random.default_rng(0).normal(size=(1, len(layout.ch_names), layout.n_times))
    sample = Trials(noise, layout.sfreq, layout.tmin, layout.ch_names, layout.ch_types)
    needed = layout_for(sample, program, model.settings)
    same_rhythms = np.array_equal(needed.bands.rhythms, layout.bands.rhythms)
    if needed.frequencies != layout.frequencies or not same_rhythms:
        raise ValueError(
            "the rules' bands have changed, so the trials must be measured anew. Fit again."
        )
    reasoner = Reasoner(program, layout, model.classes.names)
    if not reasoner.readings.measures_as(model.reasoner.readings):
        raise ValueError(
            "the rules call for other measures of the signal, so the trials must be measured anew. "
            "Fit again."
        )
    return model.group_prior.with_weights(reasoner) if model.group_prior else reasoner


def _carried(learned: Weights, old: Reasoner, new: Reasoner) -> Weights:
    """Return the new rules' starting weights, times the factors that the old ones had learned."""
    before = old.starting_weights()
    after = new.starting_weights()

    def factor(now: np.ndarray, start: np.ndarray) -> np.ndarray:
        return np.divide(now, start, out=np.ones_like(start), where=start != 0)

    elements = after.elements
    if list(old.program.bands.items()) == list(new.program.bands.items()):
        elements = elements * factor(learned.elements, before.elements)
    names = list(learned.rules | after.rules)
    rules = after.of_rules(names) * factor(learned.of_rules(names), before.of_rules(names))
    return Weights(
        elements=elements,
        times=after.times * factor(learned.times, before.times),
        rules=dict(zip(names, rules.tolist(), strict=True)),
        parameters={
            name: learned.parameters[name] if old.program.tunables.get(name) == own else own.start
            for name, own in new.program.tunables.items()
        },
    )


def _without_rules(revision: Revision, weights: Weights) -> Revision:
    """Keep the revised labels, but not the findings of rules that are no longer the decoder's."""
    shape = revision.prediction.network.shape
    evidence = Evidence.empty(*shape, ruled_out=revision.evidence.ruled_out)
    prediction = replace(
        revision.prediction, support=np.zeros(shape), forbidden=evidence.forbidden()
    )
    search = GroupSearch(revision.labels())
    return Revision(prediction, evidence, weights, revision.given, search=search)


def _spreads(state: DecoderState, new: Model) -> np.ndarray:
    """Keep the spread of each energy that is unchanged, and measure the others on stored trials."""
    old, session, buffer = state.model, state.session, state.buffer
    known_spreads = session.typical[2, : old.reasoner.readings.n_energies]
    energies = new.reasoner.energies
    stored = []
    if session.trials:
        stored.append(session.trials.measurement.power)
    if buffer:
        stored.append(buffer.trials.measurement.power[buffer.sessions == session.number])
    if sum(map(len, stored)) >= MIN_REFERENCE_TRIALS:
        spreads = spread(energies.read(np.concatenate(stored), *energies.kernels(new.weights)))
    else:
        spreads = np.full(
            len(energies.names), np.median(known_spreads) if len(known_spreads) else 1
        )
    old_kernels = list(zip(*old.reasoner.energies.kernels(old.weights), strict=True))
    for row, kernel in enumerate(zip(*energies.kernels(new.weights), strict=True)):
        for known, earlier in zip(known_spreads, old_kernels, strict=True):
            if all(map(_is_same, kernel, earlier)):
                spreads[row] = known
    return spreads


def _is_same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and np.allclose(a, b)


def _recalibrated(old: DecoderState, new: DecoderState) -> DecoderState:
    """What the old rules scored is no evidence about the new ones, so score the trials again."""
    model, session, buffer = new.model, new.session, new.buffer
    if not model.uses_rules or session.calibration is None:
        return new
    before = session_rows(old.model, old.session, old.buffer)
    if not before:  # a model file of version 2 holds no trials to score
        chance = float(model.class_prior.max())
        unknown = replace(
            session.calibration, posterior=initial_prior(0), accuracy=chance, low=chance, high=1.0
        )
        return replace(new, session=replace(session, calibration=unknown, prior=None))

    kinds: dict[str, bool] = {}
    if session.trials:
        rows, kinds = _rescored(old.model, model, session.trials, [0] * len(session.trials))
        session = replace(session, trials=replace(session.trials, held_out=rows))
    if buffer and buffer.trials:
        rows, streamed = _rescored(old.model, model, buffer.trials, buffer.sessions.tolist())
        kinds |= streamed
        buffer = buffer.with_rows(rows)
    model = replace(model, rule_kinds=kinds)
    rows = session_rows(model, session, buffer)
    is_same = np.allclose(rows.sources[RULES], before.sources[RULES])
    if is_same and np.allclose(rows.fixed, before.fixed):
        return DecoderState(model, session, new.record, buffer)

    record = new.record
    if np.vdot(rows.sources[RULES], before.sources[RULES]) < 0:
        record = replace(record, concerns=_after_reversal(record.concerns, session))
    if session.prior:
        session = replace(session, prior=replace(session.prior, posterior=None))
    session = calibrated(model, session, rows, buffer)
    return DecoderState(
        model, _with_label_shift(session, rows, old.session, before), record, buffer
    )


def _rescored(
    old: Model, new: Model, stored: StoredTrials, groups: list[Any]
) -> tuple[HeldOut, dict[str, bool]]:
    """Put the new rules' scores in place of the old ones'. Also return the new rules' kinds.

    The weights have learned from these trials, which flatters both. The old rules' out-of-sample
    scores show by how much, and the new rules lose that as far as they resemble the old.
    """
    grouped = stored.grouped(groups)

    def evidence_of(model: Model) -> Evidence:
        with model.reasoner.consult_groups(grouped, model.weights) as consultation:
            return consultation.evidence()

    before, _ = evidence_of(old).centred_support(old.weights)
    evidence = evidence_of(new)
    after, fixed = evidence.centred_support(new.weights)
    rows = stored.held_out
    rules = after + slope(after, before) * (rows.sources[RULES] - before)
    rows = replace(
        rows,
        sources=rows.sources | {RULES: rules},
        fixed=fixed,
        forbidden=evidence.forbidden_by_rules(),
        halves=split_half_scores(new.reasoner, stored.measurement, evidence),
    )
    return rows, evidence.rule_kinds()


def _after_reversal(concerns: dict[str, str], session: Session) -> dict[str, str]:
    """Note that the rules now point the other way, unless labels can show which way is right."""
    if "rules" in concerns:  # a second reversal restores the rules that were learned with
        return {kind: text for kind, text in concerns.items() if kind != "rules"}
    if session.n_labelled >= LABELS_TO_TEST_RULES:
        return concerns
    return concerns | {
        "rules": "The edited rules contradict the earlier ones, and this session has too few "
        f"labels to show which are right. Give some labels{if_python(' to partial_fit')}, or fit "
        "again."
    }


def _with_label_shift(session: Session, rows: HeldOut, old: Session, old_rows: HeldOut) -> Session:
    """What corrected the old logits for label shift corrects the new, as far as they agree."""
    was = old.stacks["both"]
    now = session.stacks["both"]
    old_logits = weighted_sum(was.weights, old_rows.sources) / was.temperature
    logits = weighted_sum(now.weights, rows.sources) / now.temperature
    correction = was.offsets / was.temperature - prior_offsets(old.class_prior)
    offsets = prior_offsets(session.class_prior) + slope(logits, old_logits) * correction
    stacks = {use: stack.with_offsets(offsets) for use, stack in session.stacks.items()}
    return replace(session, stacks=stacks)
