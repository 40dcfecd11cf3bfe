"""Which given labels are wrong, under a model of uniform label noise."""

import numpy as np
from scipy.special import softmax

from abl_eeg.calibration.discriminant import joint_log_density, mixture_log_likelihood

_ERROR_RATES = np.geomspace(0.002, 0.35, 24)


def true_class_probabilities(logits: np.ndarray, labels: np.ndarray, expected: float) -> np.ndarray:
    """Return the posterior of each trial's true class, given its scores and its noisy label.

    By Bayes' rule in the linear discriminant model, with a rate e of wrong labels::

        p(class | z, label) ∝ p(class | z) * (1 - e if class == label else e / (K - 1))

    Wrong labels and a weak signal both cause disagreement, but only a strong signal has scores
    that fall into clusters. So e and the separability are both integrated out.

    Parameters
    ----------
    logits : ndarray, shape (trials, classes)
        Out of sample.
    labels : ndarray of int, shape (trials,)
    expected : float
        The scale of the long-tailed prior on e: most sheets are right, and a few are far out.

    Returns
    -------
    ndarray, shape (trials, classes)
    """
    if not len(labels):
        return logits
    n_classes = logits.shape[1]
    is_given = (np.arange(n_classes)[:, None] == labels)[:, None]
    shares = (is_given.sum(axis=(1, 2)) + 1) / (len(labels) + n_classes)
    densities = joint_log_density(logits - logits.mean(axis=1, keepdims=True), shares)
    rates = _ERROR_RATES[:, None, None, None]
    joint = softmax(densities, axis=0) * np.where(is_given, 1 - rates, rates / (n_classes - 1))
    evidence = joint.sum(axis=1)
    log_prior = np.log(_ERROR_RATES) - 3 * np.log1p(_ERROR_RATES / (expected + 1e-9))
    fits = (np.log(evidence) + mixture_log_likelihood(densities)).sum(axis=2)
    return np.einsum("es,eksn->nk", softmax(fits + log_prior[:, None]), joint / evidence[:, None])
