"""Gathering what seems wrong, each as a sentence under a key.

Concerns about the labels stay with the model that learned them. Those about the signal belong to
a session.
"""

from dataclasses import replace

import pandas as pd

from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.calibration.stacking import weighted_sum
from abl_eeg.features.extraction import Measurement
from abl_eeg.inspection.diagnostics.misalignment import blocked_classes, misaligned_labels
from abl_eeg.inspection.diagnostics.signal import eye_concern, signal_concerns
from abl_eeg.model.buffer import ReplayBuffer
from abl_eeg.model.state import DecoderState

_EYE_CHECK_TRIALS = 64


def after_fit(state: DecoderState, training: TrainingSet) -> DecoderState:
    """Return the state with the concerns that its training trials show."""
    model, session, record = state.model, state.session, state.record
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


def after_adapt(
    state: DecoderState, measurement: Measurement, metadata: pd.DataFrame | None
) -> DecoderState:
    """Return the state with the concerns that a new session's trials show."""
    model, session = state.model, state.session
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
    found = of_labels | of_signal
    if "blocks" in found:  # decisions then change slowly for a good reason
        found.pop("drift", None)
    return found


def _label_concerns(
    state: DecoderState, measurement: Measurement, metadata: pd.DataFrame | None
) -> dict[str, str]:
    misaligned = misaligned_labels(state.model, state.record, measurement, metadata)
    return misaligned | blocked_classes(state.model, state.record.revision.given)


def _concerns_of_stream(state: DecoderState, buffer: ReplayBuffer) -> dict[str, str]:
    model, session = state.model, state.session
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
