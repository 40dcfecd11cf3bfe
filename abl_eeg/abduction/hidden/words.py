"""Words as a prior over sequences of values: forward-backward over a trie."""

import unicodedata
from collections import defaultdict
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from abl_eeg.rules.hidden_values import Implications
from abl_eeg.rules.sources import Source
from abl_eeg.rules.word_lists import word_counts

SEPARATOR = "_"

# The probabilities of what follows a separator: a word of the list, any other, or a separator.
_LISTED, _UNLISTED, _EMPTY = 0.945, 0.05, 0.005
# After each letter a word ends with this probability, unless counts say how long words are.
_ENDS = 0.2
# A run that has ended stopped within a word with this probability at each letter.
_UNFINISHED = 0.03
# The letters of an unlisted word follow the list's pairs of letters this far, and else are any.
_PAIRS = 0.7
# States less probable than this are dropped, which saves most of the time.
_NEGLIGIBLE = 1e-14
# The most states that are held for a whole run. Only a long run of noise has more.
_MOST_STATES = 30_000_000
_START = 0


class Words:
    """A Markov chain over symbols, whose states are the beginnings of words.

    The states are the start of a word, each last letter of an unlisted word, and the trie's nodes.

    Parameters
    ----------
    spellings : ndarray of int, shape (words, letters)
        The words' values in lexical order, each followed by at least one -1.
    weights : ndarray, shape (words,)
    n_values : int
    separator : int
        Its value, or `n_values` if there is none.
    """

    def __init__(
        self, spellings: np.ndarray, weights: np.ndarray, n_values: int, separator: int
    ) -> None:
        self.n_words = len(spellings)
        first_node = 1 + n_values
        parents, letters, last_nodes, masses = _trie(spellings, weights / weights.sum(), first_node)
        nodes = first_node + np.arange(len(parents))
        mass_of = np.r_[1 / _LISTED, np.ones(n_values), masses]
        self._emits = np.r_[separator, np.arange(n_values), letters]
        self._ends = np.bincount(last_nodes, weights / weights.sum(), len(mass_of)) / mass_of
        self._ends[:first_node] = _ENDS

        onward = _letter_pairs(spellings, n_values, separator) * (1 - _ENDS)
        onward[_START] *= _UNLISTED / (1 - _ENDS)
        to_start = np.r_[_EMPTY, self._ends[1:]]
        sources, targets = np.indices(onward.shape).reshape(2, -1)
        ending = np.flatnonzero(to_start)
        self._transitions = sparse.csr_array(
            (
                np.r_[onward.ravel(), masses / mass_of[parents], to_start[ending]],
                (np.r_[sources, parents, ending], np.r_[1 + targets, nodes, 0 * ending]),
            ),
            shape=(len(mass_of),) * 2,
        )

    def posterior(self, likelihoods: np.ndarray, *, is_open: bool) -> np.ndarray:
        """Return the marginals of a run, given (symbols, values) likelihoods.

        A run that `is_open` may go on, so its last word is as likely to be unfinished.
        """
        emissions = np.c_[likelihoods, np.zeros(len(likelihoods))]
        most = _MOST_STATES // len(emissions)
        forward = []
        states = np.array([_START])
        beliefs = np.ones(1)
        for emission in emissions:
            reached = sparse.csr_array(beliefs[None]) @ self._transitions[states]
            beliefs = reached.data * emission[self._emits[reached.indices]]
            beliefs /= beliefs.sum()
            kept = np.flatnonzero(beliefs > _NEGLIGIBLE)
            if len(kept) > most:
                kept = np.argpartition(beliefs, -most)[-most:]
            forward.append((states, reached.indices[kept], beliefs[kept]))
            _, states, beliefs = forward[-1]

        marginals = []
        backward = np.ones(len(states)) if is_open else self._ends[states] + _UNFINISHED
        for emission, (before, states, beliefs) in zip(emissions[::-1], forward[::-1], strict=True):
            marginals.append(np.bincount(self._emits[states], beliefs * backward, len(emission)))
            later = np.zeros(len(self._emits))
            later[states] = backward * emission[self._emits[states]]
            backward = self._transitions[before] @ later
            backward /= backward.max()
        found = np.array(marginals[::-1])[:, :-1]
        return found / found.sum(axis=1, keepdims=True)


