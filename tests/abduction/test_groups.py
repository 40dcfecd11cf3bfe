"""The group search against brute force, with the rules run by Prolog."""

from itertools import groupby, product

import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, LATERALITY, hide, quick, revision_from, small_subject
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax

from abl_eeg import RuleWarning, Settings
from abl_eeg.abduction.constraints.coupling import find_factors
from abl_eeg.abduction.groups import apply_group_rules
from abl_eeg.data.trials import as_trials
from abl_eeg.rules.group_rules import group_rules
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.program import Program
from abl_eeg.rules.reasoner import GroupedTrials, Reasoner
from abl_eeg.rules.sources import Source

NO_FOUR = "violation(L, four, inf) :- append(_, [_-S, _-S, _-S, _-S | _], L).\n"
NO_THREE_ONCE = "violation(L, three, inf) :- append(_, [_-S, _-S, _-S | _], L), !.\n"
LONG_RUNS = """violation(L, long, 0.7) :-
    pairs_values(L, V), clumped(V, Runs), member(_-N, Runs), N > 2.\n"""
EVEN = """violation(L, even, %s) :-
    aggregate_all(count, member(_-a, L), N), length(L, All), N * %d =\\= All.\n"""
BLOCKS = """violation(L, blocks, inf) :- \\+ shuffled(L).
shuffled([_-A, _-B, _-C | Rest]) :- !, sort([A, B, C], [_, _, _]), shuffled(Rest).
shuffled(_).\n"""
BY_RUN = """violation(L, by_run, 3) :-
    between(0, 1, Run), \\+ \\+ ( member(T-_, L), trial_info(T, run, Run) ),
    aggregate_all(count, ( member(T-a, L), trial_info(T, run, Run) ), N), N =\\= 2.\n"""
PALINDROME = """violation(L, mirrored, 1.5) :-
    pairs_values(L, V), reverse(V, R), nth0(I, V, A), nth0(I, R, B), A @< B.\n"""
EITHER_OR = """violation([_-a | _], first, 0.1) :- !.
violation([_, _-a | _], second, 2).\n"""
NAMED = "group_part(T, even, Run) :- trial_info(T, run, Run).\n" + EVEN % ("inf", 2)


def runs(labels):
    return np.array([len(list(run)) for _, run in groupby(labels)])


def hard(broken):
    return np.inf if broken else 0.0


def bound(text, n_trials, n_classes):
    """Rules for trials that alternate between two runs, and have no signal."""
    program = Program([Source("test.pl", text)], trusted=False)
    layout = layout_for(as_trials(small_subject(4)), program, Settings())
    reasoner = Reasoner(program, layout, list("abcd"[:n_classes]))
    metadata, members = pd.DataFrame({"run": np.arange(n_trials) % 2}), {0: np.arange(n_trials)}
    consulted = reasoner.consult(
        np.zeros((n_trials, 0)), reasoner.starting_weights(), metadata, members
    )
    return reasoner, GroupedTrials(None, members, metadata), consulted


def revised(text, probabilities, given=None, **settings):
    reasoner, grouped, consulted = bound(text, *probabilities.shape)
    given = np.full(len(probabilities), -1) if given is None else given
    with consulted as consultation:
        revision = revision_from(
            probabilities, consultation.evidence(), reasoner.starting_weights(), given
        )
        rng = np.random.default_rng(0)
        return apply_group_rules(revision, consultation, grouped, rng, Settings(**settings))


def random_probabilities(seed, n_trials, n_classes):
    return softmax(
        np.random.default_rng(seed).normal([0.6, 0, 0, 0], 1, (n_trials, 4))[:, :n_classes], 1
    )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("text", "shape", "penalty"),
    [
        (NO_FOUR, (12, 2), lambda y: hard(runs(y).max() > 3)),
        (NO_THREE_ONCE, (12, 2), lambda y: hard(runs(y).max() > 2)),
        (LONG_RUNS, (12, 2), lambda y: 0.7 * (runs(y) > 2).sum()),
        (NO_FOUR + EVEN % ("inf", 2), (12, 2), lambda y: hard(runs(y).max() > 3 or y.sum() != 6)),
        (BLOCKS, (7, 3), lambda y: hard(len(set(y[:3])) + len(set(y[3:6])) < 6)),
        (BY_RUN, (12, 2), lambda y: 3 * (y[::2].sum() != 4) + 3 * (y[1::2].sum() != 4)),
        (NAMED, (12, 2), lambda y: hard(y[::2].sum() != 3 or y[1::2].sum() != 3)),
        (PALINDROME, (10, 2), lambda y: 1.5 * (y < y[::-1]).sum()),
        (EITHER_OR, (6, 2), lambda y: 0.1 if y[0] == 0 else 2 * (y[1] == 0)),
    ],
    ids=["four", "once", "long", "two rules", "blocks", "by run", "named", "palindrome", "cut"],
)
def test_labels_and_marginals_are_those_of_brute_force(text, shape, penalty, seed):
    probabilities, given = random_probabilities(seed, *shape), np.full(shape[0], -1)
    given[3] = 1
    every = np.array([y for y in product(range(shape[1]), repeat=shape[0]) if y[3] == 1])
    totals = -np.log(probabilities[np.arange(shape[0]), every]).sum(axis=1) + [*map(penalty, every)]
    revision = revised(text, probabilities, given)
    assert revision.labels().tolist() == every[totals.argmin()].tolist()
    marginals = np.tensordot(softmax(-totals), np.eye(shape[1])[every], 1)
    np.testing.assert_allclose(revision.probabilities(), marginals, atol=0.002)


