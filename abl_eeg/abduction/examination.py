"""Holding trials out, to see how well the rules and the network predict what they have not seen."""

from collections.abc import Callable, Sequence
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
from abl_eeg.settings import Settings

RuleScores = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The signal rules' support, the other rules' support, and the mask of forbidden labels."""
# The least correlation with its lessons, on held-out trials, that shows a network to have learned.
_LEAST_APT = 0.25
# A network taught by the rules alone gets at most this much of its usual share.
_PUPIL_SHARE = 0.8
# With this many labels, departing from the rules counts half as much against it: they may be wrong.
_LABELS_TO_CHECK = 3
# A class that is absent for more labelled trials than this has come to the end of a run.
_RUN_GAP = 10


@dataclass(frozen=True)
class Examination:
    """What held-out trials showed.

    Attributes
    ----------
    trust : Trust
    agreement : Agreement or None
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
    agreement: Agreement | None
    log_odds: np.ndarray
    network: np.ndarray
    parts: np.ndarray
    offsets: np.ndarray
    alone: dict[str, float]


@dataclass(frozen=True)
class HeldOut:
    """What each source said of trials before it had learned from them.

    Attributes
    ----------
    rules, facts : ndarray, shape (trials, classes)
        The support of the rules that read the signal, and of the others.
    parts : ndarray, shape (parts, trials, classes)
        The network's opinions, each at unit size over the trials that it had learned from.
    given : ndarray of int, shape (trials,)
    """

    rules: np.ndarray
    facts: np.ndarray
    parts: np.ndarray
    given: np.ndarray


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
    folds, known = split(given, settings.folds), given != NO_LABEL
    silence = np.zeros((len(given), n_classes))
    asked = [
        ask_rules(np.where(fold, NO_LABEL, given)) if ask_rules else (silence, silence, silence > 0)
        for fold in folds
    ]
    rules, facts = silence.copy(), silence.copy()
    for fold, (support, own_facts, _) in zip(folds, asked, strict=True):
        rules[fold], facts[fold] = support[fold], own_facts[fold]
    say = weigh(rules, silence, given, agreement=agreement, settings=settings, fixed=facts).rules

    brief = replace(spec, effort=settings.examination_effort, verbose=False)
    parts, lessons, weights = silence[None], silence.copy(), np.zeros(len(given))
    for fold, (support, own_facts, forbidden) in zip(folds, asked, strict=True):
        impossible = np.asarray(forbidden.all(axis=1))
        log_odds = settings.sharpening * (drift.removed(support) * say / unit(rules) + own_facts)
        targets = softmax(np.where(forbidden & ~impossible[:, None], -np.inf, log_odds), axis=1)
        targets[known] = np.eye(n_classes)[given[known]]
        weights = np.where(known, 1, settings.revised_weight * ~impossible * bool(ask_rules))
        answers = _learn_without(fold, new_model(brief), training, targets, weights)
        parts, lessons[fold] = parts + fold[:, None] * answers, targets[fold]
    held_out = HeldOut(rules, facts, parts, given)
    return verdict(held_out, lessons, weights, agreement=agreement, settings=settings)


