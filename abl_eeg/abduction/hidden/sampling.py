"""Learning from hidden values without labels, by stochastic expectation-maximisation.

Each chain draws a value for every part, and a linear model learns from the labels that those
imply. It scores each part by what the other parts show. Learning from the likeliest values instead
would confirm them, even in noise. Chains that disagree make the result unsure, as it should be.

References
----------
Kindermans, Schreuder, Schrauwen, Müller and Tangermann (2014), PLoS ONE 9, e102504, for
expectation-maximisation over a speller's symbols.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from abl_eeg.abduction.hidden.inference import Inference
from abl_eeg.calibration.discriminant import SEPARABILITIES, class_distance
from abl_eeg.calibration.prediction import Scores
from abl_eeg.calibration.scores import contrast_std, rms_norm, standardised
from abl_eeg.calibration.stacking import candidate_weights
from abl_eeg.perception.base import Rescoring

TEMPERING = 0.75
"""The trials of a part are not quite independent, so their signals count for this much."""

# A weak response is found by few of many cheap chains. The best of them go on.
_SEARCH_CHAINS = 32
_SEARCH_SWEEPS = 10
_SEARCH_SEPARABILITY = 0.18
_CHAINS = 8
# Choosing the best chains overstates their evidence, so their first sweeps are not kept.
_BURN_IN = 2
_KEPT_SWEEPS = 6


@dataclass(frozen=True)
class Sample:
    """What the chains show, after their burn-in.

    Attributes
    ----------
    sources : dict of str to ndarray, shape (trials, classes)
        Each source's held-out scores.
    relative_weights : dict of str to float
    separability : ndarray, shape (separabilities,)
        Its posterior.
    values : ndarray, shape (parts, values)
        Their probabilities, without words.
    blind_values : ndarray, shape (parts, values)
        The same without each part's own given labels.
    labels : ndarray of int, shape (trials,)
        One draw.
    """

    sources: dict[str, np.ndarray]
    relative_weights: dict[str, float]
    separability: np.ndarray
    values: np.ndarray
    blind_values: np.ndarray
    labels: np.ndarray


@dataclass(frozen=True)
class Sampler:
    """Draws values, labels, stacking weights and separabilities in turn.

    Attributes
    ----------
    inference, blind : Inference
        With the given labels, and without.
    class_prior : ndarray, shape (classes,)
    separability_prior : ndarray, shape (separabilities,)
    sample_weight : ndarray, shape (trials,)
    with_words : callable
        From (parts, values) probabilities to those that follow with the word lists.
    rng : numpy.random.Generator
    """

    inference: Inference
    blind: Inference
    class_prior: np.ndarray
    separability_prior: np.ndarray
    sample_weight: np.ndarray
    with_words: Callable[[np.ndarray], np.ndarray]
    rng: np.random.Generator

    def run(
        self, scores: Scores, prior_weights: dict[str, float], learners: Mapping[str, Rescoring]
    ) -> Sample:
        """Run the chains from some held-out scores. The `learners` replace theirs at each sweep."""
        names = list(scores.sources)
        is_active = [name in learners or rms_norm(scores.sources[name]) > 0 for name in names]
        prior_mean = np.array([prior_weights[name] for name in names])
        prior_mean = np.where(is_active, prior_mean, 0) if prior_mean @ is_active else prior_mean
        candidates, weight_prior = candidate_weights(prior_mean)
        start = _standardised(np.array(list(scores.sources.values())))
        by_place = {names.index(name): rescore for name, rescore in learners.items()}
        sources = self._search(start, scores.fixed, prior_mean, by_place)
        weights = np.tile(prior_mean / prior_mean.sum(), (_CHAINS, 1))

        kept = []
        for sweep in range(_BURN_IN + _KEPT_SWEEPS):
            mixtures = _standardised(np.einsum("cs,cstk->ctk", weights, sources))
            log_likelihood = self._log_likelihood(mixtures, scores.fixed, self._gaussian)
            separability, values = self._posterior(log_likelihood)
            if sweep == 0:  # the words are slow, so they are consulted once, for all chains
                by_words = self.with_words(values.mean(axis=0)) / (values.mean(axis=0) + 1e-300)
            drawn = log_likelihood[..., np.arange(_CHAINS), self._draw(separability)]
            if sweep >= _BURN_IN:
                blind = np.moveaxis(self.blind.values(drawn), 2, 0)
                means = sources, weights, separability, values, blind
                kept.append([each.mean(axis=0) for each in means])

            labels = self._draw_labels(drawn, values * by_words)
            _rescore(sources, by_place, labels)
            fits = self._weight_evidence(candidates, sources, labels)
            weights = candidates[self._draw(weight_prior * softmax(fits, axis=1))]

        sources, weights, separability, values, blind = (
            np.mean(each, axis=0) for each in zip(*kept, strict=True)
        )
        values /= values.sum(axis=1, keepdims=True)
        learned = {name: standardised(sources[names.index(name)]) for name in learners}
        relative = dict(zip(names, weights.tolist(), strict=True))
        return Sample(scores.sources | learned, relative, separability, values, blind, labels[0])

    def _search(
        self,
        start: np.ndarray,
        fixed: np.ndarray,
        weights: np.ndarray,
        learners: Mapping[int, Rescoring],
    ) -> np.ndarray:
        """Return the (chains, sources, trials, classes) scores that some values explain best.

        The weights and the separability stay fixed meanwhile, which saves most of the time.
        """
        if not learners:
            return np.tile(start, (_CHAINS, 1, 1, 1))
        sources = np.tile(start, (_SEARCH_CHAINS, 1, 1, 1))
        gaussian = self._gaussian[:, [np.searchsorted(SEPARABILITIES, _SEARCH_SEPARABILITY)]]

        def log_likelihood() -> np.ndarray:
            mixtures = _standardised(np.einsum("s,cstk->ctk", weights, sources))
            return self._log_likelihood(mixtures, fixed, gaussian)[..., 0]

        for _ in range(_SEARCH_SWEEPS):
            present = log_likelihood()
            values = np.moveaxis(self.inference.values(present), 2, 0)
            _rescore(sources, learners, self._draw_labels(present, values))
        evidence = logsumexp(self.inference.joint(log_likelihood())[0], axis=1).sum(axis=0)
        return sources[np.argsort(-evidence)[:_CHAINS]]

    @cached_property
    def _directions(self) -> np.ndarray:
        """Where each class lies from the mean, shape (classes, classes). See `class_distance`."""
        return np.eye(len(self.class_prior)) - self.class_prior

    @cached_property
    def _gaussian(self) -> np.ndarray:
        """The (4, separabilities) factors of the log density of a score z in a class's direction d.

        They are those of ``|z|²``, ``z @ d``, ``|d|²`` and 1.
        """
        n_contrasts = len(self.class_prior) - 1
        distance = class_distance(self.class_prior)
        variance = 1 - distance**2 * (1 - self.class_prior @ self.class_prior) / n_contrasts
        squares = np.array([np.ones(len(distance)), -2 * distance, distance**2]) / variance
        return -TEMPERING / 2 * np.vstack([squares, n_contrasts * np.log(variance)])

    def _log_likelihood(
        self, mixtures: np.ndarray, fixed: np.ndarray, gaussian: np.ndarray
    ) -> np.ndarray:
        """Return ``log p(z | class)``, shape (trials, classes, chains, separabilities)."""
        z = np.moveaxis(mixtures, 0, 2)
        lengths = np.square(z).sum(axis=1, keepdims=True)
        spans = np.square(self._directions).sum(axis=1)[:, None]
        terms = np.stack(np.broadcast_arrays(lengths, self._directions @ z, spans, 1), axis=3)
        terms *= self.sample_weight[:, None, None, None]
        if not mixtures.any():  # which is no sign that the classes lie close together
            terms[:] = 0
        fits = terms.reshape(-1, 4).astype(np.float32) @ gaussian.astype(np.float32)
        return fits.reshape(*z.shape, -1) + fixed.astype(np.float32)[..., None, None]

    def _posterior(self, log_likelihood: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return (chains, separabilities) and (chains, parts, values) probabilities."""
        joint, outside = self.inference.joint(log_likelihood.reshape(*log_likelihood.shape[:2], -1))
        most = joint.max(axis=1, keepdims=True)
        values = np.exp(joint - most)
        sums = values.sum(axis=1, keepdims=True)
        evidence = ((np.log(sums) + most).sum(axis=(0, 1)) + outside).reshape(_CHAINS, -1)
        separability = softmax(evidence + np.log(self.separability_prior + 1e-300), axis=1)
        values = (values / sums).reshape(*joint.shape[:2], _CHAINS, -1)
        return separability, np.einsum("cg,pvcg->cpv", separability, values)

    def _draw_labels(self, log_likelihood: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return (chains, trials) class indices, for a draw of each chain's values."""
        chosen = self._draw(values).T[:, None] == np.arange(values.shape[2])[:, None]
        return self._draw(np.moveaxis(self.inference.labels(log_likelihood, chosen), 2, 0))

    def _weight_evidence(
        self, candidates: np.ndarray, sources: np.ndarray, labels: np.ndarray
    ) -> np.ndarray:
        """Return how well each mixture of the sources fits the labels: (chains, candidates)."""
        directions = self._directions[labels].reshape(_CHAINS, -1)
        counts = self.sample_weight.repeat(len(self.class_prior))
        flat = sources.reshape(_CHAINS, sources.shape[1], -1)
        squares = np.einsum("ws,csr,wr->cw", candidates, flat * counts @ flat.mT, candidates)
        count = self.sample_weight.sum()
        lengths = count * (len(self.class_prior) - 1)
        products = (flat @ (counts * directions)[..., None])[..., 0] @ candidates.T
        products *= np.sqrt(lengths / (squares + 1e-12))
        spans = (np.square(directions) @ counts)[:, None]
        fits = np.stack(np.broadcast_arrays(lengths, products, spans, count), 2) @ self._gaussian
        return np.asarray(logsumexp(fits, axis=2, b=self.separability_prior))

    def _draw(self, probabilities: np.ndarray) -> np.ndarray:
        """Draw a position along the last axis, in proportion."""
        sums = probabilities.cumsum(axis=-1)
        marks = self.rng.random((*sums.shape[:-1], 1)) * sums[..., -1:]
        return np.asarray((sums <= marks).sum(axis=-1))


def _rescore(sources: np.ndarray, learners: Mapping[int, Rescoring], labels: np.ndarray) -> None:
    """Replace each learner's scores among the chains' `sources`, by its place there."""
    for place, rescore in learners.items():
        sources[:, place] = _standardised(rescore(labels))


def _standardised(scores: np.ndarray) -> np.ndarray:
    """Centre (..., trials, classes) scores on their trials, and give them a variance of 1."""
    centred = scores - scores.mean(axis=-2, keepdims=True)
    return centred / contrast_std(centred)[..., None, None]