def with_words(
    probabilities: np.ndarray,
    found: Implications,
    sources: list[Source],
    before: np.ndarray | None = None,
    *,
    is_open: bool,
) -> np.ndarray:
    """Return (parts, values) probabilities, given that the values of each run form words.

    `before` holds such probabilities for parts that came earlier in the first run. With `is_open`,
    the last run has not ended.
    """
    runs = defaultdict(list)
    for number, part in enumerate(found.parts):
        runs[part.name, part.run].append(number)
    worded = probabilities.copy()
    for (name, run), parts in runs.items():
        n_values = len(found.values[name])
        if words := words_over(found.values[name], sources):
            own = probabilities[parts]
            if before is not None and parts[0] == 0:
                own = np.r_[before, own]
            goes_on = is_open and run == found.parts[-1].run
            marginals = words.posterior(own[:, :n_values], is_open=goes_on)
            worded[parts, :n_values] = marginals[-len(parts) :]
    return worded


def words_over(values: list[Any], sources: list[Source]) -> Words | None:
    """Return the chain of the word lists among some sources, if these values spell any word."""
    lists = tuple(source for source in sources if source.is_word_list)
    return _words(tuple(str(value).upper() for value in values), lists) if lists else None


@lru_cache(maxsize=4)
def _words(symbols: tuple[str, ...], lists: tuple[Source, ...]) -> Words | None:
    """Each list has the same weight. Words that the symbols cannot spell are left out."""
    spelled = [_spelled(counts, symbols) for counts in word_counts(lists)]
    weights = np.concatenate([own for _, own in spelled])
    if not len(weights):
        return None
    width = max(spellings.shape[1] for spellings, _ in spelled)
    spellings = np.full((len(weights), width + 1), -1)
    first = 0
    for own, _ in spelled:
        spellings[first : first + len(own), : own.shape[1]] = own
        first += len(own)
    order = np.lexsort(spellings.T[::-1].astype(np.int16))
    separator = symbols.index(SEPARATOR) if SEPARATOR in symbols else len(symbols)
    return Words(spellings[order], weights[order], len(symbols), separator)


def _spelled(
    counts: dict[str, float | None], symbols: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the (words, letters) values of the words that can be spelled, and their shares."""
    points = np.array(list(counts))[:, None].view(np.uint32)
    value_of = np.full(points.max() + 1, -1, np.int16)
    lacking = np.zeros(len(value_of), bool)
    for point in np.flatnonzero(np.bincount(points.ravel())[1:]) + 1:
        without_accent = unicodedata.normalize("NFD", chr(point))[0]
        found = [letter for letter in (chr(point), without_accent) if letter in symbols]
        if found and found[0] != SEPARATOR:
            value_of[point] = symbols.index(found[0])
        else:
            lacking[point] = True
    can_be_spelled = ~lacking[points].any(axis=1)
    spellings = value_of[points[can_be_spelled]]
    weights = np.array(list(counts.values()), float)[can_be_spelled]
    if np.isnan(weights).all():  # short words are few in a list, and common in use
        lengths = (spellings >= 0).sum(axis=1)
        weights = (1 - _ENDS) ** lengths / np.bincount(lengths)[lengths]
    else:
        weights = np.nan_to_num(weights, nan=np.nanmin(weights))
    return spellings, weights / weights.sum()


def _trie(
    spellings: np.ndarray, shares: np.ndarray, first_node: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each node's parent and letter, each word's last node, and each node's share."""
    is_letter = spellings >= 0
    differs = np.r_[is_letter[:1], spellings[1:] != spellings[:-1]]
    is_new = np.logical_or.accumulate(differs, axis=1) & is_letter
    numbers = np.zeros(spellings.shape, np.int32)
    numbers[is_new] = first_node + np.arange(is_new.sum())
    numbers = np.maximum.accumulate(numbers, axis=0)
    parents = np.where(np.arange(spellings.shape[1]), np.roll(numbers, 1, axis=1), _START)[is_new]
    lengths = is_letter.sum(axis=1)
    masses = np.bincount(numbers[is_letter] - first_node, np.repeat(shares, lengths))
    return parents, spellings[is_new], numbers[np.arange(len(numbers)), lengths - 1], masses


def _letter_pairs(spellings: np.ndarray, n_values: int, separator: int) -> np.ndarray:
    """Return the probability of each value at the start, and after each value."""
    is_letter = spellings >= 0
    pairs = (np.roll(spellings, 1, axis=1)[is_letter] + 1) * n_values + spellings[is_letter]
    counts = np.bincount(pairs, minlength=(n_values + 1) * n_values).reshape(-1, n_values)
    any_letter = np.arange(n_values) != separator
    any_letter = any_letter / any_letter.sum()
    smoothed = counts + n_values * any_letter
    return _PAIRS * smoothed / smoothed.sum(axis=1, keepdims=True) + (1 - _PAIRS) * any_letter