@pytest.mark.parametrize(
    ("text", "n_classes", "widest"), [(NO_FOUR, 2, 4), (BLOCKS, 3, 3), (PALINDROME, 2, 90)]
)
def test_finds_which_trials_a_rule_couples(text, n_classes, widest):
    reasoner, _, consulted = bound(text, 90, n_classes)
    with consulted:
        [rule] = group_rules(reasoner.program, reasoner.labels, {})
        factors = find_factors(rule, np.arange(90), [], [], Settings())
    assert max(len(factor.trials) for factor in factors) == widest


def test_a_form_that_the_probes_missed_is_corrected():
    probabilities = np.tile([0.9, 0.1], (11, 1))
    probabilities[1:8:3] = 0.1, 0.9
    exception = "violation(L, odd, inf) :- pairs_values(L, V), V = %s.\n"
    text = exception % str(["ab"[y] for y in probabilities.argmax(axis=1)]).replace("'", "")
    probabilities[9] = 0.4, 0.6  # so that the example which the probes are given is another
    text += "violation(L, last, inf) :- nth0(9, L, _-b)."
    revision = revised(text, probabilities)
    assert not revision.search.broken
    assert (revision.labels() != probabilities.argmax(axis=1)).sum() == 2


@pytest.mark.parametrize("n_classes", [2, 4])
def test_a_hard_count_of_many_trials_reaches_the_assignment_optimum(n_classes):
    probabilities = random_probabilities(0, 120, n_classes)
    text = f"""violation(L, even, inf) :-
        pairs_values(L, V), msort(V, S), \\+ clumped(S, {[f"_-{120 // n_classes}"] * n_classes})."""
    revision = revised(text.replace("'", ""), probabilities)
    best = linear_sum_assignment(-np.log(probabilities).repeat(120 // n_classes, axis=1))[1]
    assert revision.labels().tolist() == (best * n_classes // 120).tolist()
    np.testing.assert_allclose(revision.probabilities().sum(axis=0), 120 / n_classes, atol=0.1)


def test_uneven_hard_counts_are_found_with_no_lead():
    text = """violation(L, quota, inf) :-
        pairs_values(L, V), msort(V, S), \\+ clumped(S, [a-20, b-9, c-17, d-14])."""
    assert np.bincount(revised(text, random_probabilities(0, 60, 4)).labels()).tolist() == [
        20,
        9,
        17,
        14,
    ]


def test_the_marginals_under_a_large_count_are_near_the_exact_ones():
    probabilities, text = random_probabilities(1, 100, 2), EVEN % ("inf", 2)
    near, exact = (revised(text, probabilities, exact_count=n).probabilities() for n in (0, 100))
    assert 0 < np.abs(near - exact).max() < 0.01 < np.abs(probabilities - exact).max() / 10


def test_two_hard_rules_hold_on_a_long_session():
    labels = revised(NO_FOUR + EVEN % ("inf", 2), random_probabilities(0, 400, 2)).labels()
    assert (runs(labels).max(), labels.sum()) == (3, 200)


def test_a_rule_of_no_known_form_is_searched():
    probabilities = random_probabilities(0, 40, 2)
    revision = revised(PALINDROME.replace("1.5", "inf"), probabilities)
    both = probabilities * probabilities[::-1]
    assert revision.labels().tolist() == both.argmax(axis=1).tolist()
    marginals = both / both.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(revision.probabilities(), marginals, atol=0.002)


def test_a_hard_rule_that_given_labels_break_is_named_and_keeps_its_weight(rules, epochs):
    given = hide(epochs, 20)
    given[9:15] = HANDS[1], *[HANDS[0]] * 4, HANDS[1]
    given[15::3] = given[:9] = None
    with pytest.warns(RuleWarning) as caught:
        decoder = quick(kb=rules(LATERALITY + NO_FOUR)).fit(epochs, given)
    assert "hard rule four could not be met in trials 10 to 13." in str(caught[0].message)
    assert decoder.rule_weights_["four"] == 1
    assert (runs(decoder.revisions_["revised_label"]) > 3).sum() == 1


def test_a_group_rule_tips_labels_within_each_group(rules, epochs):
    quota = """
        violation(Labels, quota, Cost) :-
            aggregate_all(count, member(_-left_hand, Labels), Count),
            Cost is 50 * abs(Count - 28).
    """
    given, groups = hide(epochs), np.arange(80) % 2
    decoder = quick(kb=rules(LATERALITY + quota)).fit(epochs, given, groups)
    table = decoder.revisions_
    assert (table["revised_label"] == "left_hand").groupby(groups).sum().tolist() == [28, 28]
    assert table["revised_label"][table["given"].notna()].tolist() == [y for y in given if y]
    tipped = table[table["rules"].str.contains("quota")]
    assert len(tipped) == decoder.history_["tipped"].iloc[-1] > 0
    for trial in tipped["trial"]:
        why = decoder.explain(trial)
        assert "group rule quota" in str(why)
        np.testing.assert_allclose(why.terms.groupby("label")["cost"].sum(), why.costs)


@pytest.mark.parametrize("kb", ["motor_imagery", "starter"])
def test_zoopt_alone_finds_the_exact_solvers_labels_and_the_history_says_which_ran(kb):
    epochs = small_subject(36, effect=0.3)
    exact, searched = (
        quick(kb=kb, rounds=1, search=how).fit(epochs, hide(epochs, 2)) for how in ("auto", "zoopt")
    )
    assert searched.revisions_["changed"].any()
    assert searched.revisions_["revised_label"].equals(exact.revisions_["revised_label"])
    assert searched.history_["solver"][0] == "zoopt" and searched.history_["evaluations"][0] > 100
    assert exact.history_["solver"][0] == ("per trial" if kb == "starter" else "exact")
    assert exact.history_["evaluations"][0] == 0
    with pytest.raises(ValueError, match="unknown search"):
        quick(search="exact").fit(epochs)
