"""The class prior, and the correction for centring a session whose classes are uneven."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln, logit, softmax

from abl_eeg.calibration.discriminant import (
    class_distance,
    joint_log_density,
    mixture_log_likelihood,
)
from abl_eeg.calibration.scores import contrast_std, skewness
from abl_eeg.data.labels import NO_LABEL

_UNUSUAL = 0.2  # the prior probability that the labels' shares are not the usual ones
# Most sessions are even, and are left alone unless the contrary has this posterior probability.
_CONVINCING = 0.85
# How far a dominant class's share may lie from its usual one towards 1.
_EXCESSES = np.array([0.3, 0.5, 0.7])


class MeanShift(NamedTuple):
    """How far the mean scores lie from those of trials whose classes had the usual shares.

    `error` is the size of the part that has other causes, in standard deviations of the scores.
    """

    mean: np.ndarray
    error: float


def estimate_class_prior(labels: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return the posterior mean of the (classes,) shares, under a spike-and-slab prior.

    The shares are either the `usual` ones, or come from a Dirichlet distribution about them, whose
    posterior mean is ``(counts + a) / sum(counts + a)``. A few labels may have been picked
    unevenly, so a grows with the part of the trials that has no label.
    """
    counts = np.bincount(labels[labels != NO_LABEL], minlength=len(usual))
    alpha = (2 + 30 * np.mean(labels == NO_LABEL)) * len(usual) * usual
    slab = (
        np.sum(gammaln(counts + alpha) - gammaln(alpha))
        - gammaln(np.sum(counts + alpha))
        + gammaln(alpha.sum())
    )
    unusual = expit(logit(_UNUSUAL) + slab - counts @ np.log(usual))
    return (1 - unusual) * usual + unusual * (counts + alpha) / np.sum(counts + alpha)


def prior_offsets(class_prior: np.ndarray) -> np.ndarray:
    """Return the logarithm of the class prior, centred over the classes."""
    return np.log(class_prior) - np.log(class_prior).mean()


def centring_offsets(
    logits: np.ndarray, class_prior: np.ndarray, separability: np.ndarray
) -> np.ndarray:
    """Return the (classes,) offsets that move 0 from the mean logit to midway between the classes.

    In the discriminant model the session's mean lies ``g * (shares - 1 / K)`` from there, where g
    is the distance between the classes.

    Parameters
    ----------
    logits : ndarray, shape (trials, classes)
    class_prior : ndarray, shape (classes,)
    separability : ndarray, shape (separabilities,)
        Its posterior.
    """
    distance = (
        contrast_std(logits - logits.mean(axis=0)) * separability @ class_distance(class_prior)
    )
    return distance * (class_prior - 1 / len(class_prior))


def label_shift_offsets(
    logits: np.ndarray,
    class_prior: np.ndarray,
    separability: np.ndarray,
    probability: float,
    moved: MeanShift | None = None,
    usual_skew: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Estimate label shift without labels, and return the (classes,) offsets that undo it.

    A class's share is the mixing proportion of a Gaussian mixture of its logit, against the rest.
    Saerens, Latinne and Decaestecker (2002) maximise that likelihood by EM. Here the share is
    integrated over a grid that includes no shift at all. An excess of a class skews its logit, and
    moves the mean by ``g * excess``, which centring the session then takes from every trial.

    Parameters
    ----------
    logits : ndarray, shape (trials, classes)
    class_prior : ndarray, shape (classes,)
    separability : ndarray, shape (separabilities,)
        Its posterior.
    probability : float
        The prior probability that one class is in excess.
    moved : MeanShift, optional
    usual_skew : ndarray, shape (classes,), optional
        The logits' skewness in an earlier session. As much of it as they have now is no sign.
    """
    n_classes = len(class_prior)
    stds = logits.std(axis=0)
    z = (logits - logits.mean(axis=0)) / (stds + 1e-9)
    present = skewness(logits)
    habitual = np.clip(usual_skew, np.minimum(present, 0), np.maximum(present, 0))
    z -= habitual / 6 * (np.minimum(z**2, 6) - 1)
    log_prior = np.log(separability + 1e-300)
    odds = probability / (1 - probability) / n_classes / len(_EXCESSES)
    log_odds = [np.zeros(1)]
    offsets = [np.zeros((1, n_classes))]
    for label in np.flatnonzero(stds > 1e-9):
        usual = class_prior[label]
        fits = []
        shifts = []
        for share in usual + (1 - usual) * np.r_[0, _EXCESSES]:
            pair = np.array([share, 1 - share])
            against_rest = np.outer(z[:, label], [1, -1])
            densities = joint_log_density(against_rest, pair)
            fit = log_prior + mixture_log_likelihood(densities).sum(axis=1)
            shifts.append(np.sqrt(2) * class_distance(pair) * (share - usual))
            if moved is not None:  # Student's t, since an electrode may have moved too
                misfit = (moved.mean[label] / stds[label] - shifts[-1]) / moved.error
                fit -= 1.5 * np.log1p(misfit**2 / 2)
            fits.append(fit)
        log_odds.append(np.log(odds) + np.ravel(fits[1:]) - np.logaddexp.reduce(fits[0]))
        direction = (n_classes * np.eye(n_classes)[label] - 1) / (n_classes - 1)
        offsets.append(np.outer(shifts[1:], stds[label] * direction))
    posterior = softmax(np.concatenate(log_odds))
    if 1 - posterior[0] <= _CONVINCING:
        return np.zeros(n_classes)
    return posterior @ np.concatenate(offsets)
