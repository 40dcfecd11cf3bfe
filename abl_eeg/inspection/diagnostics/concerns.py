"""Gathering what seems wrong, each as a sentence under a key.

Concerns about the labels stay with the model that learned them. Those about the signal belong to
a session.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from abl_eeg._utils.errors import DataWarning, DecodingWarning, RuleWarning
from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.calibration.stacking import weighted_sum
from abl_eeg.data.label_origins import can_test
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.features.extraction import Measurement
from abl_eeg.inspection.diagnostics.misalignment import blocked_classes, misaligned_labels
from abl_eeg.inspection.diagnostics.signal import eye_concern, signal_concerns
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.state import DecoderState, Model, Session, TrainingRecord

_EYE_CHECK_TRIALS = 64
# A rule counts as overruled once its weight falls below this share of its starting weight.
_OVERRULED = 0.2
_KIND_OF_WARNING = {DataWarning: "data", RuleWarning: "rule_file", DecodingWarning: "prior"}


def after_fit(state: DecoderState, training: TrainingSet) -> DecoderState:
    """Return the state with the concerns that its training trials show."""
    model = state.model
    session = state.session
    record = state.record
    measurement = training.measurement
    metadata = training.grouped.metadata
    of_labels = record.concerns | _label_concerns(state, measurement, metadata)
    logits = record.revision.signal_logits()
    of_signal = signal_concerns(model, session, measurement, logits, record.groups)

    rows = training.latest_reference_trials()[:_EYE_CHECK_TRIALS]
    checked = measurement[rows]
    if not record.signals:  # a very large set has not kept its signals
        again = model.extractor.measure(model.clean(training.trials, rows), session.reference)
        checked = replace(checked, signals=again.signals)
    of_signal |= eye_concern(
        model, session, checked, None if metadata is None else metadata.iloc[rows]
    )
    return replace(
        state,
        session=replace(session, concerns=of_signal),
        record=replace(record, concerns=of_labels),
    )


def with_warnings(state: DecoderState, warned: Sequence[Warning]) -> DecoderState:
    """Return the state with a concern for each warning of its fit: "data", "data 2" and so on."""
    found = {}
    counts: Counter[str] = Counter()
    for text, category in {str(each): type(each) for each in warned}.items():
        if category in _KIND_OF_WARNING:
            kind = _KIND_OF_WARNING[category]
            counts[kind] += 1
            found[kind if counts[kind] == 1 else f"{kind} {counts[kind]}"] = _sentence(text)
    return replace(state, record=replace(state.record, concerns=state.record.concerns | found))


def _sentence(text: str) -> str:
    """Start a warning with a capital, unless its first word is a file or another name."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].isalpha() else text


def after_adapt(
    state: DecoderState, measurement: Measurement, metadata: pd.DataFrame | None
) -> DecoderState:
    """Return the state with the concerns that a new session's trials show."""
    model = state.model
    session = state.session
    stored = session.trials
    if not stored:  # a model of file version 1 is never assessed
        return state
    logits = weighted_sum(session.stacks["both"].weights, stored.held_out.sources)
    found = signal_concerns(model, session, stored.measurement, logits, [0] * len(logits))
    first = None if metadata is None else metadata.head(_EYE_CHECK_TRIALS)
    found |= eye_concern(model, session, measurement[:_EYE_CHECK_TRIALS], first)
    return replace(state, session=replace(session, concerns=found))


def present_concerns(state: DecoderState) -> dict[str, str]:
    """Return all concerns. Those of the replay buffer are found now, which keeps updates quick."""
    of_labels = state.record.concerns
    of_signal = state.session.concerns
    if state.buffer and state.record.is_of_buffer:
        stored = state.buffer.trials
        of_labels = of_labels | _label_concerns(state, stored.measurement, stored.table())
        if len(state.buffer.recent):
            of_signal = _concerns_of_stream(state, state.buffer)
    found = of_labels | of_signal | _of_evidence(state.session, state.record)
    if overruled := overruled_rules(state.model, state.record.revision.given):
        found["overruled"] = " ".join(map(_sentence, overruled.values()))
    if "blocks" in found:  # decisions then change slowly for a good reason
        found.pop("drift", None)
    return found


def overruled_rules(model: Model, given: np.ndarray) -> dict[str, str]:
    """Word, by its name, each rule whose weight the given labels have taken away or reversed."""
    if (given == NO_LABEL).all() and not model.base_weights:
        return {}
    found = {}
    for name in model.rule_kinds:
        start = model.reasoner.program.rule_weights.get(name, 1.0)
        now = model.weights.rules.get(name, 1.0)
        if start and now / start < _OVERRULED:
            found[name] = (
                f"the labels overrule the rule {name}: its weight went from {start:g} to "
                f"{now:.2f}, before calibration scales all rules. If that is a surprise, look for "
                "a swap in the rule, cables or labels."
            )
    return found


def _of_evidence(session: Session, record: TrainingRecord) -> dict[str, str]:
    """Name the trials and the labels that cannot test the decoder."""
    found = {}
    if session.n_repeated:
        found["repeats"] = (
            f"{session.n_repeated} of this session's {session.n_trials} trials repeat others, or "
            "were learned before by the decoder or its prior, so they are no evidence. Only new "
            "trials can test it."
        )
    is_given = record.revision.given != NO_LABEL
    if n_seen := np.sum(is_given & ~can_test(record.label_origins)):
        found["seen_labels"] = (
            f"{n_seen} labels are the decoder's own, or were given after seeing the decoder's. "
            "They train it, but cannot test it. To test it, label some trials blind."
        )
    return found


def _label_concerns(
    state: DecoderState, measurement: Measurement, metadata: pd.DataFrame | None
) -> dict[str, str]:
    misaligned = misaligned_labels(state.model, state.record, measurement, metadata)
    return misaligned | blocked_classes(state.model, state.record.revision.given)


def _concerns_of_stream(state: DecoderState, buffer: ReplayBuffer) -> dict[str, str]:
    model = state.model
    session = state.session
    measurement = buffer.trials.measurement
    metadata = buffer.trials.table()
    own = buffer.sessions == session.number
    logits = state.record.revision.signal_logits()[own]
    found = signal_concerns(model, session, measurement[own], logits, [0] * len(logits))
    count = len(buffer.recent)
    latest = model.extractor.measure(buffer.recent, session.reference)
    latest = replace(latest, measures=measurement.measures[-count:])
    return found | eye_concern(
        model, session, latest, None if metadata is None else metadata.tail(count)
    )
