"""Holding trials out, to see how well the rules and the network predict what they have not seen."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import softmax

from abl_eeg.abduction.preparation import TrainingSet
from abl_eeg.abduction.scores import Drift, correlation, size, unit
from abl_eeg.abduction.trust import Trust, class_offsets, weigh
from abl_eeg.abduction.views import Agreement
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.perception.base import ModelSpec, Perception
from abl_eeg.perception.weighed import opinions

RuleScores = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The signal rules' support, the other rules' support, and the mask of forbidden labels."""
# A network that follows its lessons this well on held-out trials counts as able to learn.
_APT = 0.5


@dataclass(frozen=True)
class Examination:
    """What held-out trials showed.

    Attributes
    ----------
    trust : Trust
    log_odds : ndarray, shape (trials, classes)
        Calibrated predictions, each made without the trial's own label.
    network : ndarray, shape (trials, classes)
        The network's part of them.
    parts : ndarray, shape (parts,)
        The factors for the network's opinions, each at unit size over the training trials.
    offsets : ndarray, shape (classes,)
    alone : dict of str to float
        By how much the "network" and the "rules" are to be sharpened when one decides alone.
    """

    trust: Trust
    log_odds: np.ndarray
    network: np.ndarray
    parts: np.ndarray
    offsets: np.ndarray
    alone: dict[str, float]


def examine(
    training: TrainingSet,
    spec: ModelSpec,
    new_model: Callable[[ModelSpec], Perception],
    *,
    ask_rules: Callable[[np.ndarray], RuleScores] | None,
    agreement: Agreement | None,
    drift: Drift,
) -> Examination:
    """For each fold, let the rules and a new network learn without its labels, and predict it.

    `ask_rules` gives the rules' scores after learning from the labels that it is passed. Without
    it, the network learns from the labelled trials only.
    """
    given, settings, n_classes = training.given, spec.settings, spec.n_classes
    folds = split(given, settings.folds)
    silence = np.zeros((len(given), n_classes))
    asked = [
        ask_rules(np.where(fold, NO_LABEL, given)) if ask_rules else (silence, silence, silence > 0)
        for fold in folds
    ]
    rules, facts = (
        sum(fold[:, None] * scores[kind] for fold, scores in zip(folds, asked, strict=True))
        for kind in (0, 1)
    )
    rules_alone = weigh(rules, silence, given, agreement=agreement, settings=settings, fixed=facts)

    known, brief = (
        given != NO_LABEL,
        replace(spec, effort=settings.examination_effort, verbose=False),
    )
    parts, lessons, weights = np.zeros((1, *silence.shape)), silence.copy(), np.zeros(len(given))
    for fold, (support, own_facts, forbidden) in zip(folds, asked, strict=True):
        impossible = forbidden.all(axis=1)
        log_odds = drift.removed(support) * rules_alone.rules / unit(rules) + own_facts
        targets = softmax(np.where(forbidden & ~impossible[:, None], -np.inf, log_odds), axis=1)
        targets[known] = np.eye(n_classes)[given[known]]
        weights = np.where(known, 1, settings.revised_weight * ~impossible * bool(ask_rules))
        parts = parts + fold[:, None] * _learn_without(
            fold, new_model(brief), training, targets, weights
        )
        lessons[fold] = targets[fold]
    shares = _part_shares(parts, lessons, weights)
    network = np.tensordot(shares, parts, 1)

    # Where no two views exist, the network and what is known of the experiment are independent.
    agreement = agreement or Agreement.between([(network, facts)])
    doubt = (
        1 - np.clip(correlation(network[weights > 0], lessons[weights > 0]) / _APT, 0, 1)
    ) * np.mean(~known)
    trust = weigh(
        rules,
        network,
        given,
        agreement=agreement,
        settings=settings,
        fixed=facts,
        aptitude=1 - doubt,
    )
    network_alone = (
        weigh(silence, network, given, agreement=agreement, settings=settings)
        if size(rules)
        else trust
    )
    factor = trust.network / unit(network)
    log_odds = trust.rules * rules / unit(rules) + factor * network + facts
    offsets = class_offsets(log_odds, given, settings)
    return Examination(
        trust=trust,
        log_odds=log_odds + offsets,
        network=factor * network,
        parts=factor * shares,
        offsets=offsets,
        alone={
            "network": network_alone.network / trust.network if trust.network else 1.0,
            "rules": rules_alone.rules / trust.rules if trust.rules else 1.0,
        },
    )


def split(given: np.ndarray, n_folds: int) -> list[np.ndarray]:
    """Return masks of folds. Each takes consecutive trials of each class, so drift cannot help."""
    fold_of, turn = np.zeros(len(given), int), 0
    for label in np.unique(given):
        members = np.flatnonzero(given == label)
        order = np.arange(len(members))
        if len(members) >= n_folds:
            fold_of[members] = order * n_folds // len(members)
        else:
            fold_of[members], turn = (turn + order) % n_folds, turn + len(members)
    return [fold_of == fold for fold in np.unique(fold_of)]


def standardisers(scores: np.ndarray, learned_from: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (parts, 1, classes) means of opinions, and their (parts,) sizes where taught."""
    means = scores.mean(axis=1, keepdims=True)
    return means, np.array([unit(part[learned_from]) for part in scores - means])


def _learn_without(
    fold: np.ndarray,
    model: Perception,
    training: TrainingSet,
    targets: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray | float:
    """Return the standardised opinions of a model that has not learned from the fold."""
    rows = ~fold & (weights > 0)
    if not rows.any():
        return 0.0
    try:
        model.fit(training.measurement[rows], targets[rows], weights[rows])
    except ValueError:
        # A user's classifier may need more trials than are left. A real fault stops the main fit.
        return 0.0
    scores = opinions(model, training.measurement)
    means, sizes = standardisers(scores, rows)
    return (scores - means) / sizes[:, None, None]


def _part_shares(parts: np.ndarray, lessons: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return shares for a model's opinions: non-negative least squares onto the held-out lessons.

    The first opinion is the steady one, and starts with a lead worth the whole training set.
    """
    roots = np.sqrt(weights)[:, None]
    lessons = roots * (lessons - 1 / lessons.shape[1])
    design = np.array([(roots * part).ravel() / (size(roots * part) or 1) for part in parts]).T
    merits, _ = nnls(design, lessons.ravel() / (size(lessons) or 1))
    merits[0] += merits.sum() + 1e-6
    shares = merits / [size(part) or 1 for part in parts]
    return shares / shares.sum()
