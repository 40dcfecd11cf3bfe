"""Factorising a group rule: finding which trials it couples, by probing it with test labellings.

A rule is arbitrary Prolog, so each form is a hypothesis to test: the rule may only count the
classes, or be a sum over blocks, over the values of a metadata column or over sliding windows.
Probes can refute a form but not prove it: a rule that is rarely met fails on them all, and then
seems to have every form. So a small part's form is checked on every labelling.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from abl_eeg.abduction.constraints.factors import Factor, is_broken
from abl_eeg.rules.group_rules import HARD, GroupRule
from abl_eeg.settings import Settings

# Blocks of up to this many trials are found in a rule that does not name its parts.
WIDEST_BLOCK = 64
# A hard rule fails on nearly every long labelling, so short ones tell more of its form.
_PROBE_LENGTHS = (5, 6, 8, 12, 24)
# No trial has such a number, and it shifts the alignment of every block.
_TRIAL_OFFSET = 1_000_003
Form = Callable[[np.ndarray], list[Factor]]


def whole(rule: GroupRule, trials: np.ndarray, counted: bool = False) -> Factor:
    """Return a rule as one factor."""
    return Factor(rule, trials, partial(rule.costs, trials), counted)


def same_costs(truth: np.ndarray, factored: np.ndarray) -> bool:
    """Compare costs. A hard rule may report each of its violations, or only the first."""
    if not (truth > 1.5 * HARD).any():
        truth = np.minimum(truth, HARD)
        factored = np.minimum(factored, HARD)
    return bool((np.isnan(truth) | (np.abs(truth - factored) < 1e-6 + 1e-12 * truth)).all())


def at_most_labellings(allowed: np.ndarray, most: int) -> bool:
    """Tell whether a (trials, classes) mask of allowed labels leaves at most so many labellings."""
    return bool(np.log(allowed.sum(axis=1)).sum() <= np.log(most + 0.5))


def find_factors(
    rule: GroupRule,
    trials: np.ndarray,
    examples: Sequence[np.ndarray],
    columns: Sequence[np.ndarray],
    settings: Settings,
    allowed: np.ndarray | None = None,
) -> list[Factor]:
    """Factorise a rule's cost for some trials into the smallest terms that add up to it.

    A form is accepted if ``cost(y) = sum(f(y[f.trials]) for f in factors)`` on every probe ``y``,
    and on every `allowed` labelling if there are at most `settings.exact_states`.

    Parameters
    ----------
    rule : GroupRule
    trials : ndarray of int
    examples : sequence of ndarray, each shape (all trials,)
        Labellings on which the terms must be right, beside the probes.
    columns : sequence of ndarray, each shape (all trials,)
        Codes for the values of the metadata that rules read.
    settings : Settings
    allowed : ndarray of bool, shape (all trials, classes), optional
        The labels that each trial may take. Without it, only the probes test a form.
    """
    if len(rule.labels) ** len(trials) <= settings.tabulate_up_to:
        return [whole(rule, trials)]
    if rule.known_form == "count":
        return [whole(rule, trials, counted=True)]
    if (
        allowed is None
        or rule.known_form
        or not at_most_labellings(allowed[trials], settings.exact_states)
    ):
        return _guess_factors(rule, trials, examples, columns, settings, allowed)
    factors = _guess_factors(rule, trials, examples, columns, settings, None)
    if is_whole(factors):
        return factors
    # The form is worth keeping if it is right: narrow terms leave room for other rules.
    every = np.array(list(product(*map(np.flatnonzero, allowed[trials]))))
    probed = Factor(rule, trials, partial(rule.costs, trials, probing=True))
    truth = probed.of(every)
    terms = terms_of(factors, trials, every)
    fails_to_run = np.isnan(truth)
    is_right = (fails_to_run | np.isclose(terms.sum(axis=0), truth, 1e-12, 1e-6)).all()
    # The trellis drops a labelling at its first violation, so no later term may take that back.
    if is_right and not is_broken(-terms).any():
        return factors
    return [replace(whole(rule, trials), cache={} if fails_to_run.any() else probed.cache)]


def is_whole(factors: Sequence[Factor]) -> bool:
    """Tell whether a rule's factors are just the rule itself, with nothing assumed of it."""
    return len(factors) == 1 and not factors[0].counted


def terms_of(factors: Sequence[Factor], trials: np.ndarray, labellings: np.ndarray) -> np.ndarray:
    """Return the (factors, labellings) costs of some labellings of `trials`."""
    return np.array([f.of(labellings[:, np.searchsorted(trials, f.trials)]) for f in factors])