def verdict(
    held_out: HeldOut,
    lessons: np.ndarray,
    weights: np.ndarray,
    *,
    agreement: Agreement | None,
    settings: Settings,
    lead: Sequence[float] = (1.0,),
    earlier: HeldOut | None = None,
) -> Examination:
    """Set each source's say by its held-out scores.

    `lessons` and `weights` are the (trials, classes) targets that the network was to learn, and
    their weights. `lead` holds the shares that its first opinions are expected to deserve.
    `earlier` scores, at unit size and of one part, count as further trials.
    """
    rules, facts, given = held_out.rules / unit(held_out.rules), held_out.facts, held_out.given
    shares = _part_shares(held_out.parts, lessons, weights, lead)
    mixture = np.tensordot(shares, held_out.parts, 1)
    network, taught = mixture / unit(mixture), weights > 0
    # Where no two views exist, the network and what is known of the experiment are independent.
    agreement = agreement or Agreement.between([(network, facts)])
    pooled = HeldOut(rules, facts, network[None], given)
    pooled = pooled if earlier is None else joined(earlier, pooled)

    def trust_in(use_rules: bool, use_network: bool, aptitude: float = 1.0) -> Trust:
        return weigh(
            pooled.rules * use_rules,
            pooled.parts[0] * use_network,
            pooled.given,
            agreement=agreement,
            settings=settings,
            fixed=pooled.facts * use_rules,
            aptitude=aptitude,
        )

    by_rules, alone = trust_in(True, False), {}
    # A network that had found the class would follow its lessons as closely as they follow that.
    apt = max(np.sqrt(by_rules.clarity), _LEAST_APT)
    learned = np.clip(correlation(network[taught], lessons[taught]) / apt, 0, 1) ** 2
    unchecked = np.mean(given == NO_LABEL) * (earlier is None)
    unchecked *= _LABELS_TO_CHECK / (_LABELS_TO_CHECK + np.sum(given != NO_LABEL))
    trust = trust_in(True, True, 1 - unchecked * (1 - _PUPIL_SHARE * learned))
    if trust.rules and trust.network:
        alone["network"] = trust_in(False, True).network / trust.network
        alone["rules"] = by_rules.rules / trust.rules
    log_odds = trust.rules * rules + trust.network * network + facts
    offsets = class_offsets(given, rules.shape[1], trust, settings)
    return Examination(
        trust=trust,
        agreement=agreement,
        log_odds=log_odds + offsets,
        network=trust.network * network,
        parts=trust.network * shares / unit(mixture),
        offsets=offsets,
        alone=alone,
    )


def joined(first: HeldOut, second: HeldOut, kept: np.ndarray | slice = slice(None)) -> HeldOut:
    """Return the trials of both, or the rows `kept`. An opinion that one lacks is silent there."""
    count = max(len(first.parts), len(second.parts))
    parts = [np.pad(h.parts, [(0, count - len(h.parts)), (0, 0), (0, 0)]) for h in (first, second)]
    return HeldOut(
        rules=np.r_[first.rules, second.rules][kept],
        facts=np.r_[first.facts, second.facts][kept],
        parts=np.concatenate(parts, axis=1)[:, kept],
        given=np.r_[first.given, second.given][kept],
    )


def split(given: np.ndarray, n_folds: int) -> list[np.ndarray]:
    """Return masks of folds. Each takes consecutive trials of each class, so drift cannot help.

    Where runs hold only some of the classes, a class is cut between its runs, or a model would be
    credited for recognising the run.
    """
    fold_of, turn, known = np.zeros(len(given), int), 0, given != NO_LABEL
    in_runs = _come_in_runs(given[known])
    for label in np.unique(given):
        members = np.flatnonzero(given == label)
        order = np.arange(len(members))
        runs = np.r_[0, np.cumsum(np.diff(np.cumsum(known)[members]) > _RUN_GAP)]
        if in_runs and label != NO_LABEL and runs[-1]:
            fold_of[members] = runs * n_folds // (runs[-1] + 1)
        elif len(members) >= n_folds:
            fold_of[members] = order * n_folds // len(members)
        else:
            fold_of[members], turn = (turn + order) % n_folds, turn + len(members)
    return [fold_of == fold for fold in np.unique(fold_of)]


def _come_in_runs(labels: np.ndarray) -> bool:
    """Tell whether labels 2 to 6 places apart are alike more often than chance, by 4 sigma."""
    alike = np.concatenate([labels[lag:] == labels[:-lag] for lag in range(2, 7)])
    if not len(alike):
        return False
    chance = np.square(np.bincount(labels) / len(labels)).sum()
    return bool(alike.mean() - chance > 4 * np.sqrt(chance * (1 - chance) / len(alike)))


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


def _part_shares(
    parts: np.ndarray, lessons: np.ndarray, weights: np.ndarray, lead: Sequence[float]
) -> np.ndarray:
    """Return shares for a model's opinions: half by `lead`, and half by their merits.

    The merits come from non-negative least squares onto the held-out lessons.
    """
    roots = np.sqrt(weights)[:, None]
    lessons = roots * (lessons - 1 / lessons.shape[1])
    design = np.array([(roots * part).ravel() / (size(roots * part) or 1) for part in parts]).T
    merits, _ = nnls(design, lessons.ravel() / (size(lessons) or 1))
    merits[: len(lead)] += (merits.sum() + 1e-6) * np.array(lead[: len(parts)])
    shares = merits / [size(part) or 1 for part in parts]
    return shares / (shares.sum() or 1)
