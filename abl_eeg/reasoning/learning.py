"""Learning the knowledge base's channel, band, time and rule weights from revised labels."""

from dataclasses import replace

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax
from scipy.stats import norm

from abl_eeg.data.labels import NO_LABEL
from abl_eeg.reasoning.evidence import Evidence
from abl_eeg.reasoning.probes import Probes, Weights, spread
from abl_eeg.reasoning.reasoner import Pool
from abl_eeg.reasoning.revision import Revision

# How firmly the channel, wavelet and time weights hold to their starting values.
ANCHORS = (0.5, 0.1, 2.0)
# A given label counts for this many revised ones.
LABEL_WEIGHT = 3.0
# Half a trial's evidence is scaled up to stand for the whole.
HALF_GAIN = 1.5
# The say of what the revision knows beyond the per-trial rules: the network and the group rules.
BEYOND_RULES = 0.5

# A rule's weight as a multiple of its starting weight. Before any label is seen it is probably
# about right, but may be useless or, with swapped cables or a lesion, reversed.
_MULTIPLES = np.linspace(-3, 3, 61)
_LOG_PRIOR = np.log(
    0.88 * norm.pdf(_MULTIPLES, 1, 0.45)
    + 0.04 * norm.pdf(_MULTIPLES, 0, 0.1)
    + 0.08 * norm.pdf(_MULTIPLES, -1, 0.45)
)
# All unlabelled trials together count for at most this many labels in a rule's weight.
UNLABELLED_VOICE = 4.0
# Of the prior on class offsets, which holds them near 0 unless many labels say otherwise.
OFFSET_PRECISION = 30.0


