"""Undoing the harm of centring a session in which one class dominates."""

import numpy as np
from scipy.special import softmax

from abl_eeg.abduction.scores import unit
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.settings import Settings

# How far a dominant class's share lies between its usual one and 1.
_EXCESSES = np.array([0.3, 0.45, 0.6, 0.75])
_CLARITIES = np.linspace(0.05, 0.92, 16)[:, None, None]
# Real scores have longer tails than Gaussians, so their shape counts for only this much.
_SHAPE_WEIGHT = 0.6
# Most sessions are even, and are left alone unless the contrary is this probable.
_CONVINCING = 0.7
_EM_GAIN, _EM_PRIOR_COUNT = 2.1, 4


def lopsided_offsets(
    log_odds: np.ndarray,
    shift: np.ndarray,
    usual: np.ndarray,
    skews: np.ndarray,
    settings: Settings,
) -> np.ndarray:
    """Return the (classes,) log-odds that centring has taken from a session's scores.

    Two signs tell of a dominant class. Its score is skewed, as a mixture of two Gaussians of
    unequal weight is. And against the training session it has moved by about
    ``(share - usual share) * gap``, the gap being that between the mixture's two means.

    Parameters
    ----------
    log_odds : ndarray, shape (trials, classes)
        Measured against the session itself.
    shift : ndarray, shape (classes,)
        Their mean when measured against the training session.
    usual : ndarray, shape (classes,)
        Each class's share of the training trials.
    skews : ndarray, shape (classes,)
        The skewness of the training trials' log-odds, which some people have at even shares.
    """
    n_classes, spreads = len(usual), log_odds.std(axis=0)
    fits, offsets = [], []
    for label in np.flatnonzero(spreads > 1e-9):
        scores = (log_odds[:, label] - log_odds[:, label].mean()) / spreads[label]
        scores -= skews[label] / 6 * (np.minimum(scores**2, 6) - 1)
        share = usual[label] + np.r_[0, _EXCESSES][:, None] * (1 - usual[label])
        # Variance 1 in all, with each clarity as it would be at even shares.
        within = 1 / np.sqrt(1 + 4 * share * (1 - share) * _CLARITIES / (1 - _CLARITIES))
        gap = 2 * within * np.sqrt(_CLARITIES / (1 - _CLARITIES))
        own, others = (
            np.exp(-0.5 * ((scores - mean) / within) ** 2)
            for mean in ((1 - share) * gap, -share * gap)
        )
        shape = np.log((share * own + (1 - share) * others) / within + 0.003).sum(axis=2)
        taken = ((share - usual[label]) * gap)[..., 0]
        misfit = (shift[label] / spreads[label] - taken) / (settings.session_shift + 1e-3)
        fit = _SHAPE_WEIGHT * shape - 1.5 * np.log1p(
            misfit**2 / 2
        )  # Student's t: an electrode may have moved
        fits.append(fit[:, 1:] - np.logaddexp.reduce(fit[:, 0]))
        direction = (np.eye(n_classes)[label] - 1 / n_classes) / (1 - 1 / n_classes)
        offsets.append(spreads[label] * taken[:, 1:, None] * direction)
    if not fits or not settings.lopsided:
        return np.zeros(n_classes)
    odds = settings.lopsided / max(1 - settings.lopsided, 1e-9) / len(fits) / len(_EXCESSES)
    posterior = softmax(np.r_[0, np.ravel(fits) + np.log(odds)])
    return posterior[1:] @ np.reshape(offsets, (-1, n_classes)) * (1 - posterior[0] > _CONVINCING)


def balancing_offsets(log_odds: np.ndarray, given: np.ndarray, n_first: int) -> np.ndarray:
    """Return the (classes,) log-odds that undo what a dominant class does to a running mean.

    The centre belongs midway between the classes' means, which are found by EM from (trials,
    classes) log-odds and any `given` labels. That is weak where classes overlap, so it is averaged
    with the mean of the `n_first` trials that opened the session, when cues are usually mixed.
    """
    n_classes, known, mean = log_odds.shape[1], given != NO_LABEL, log_odds.mean(axis=0)
    shares, centre = np.full(n_classes, 1 / n_classes), mean
    for _ in range(8):
        sharpened = _EM_GAIN * (log_odds - centre) / unit(log_odds - mean)
        chances = softmax(sharpened + np.log(shares), axis=1)
        chances[known] = np.eye(n_classes)[given[known]]
        counts = chances.sum(axis=0)
        shares = (counts + _EM_PRIOR_COUNT) / (counts + _EM_PRIOR_COUNT).sum()
        class_means = chances.T @ (log_odds - mean) / (counts[:, None] + 1)
        centre = mean + (1 / n_classes - shares) @ class_means
    return -(centre + log_odds[:n_first].mean(axis=0)) / 2 if n_first else -centre
