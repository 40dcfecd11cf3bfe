"""Taking from a decoder of other people what another person can use."""

import numpy as np

from abl_eeg.calibration.scores import correlation
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.model.group_prior import GroupPrior
from abl_eeg.model.repeats import learned_fingerprints
from abl_eeg.model.sources import BASE, Networks
from abl_eeg.model.state import DecoderState, Model, TrainingRecord
from abl_eeg.perception.scored import ScoredModel

_ENOUGH_LABELS = 20
# Held-out scores that correlate this well with the labels are fully reliable.
_GOOD_CORRELATION = 0.25


def as_group_prior(group: DecoderState) -> GroupPrior:
    """Return the prior that a group's decoder gives. It holds no signals of the group."""
    model = group.model
    energies = model.reasoner.energies
    columns = np.eye(len(model.layout.frequencies))[energies.columns]
    learned = model.weights.elements @ columns
    start = energies.start_elements @ columns
    return GroupPrior(
        model=_as_one_source(model.networks, group.session.stacks["both"].weights),
        classes=model.classes,
        gains=np.divide(learned, start, out=np.ones_like(start), where=start > 0),
        reliability=_reliability(model, group.record),
        learned=learned_fingerprints(model, group.buffer),
        file=group.record.provenance.get("file"),
    )


def _as_one_source(networks: Networks, weights: dict[str, float]) -> ScoredModel:
    """Return the learner with its branches mixed, or the base model if that counts for more."""
    model = networks.learner
    mixture = np.array([weights[name] for name in networks.branches])
    if networks.base and weights[BASE] >= mixture.sum():
        model = networks.base
        mixture = np.array([weights[BASE]])
    return model.mixed(mixture[None] / (mixture.sum() or 1))


def _reliability(model: Model, record: TrainingRecord) -> float:
    """Return ``(r / good)²`` up to 1, for the correlation r of held-out logits with the labels.

    A group's folds hold out whole people, so r shows what carries over to another. Without enough
    given labels the revised ones must do. Labels that reverse the rules are probably swapped.
    """
    if record.held_out_logits is None:  # a model of file version 1 was never cross-validated
        return 0.5
    total, network = record.held_out_logits.swapaxes(0, 1)
    revision = record.revision
    rules, _ = revision.evidence.centred_support(model.reasoner.starting_weights())
    if correlation(rules, total) < 0:
        return 0.0
    known = revision.given != NO_LABEL
    rows = known if known.sum() >= _ENOUGH_LABELS else np.ones_like(known)
    labels = np.eye(network.shape[1])[revision.labels()[rows]]
    scores = network if network.any() else total
    return float(np.clip(correlation(scores[rows], labels) / _GOOD_CORRELATION, 0, 1) ** 2)
