"""How far to believe the rules and the network, given how they did on trials they had not seen.

Their scores are mixed, and the mixture is taken to be Gaussian about a mean for each class. Two
numbers then settle everything: the network's `share` of the mixture, and its `clarity`, the part of
its variance that is due to the class. With k classes, the calibrated log-odds are the standardised
mixture times ``sqrt(k * clarity) / (1 - clarity)``. Agreement between views gives a prior on the
clarity, held-out labels a likelihood for both, and the posterior is kept on a grid.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_softmax, logsumexp, ndtr, softmax

from abl_eeg.abduction.scores import size, unit
from abl_eeg.abduction.views import Agreement
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.settings import Settings

# The first stands for "nothing is decodable".
_CLARITIES = np.linspace(0, 0.96, 33) ** 1.5
_SHARES = np.linspace(0.03, 0.97, 9)
# More trials than this change nothing but the time.
_MOST_TRIALS = 2000
_QUANTILES = np.linspace(0.05, 0.95, 10)


@dataclass(frozen=True)
class Trust:
    """The outcome of weighing the evidence.

    Attributes
    ----------
    rules, network : float
        The factors that turn each one's scores, at unit size, into log-odds.
    clarity : float
        The part of the mixture's variance that is due to the class.
    accuracy, low, high : float
        The expected accuracy on new trials, and its 90% interval.
    decodable : float
        The probability that the scores carry anything of the class.
    """

    rules: float
    network: float
    clarity: float
    accuracy: float
    low: float
    high: float
    decodable: float


def weigh(
    rules: np.ndarray,
    network: np.ndarray,
    given: np.ndarray,
    *,
    agreement: Agreement | None,
    settings: Settings,
    fixed: np.ndarray | float = 0.0,
    aptitude: float = 1.0,
) -> Trust:
    """Weigh two sources by their held-out scores, each (trials, classes) and 0 where silent.

    `given` holds class indices or NO_LABEL. `fixed` log-odds count as they are. `aptitude`, from
    0 to 1, scales the share that the network is expected to deserve.
    """
    rows = np.argsort(given == NO_LABEL, kind="stable")
    rows = rows[:: -(-len(rows) // _MOST_TRIALS)]
    frequencies = _class_shares(given, rules.shape[1], settings)
    prior_odds = np.broadcast_to(fixed, rules.shape)[rows] + np.log(frequencies)
    shares = _SHARES if size(rules) and size(network) else np.array([0.0 if size(rules) else 1.0])
    rules, network, given = rules[rows] / unit(rules), network[rows] / unit(network), given[rows]
    mixtures = [(1 - share) * rules + share * network for share in shares]
    n_classes, known = rules.shape[1], np.flatnonzero(given != NO_LABEL)
    gains = np.outer([1 / unit(m) for m in mixtures], _gain(_CLARITIES, n_classes))
    # Shaped (classes, shares, clarities, trials): sums over a short last axis are slow.
    log_odds = (
        gains[..., None] * np.transpose(mixtures, (2, 0, 1))[:, :, None]
        + prior_odds.T[:, None, None]
    )
    log_chances = log_softmax(log_odds.astype(np.float32), axis=0)
    chances, errors = np.exp(log_chances), settings.label_errors

    likelihood = np.log(
        (1 - errors) * chances[given[known], :, :, known] + errors / n_classes + 1e-12
    )
    share_prior = (
        -0.5 * ((shares - aptitude * settings.network_share) / (settings.share_doubt + 1e-3)) ** 2
    )
    clarity_prior = _clarity_prior(agreement, len(known), settings)
    posterior = softmax(
        likelihood.sum(axis=0) + share_prior[:, None] + np.log(clarity_prior + 1e-300)
    )

    # Of the single points, take the one nearest to the posterior's own predictions.
    expected = np.einsum("sc,kscn->kn", posterior.astype(np.float32), chances)
    nearness = np.einsum("kn,kscn->sc", expected, log_chances)
    share, clarity = np.unravel_index(nearness[:, 1:].argmax(), (len(shares), len(_CLARITIES) - 1))
    gain, decisions = gains[share, clarity + 1], log_odds[:, share, clarity + 1].argmax(axis=0)
    accuracies = chances[decisions, :, :, np.arange(len(given))].mean(axis=0)
    low, high = np.quantile(
        accuracies.ravel(), [0.05, 0.95], weights=posterior.ravel(), method="inverted_cdf"
    )
    accuracy = float((posterior * accuracies).sum())
    return Trust(
        rules=float(gain * (1 - shares[share])),
        network=float(gain * shares[share]),
        clarity=float(_CLARITIES[clarity + 1]),
        accuracy=accuracy,
        low=min(float(low), accuracy),
        high=max(float(high), accuracy),
        decodable=float(1 - posterior[:, 0].sum()),
    )


def in_new_session(
    trust: Trust, before: Agreement, now: Agreement, n_classes: int, settings: Settings
) -> Trust:
    """Return the trust for a session whose views agree better or worse than the training trials'.

    What makes a person's views agree besides the class is taken to stay, so the change is one of
    clarity: ``now - before = (new clarity - old clarity) / slope``. The slope is the `view_gain`,
    or steeper where the views miss much of what the decoder reads.
    """
    curve, error = _accuracies(n_classes), np.hypot(before.error, now.error)
    low, middle, high = np.interp([trust.low, trust.accuracy, trust.high], curve, _CLARITIES)
    old = np.interp(_QUANTILES, [0.05, 0.5, 0.95], [low, middle, high])[:, None]
    # Student's t: most days are like the last, and a few are not at all.
    prior = np.gradient(_CLARITIES) / (1 + ((_CLARITIES - old) / settings.session_change) ** 2) ** 2
    prior[:, 0] = settings.session_lost * prior[:, 1:].sum(axis=1)
    slope = np.maximum(settings.view_gain, old / max(before.correlation, before.error))
    misfit = (now.correlation - before.correlation - (_CLARITIES - old) / slope) / error
    log_prior = np.log(prior / prior.sum(axis=1, keepdims=True) + 1e-300)
    posterior = softmax(log_prior - misfit**2 / 2).sum(axis=0)
    accuracy = float(posterior @ curve)
    low, high = np.quantile(curve, [0.05, 0.95], weights=posterior, method="inverted_cdf")
    shift = np.interp(accuracy, curve, _CLARITIES) - middle
    clarity = float(np.clip(trust.clarity + shift, _CLARITIES[1], _CLARITIES[-1]))
    factor = float(_gain(clarity, n_classes) / _gain(trust.clarity, n_classes))
    return replace(
        trust,
        rules=factor * trust.rules,
        network=factor * trust.network,
        clarity=clarity,
        accuracy=accuracy,
        low=min(float(low), accuracy),
        high=max(float(high), accuracy),
        decodable=float(trust.decodable * (1 - posterior[0])),
    )


def _gain(clarity: np.ndarray | float, n_classes: int) -> np.ndarray:
    return np.sqrt(n_classes * clarity) / (1 - clarity)


def _accuracies(n_classes: int) -> np.ndarray:
    """Return the accuracy at each clarity: the chance that the true class scores highest."""
    noise, weights = np.polynomial.hermite_e.hermegauss(32)
    lead = np.sqrt(n_classes * _CLARITIES / (1 - _CLARITIES))
    return ndtr(lead[:, None] + noise) ** (n_classes - 1) @ weights / weights.sum()


def _clarity_prior(agreement: Agreement | None, n_labels: int, settings: Settings) -> np.ndarray:
    """Return probabilities over the clarities, before any label is heard.

    The views' correlation is ``c + (1 - c) * nuisance`` with ``c = clarity / (gain * steady)``.
    With labels the network can find what the rules do not read, and then the views say nothing.
    """
    prior = np.full(len(_CLARITIES), (1 - settings.nothing_decodable) / (len(_CLARITIES) - 1))
    prior[0] = settings.nothing_decodable
    if agreement is None:
        return prior
    nuisances = np.linspace(0, 3, 16)
    of_class = _CLARITIES[:, None] / (settings.view_gain * max(agreement.steady, 0.05))
    expected = np.minimum(of_class + (1 - of_class) * nuisances * settings.view_nuisance, 0.99)
    error = np.hypot(agreement.error, of_class / 4)
    misfit = (
        np.arctanh(np.clip(agreement.correlation, -0.99, 0.99)) - np.arctanh(expected)
    ) / error
    log_likelihood = logsumexp(-0.5 * (misfit**2 + nuisances**2) - np.log(error), axis=1)
    by_views = softmax(np.log(prior + 1e-300) + log_likelihood)
    beside_the_views = 0.5 * n_labels / (n_labels + 10)
    return (1 - beside_the_views) * by_views + beside_the_views * prior


def _class_shares(given: np.ndarray, n_classes: int, settings: Settings) -> np.ndarray:
    """A few labels may have been picked unevenly; all of them show the classes' true shares."""
    counts = np.bincount(given[given != NO_LABEL], minlength=n_classes)
    counts = counts + 2 + settings.offset_precision * np.mean(given == NO_LABEL)
    return counts / counts.sum()


def class_offsets(
    given: np.ndarray, n_classes: int, trust: Trust, settings: Settings
) -> np.ndarray:
    """Return the (classes,) log-odds for uneven classes: ``log(share) + gap * share``, centred.

    The first term is their prior. The second gives back what centring took from the commoner
    class, the `gap` between the classes' mean log-odds being ``k * clarity / (1 - clarity)``.
    """
    shares = _class_shares(given, n_classes, settings)
    offsets = np.log(shares) + n_classes * trust.clarity / (1 - trust.clarity) * shares
    return (offsets - offsets.mean()).round(12)