def learn_elements(probes: Probes, pool: Pool, revision: Revision, weights: Weights) -> Weights:
    """Move weight to the channels, wavelets and times where the rules' pattern shows.

    Judged by labels that it helped to choose, a weight would only confirm itself. So the early
    half of each trial is judged by labels formed without it, and likewise the late half; times
    are judged in the same way across low and high frequencies.
    """
    evidence = revision.evidence
    read = evidence.reads.sum(axis=0) > 0
    if not read.any():
        return weights
    elements, times = (kernel[read] for kernel in probes.kernels(weights))
    slopes = _slopes(evidence, read, weights)
    energies = probes.read(pool.power, elements, times)
    scale = 1 / spread(energies)
    whole = (energies * scale) @ slopes
    frequencies = np.array(probes.layout.frequencies)[probes.columns]
    early = _first_half(times.sum(axis=0), np.arange(times.shape[1]))
    low = _first_half(probes.start_elements.sum(axis=0), frequencies)
    power = pool.power[:, :, probes.columns].reshape(len(pool.power), -1)

    def agreement(halves: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
        """Return, per (channel, wavelet, segment), covariance with the labels and its yardstick."""
        gained, exposed = np.zeros((2, *elements.shape[1:], times.shape[1]))
        for own_elements, own_times in halves:
            own = (probes.read(pool.power, own_elements, own_times) * scale) @ slopes
            expected = _teacher(revision, whole, own) @ slopes.T
            covariance = (expected.T.astype(np.float32) @ power).reshape(-1, *gained.shape)
            kernels = np.einsum("p,pcf,pt->pcft", scale, own_elements, own_times)
            gained += (kernels * covariance).sum(axis=0)
            exposed += np.tensordot(np.linalg.norm(expected, axis=0), kernels, 1)
        return gained, exposed

    across_time = agreement([(elements, times * early), (elements, times * ~early)])
    across_bands = agreement([(elements * low, times), (elements * ~low, times)])
    channels, wavelets, segments = (
        _gains(*tables, axis, ANCHORS[axis])
        for axis, tables in enumerate((across_time, across_time, across_bands))
    )
    return replace(
        weights,
        elements=probes.start_elements * np.outer(channels, wavelets),
        times=probes.start_times * segments,
    )


def _slopes(evidence: Evidence, read: np.ndarray, weights: Weights) -> np.ndarray:
    """Return how each class's support moves with each energy, shape (probes read, classes).

    Rules are arbitrary Prolog, so this is found by regressing their answers on what they read.
    """
    energies = evidence.energies[:, read] - evidence.energies[:, read].mean(axis=0)
    support = evidence.support(weights) - evidence.forbidden()
    ridge = 1e-3 * len(energies) * np.eye(energies.shape[1])
    slopes = np.linalg.solve(energies.T @ energies + ridge, energies.T @ support)
    return slopes - slopes.mean(axis=1, keepdims=True)


def _first_half(mass: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return a mask of the lowest positions that hold about half of the mass."""
    before = (position[:, None] > position) @ mass + (position[:, None] == position) @ mass / 2
    return before < mass.sum() / 2


def _teacher(revision: Revision, whole: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Return weighted, centred soft labels from which the evidence `own` has been taken out."""
    soft, known = revision.probabilities(), revision.given != NO_LABEL
    logits = np.log(np.maximum(soft[~known], 1e-3))
    logits -= logits.mean(axis=1, keepdims=True)
    share = (logits * whole[~known]).sum() / ((whole[~known] ** 2).sum() + 1e-9)
    beyond_rules = logits - share * whole[~known]
    soft[~known] = softmax(HALF_GAIN * (whole - own)[~known] + BEYOND_RULES * beyond_rules, axis=1)
    voice = np.where(known, LABEL_WEIGHT, 1.0) * ~revision.impossible()
    return voice[:, None] * (soft - voice @ soft / (voice.sum() or 1))


def _gains(gained: np.ndarray, exposed: np.ndarray, axis: int, anchor: float) -> np.ndarray:
    """Return factors around 1 along an axis: larger where the labels show more clearly."""
    others = tuple(other for other in range(3) if other != axis)
    exposure = exposed.sum(axis=others)
    merit = np.maximum(gained.sum(axis=others), 0) / np.maximum(exposure, 1e-12)
    mean = merit @ exposure / max(exposure.sum(), 1e-12)
    if mean <= 0:
        return np.ones_like(merit)
    return np.where(exposure > 0, ((merit / mean) ** 2 + anchor) / (1 + anchor), 1)


def learn_rules(revision: Revision, weights: Weights, starting: dict[str, float]) -> Weights:
    """Set each rule's weight to its posterior mean, given mostly the labelled trials."""
    evidence, known = revision.evidence, revision.given != NO_LABEL
    unlabelled = ~known & ~revision.impossible()
    voice = known + unlabelled * min(0.1, UNLABELLED_VOICE / max(unlabelled.sum(), 1))
    soft = revision.probabilities()
    start = np.array([starting.get(name, 1.0) for name in evidence.rules])
    strengths = evidence.by_rule(evidence.strength) * start[:, None, None]
    multiples, offsets = np.ones(len(start)), np.zeros(evidence.n_classes)
    for _ in range(2):
        for rule in np.flatnonzero(strengths.any(axis=(1, 2))):
            multiples[rule] = 0
            logits = np.tensordot(multiples, strengths, 1) + offsets
            fits = (
                log_softmax(logits + _MULTIPLES[:, None, None] * strengths[rule], 2) * soft
            ).sum(2)
            multiples[rule] = _MULTIPLES @ _posterior(fits @ known, fits @ voice)
        predicted = softmax(np.tensordot(multiples, strengths, 1) + offsets, axis=1)[known]
        if known.any():
            # One damped Newton step.
            slope = (soft[known] - predicted).sum(axis=0) - OFFSET_PRECISION * offsets
            offsets += slope / (2 * (predicted * (1 - predicted)).sum(axis=0) + OFFSET_PRECISION)
    rules = dict(zip(evidence.rules, (start * multiples).tolist(), strict=True))
    # A group rule that stays broken after the search describes this experiment poorly.
    for name, cost in revision.violations.items():
        rules[name] = starting.get(name, 1.0) / (1 + cost / len(known))
    return replace(weights, rules=weights.rules | rules, offsets=offsets)


def _posterior(labelled_fit: np.ndarray, whole_fit: np.ndarray) -> np.ndarray:
    """Return probabilities over the multiples. Only given labels have a say in the sign."""
    posterior = np.zeros_like(_MULTIPLES)
    for side in (_MULTIPLES < 0, _MULTIPLES >= 0):
        mass = logsumexp((_LOG_PRIOR + labelled_fit)[side]) - logsumexp(_LOG_PRIOR + labelled_fit)
        posterior[side] = np.exp(mass) * softmax((_LOG_PRIOR + whole_fit)[side])
    return posterior