def _guess_factors(
    rule: GroupRule,
    trials: np.ndarray,
    examples: Sequence[np.ndarray],
    columns: Sequence[np.ndarray],
    settings: Settings,
    allowed: np.ndarray | None,
) -> list[Factor]:
    """Return the factors of the narrowest form that no probe refutes."""
    n_classes = len(rule.labels)
    rng = np.random.default_rng(len(trials))
    probes = []
    for length in [*(n for n in _PROBE_LENGTHS if n < len(trials)), len(trials)]:
        labellings = np.vstack(
            [
                *_probe_labellings(length, n_classes, rng),
                *(each[trials[:length]] for each in examples),
            ]
        )
        probes.append((trials[:length], labellings, rule.costs(trials[:length], labellings, True)))

    def holds(costs: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> bool:
        return all(same_costs(truth, costs(some, rows)) for some, rows, truth in probes)

    def when_sorted(some: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return rule.costs(some, np.sort(rows), probing=True)

    def when_shuffled(some: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return rule.costs(some, rng.permuted(rows, axis=1), probing=True)

    if not rule.known_form and holds(when_sorted) and holds(when_shuffled):
        return [whole(rule, trials, counted=True)]
    labels_only = holds(lambda some, rows: rule.costs(some + _TRIAL_OFFSET, rows, True))
    for form in _forms(rule, trials, columns, labels_only, settings):
        if rule.known_form and form.func is not _windows:
            continue
        if holds(partial(_total, form)):
            factors = form(trials)
            if (
                form.func is _windows
                or n_classes ** len(factors[0].trials) <= settings.tabulate_up_to
            ):
                return factors
            return [
                factor
                for part in factors
                for factor in find_factors(rule, part.trials, examples, columns, settings, allowed)
            ]
    return [whole(rule, trials)]


def _probe_labellings(
    length: int, n_classes: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield labellings of the kinds that cue designs allow and forbid."""
    cycle = np.arange(length) % n_classes
    yield cycle
    yield np.full(length, rng.integers(n_classes))
    for _ in range(2):
        yield rng.integers(n_classes, size=length)
        for block in (n_classes, 2 * n_classes):
            yield cycle[np.argsort(np.arange(length) // block + rng.random(length))]
        for staying in (0.5, 0.8):
            yield rng.integers(n_classes, size=length + 1)[np.cumsum(rng.random(length) > staying)]


def _total(form: Form, trials: np.ndarray, labellings: np.ndarray) -> np.ndarray:
    return terms_of(form(trials), trials, labellings).sum(axis=0)


def _forms(
    rule: GroupRule,
    trials: np.ndarray,
    columns: Sequence[np.ndarray],
    labels_only: bool,
    settings: Settings,
) -> Iterator[partial[list[Factor]]]:
    """Yield the forms to test, narrowest first. A `labels_only` rule ignores trial numbers."""
    for column in sorted(columns, key=lambda codes: -len(set(codes[trials]))):
        if len(set(column[trials])) > 1:
            yield partial(_parts, rule, column.__getitem__, None)
    for width in range(1, min(WIDEST_BLOCK, len(trials) - 1) + 1):

        def block(some: np.ndarray, width: int = width) -> np.ndarray:
            return np.arange(len(some)) // width

        yield partial(_parts, rule, block, {} if labels_only else None)
        if 1 < len(rule.labels) ** (width - 1) <= settings.exact_states:
            yield partial(_windows, rule, width, {} if labels_only else None)


def _parts(
    rule: GroupRule,
    part_of: Callable[[np.ndarray], np.ndarray],
    shared: dict | None,
    trials: np.ndarray,
) -> list[Factor]:
    keys = part_of(trials)
    parts = [trials[keys == key] for key in np.unique(keys)]
    return [_factor(rule, part, partial(rule.costs, part, probing=True), shared) for part in parts]


def _windows(rule: GroupRule, width: int, shared: dict | None, trials: np.ndarray) -> list[Factor]:
    """Factorise by the chain rule: a trial's term is what it adds to the ``width - 1`` before."""

    def added(window: np.ndarray, labellings: np.ndarray) -> np.ndarray:
        before = rule.costs(window[:-1], labellings[:, :-1], True)
        return rule.costs(window, labellings, True) - before

    later = [trials[end - width : end] for end in range(width + 1, len(trials) + 1)]
    first = _factor(rule, trials[:width], partial(rule.costs, trials[:width], probing=True), None)
    return [first, *(_factor(rule, window, partial(added, window), shared) for window in later)]


def _factor(rule: GroupRule, trials: np.ndarray, evaluate: Callable, shared: dict | None) -> Factor:
    """A term that fails to run counts as 0; the outcome is checked against the whole rule."""
    cache = {} if shared is None else shared
    return Factor(rule, trials, lambda rows: np.nan_to_num(evaluate(rows)), cache=cache)
