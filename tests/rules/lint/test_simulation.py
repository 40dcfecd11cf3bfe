"""The check runs the rules, and names the goal at which one stops."""

import pandas as pd
import pytest
from helpers import LATERALITY, hide, quick

from abl_eeg import AbductiveDecoder, KnowledgeBase, RuleError, RuleWarning
from abl_eeg.cli import main

HEAD = "supports(T, left_hand, mine, S) :-"


def test_each_rule_gets_an_outcome(rules):
    text = """
        supports(T, left_hand, cued, 1) :- trial_info(T, cue, left).
        supports(T, left_hand, shy, Z) :- energy(T, left_motor, Z), Z > 99.
    """
    with pytest.warns(RuleWarning, match="shy never fires"):
        outcomes = KnowledgeBase(rules(LATERALITY + text)).check()
    assert outcomes == {"laterality": "fires", "cued": "needs a recording", "shy": "never fires"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}\n energy(T, left_motor, S),\n S > 1,\n S < 0.", r"`S < 0` \(line 16\) always"),
        (f"{HEAD} ( T > 1, T > 2 ), !, \\+ T > 0, S = 1.", r"`\\\+ T > 0` \(line 13\) always"),
        (
            f"big(T, Z) :-\n energy(T, left_motor, Z),\n Z > 99.\n{HEAD} big(T, S).",
            r"mine.pl:16: .* `big\(T, S\)` \(line 16\) always fails, at `Z > 99` \(line 15\)",
        ),
        (f"{HEAD} energy(T, left_motor, Z), S is log(Z).", r"`S is log\(Z\)`.*positive number"),
    ],
)
def test_the_goal_that_stops_a_rule_is_named(rules, text, message):
    kb = KnowledgeBase(rules(LATERALITY + text))
    with pytest.warns(RuleWarning, match=message):
        kb.check()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"half(X, Y) :- Y is X / 2.\n{HEAD} half(Z, S), energy(T, left_motor, Z).",
            r"`half\(Z, S\)` \(line 14\), at `Y is X / 2` \(line 13\).*before it has a value",
        ),
        (f"{HEAD} energy(T, left_motor, Z), ( Z > 0 -> S = 1 ; true ).", "finite number"),
        ("violation(L, mine, C) :- last(L, Pair), C is Pair.", "`C is Pair`"),
    ],
)
def test_a_fault_that_only_running_shows_is_an_error(rules, text, message):
    kb = KnowledgeBase(rules(LATERALITY + text))
    with pytest.raises(RuleError, match=message):
        kb.check()


def test_a_fit_names_the_goal_that_its_own_trials_fail(rules, epochs):
    text = f"{HEAD}\n trial_info(T, order, N),\n N > 70,\n trial_info(T, block, S)."
    with pytest.warns(RuleWarning, match=r"`trial_info\(T, block, S\)` \(line 16\) always fails"):
        quick(kb=rules(LATERALITY + text)).fit(epochs, hide(epochs))


def test_a_fit_tells_of_a_rule_that_a_cut_keeps_from_firing(rules, epochs):
    text = "supports(_, _, first, 0) :- !.\nsupports(_, _, second, 1)."
    with pytest.warns(RuleWarning, match="second never fires.*cut"):
        quick(kb=rules(LATERALITY + text)).fit(epochs, hide(epochs))


def test_a_mistake_only_warns_on_loading_and_explains_the_error_of_a_fit(rules, epochs):
    with pytest.warns(RuleWarning, match="before it has a value"):
        kb = KnowledgeBase(rules(f"{LATERALITY}{HEAD} S is Z, energy(T, left_motor, Z)."))
    with pytest.raises(RuleError, match=r"Write: .* energy\(T, left_motor, Z\), S is Z\."):
        quick(kb=kb).fit(epochs)


@pytest.mark.parametrize(
    ("text", "status", "verdict", "n_messages"),
    [
        (f"{HEAD} energy(T, left_motor, S).", 0, "OK", 0),
        (f"{HEAD} energy(T, left_motor, S), S > 99.", 0, "1 warning", 1),
        (f"{HEAD} energy(t, left_motor, S).", 1, "", 1),
        (f"{HEAD} energy(t, left_motor, S).\nmirror(left_hand, rigth_hand).", 1, "", 2),
    ],
)
def test_the_command_says_ok_only_if_it_found_nothing(
    rules, capsys, text, status, verdict, n_messages
):
    assert main(["rules", "check", str(rules(LATERALITY + text))]) == status
    out, err = capsys.readouterr()
    assert (out.partition(".")[0], len(err.splitlines())) == (verdict, n_messages)


def test_a_loaded_model_still_corrects_a_rule_that_fails_on_new_trials(rules, epochs, tmp_path):
    text = f"{HEAD} trial_info(T, gain, Gain), S = Gain * 2."
    with pytest.warns(RuleWarning):
        quick(kb=rules(LATERALITY + text)).fit(epochs, hide(epochs)).save(tmp_path / "a.abl")
    later = epochs.copy()
    later.metadata = pd.DataFrame({"gain": [1.0] * len(later)})
    with pytest.raises(RuleError, match=r"S is Gain \* 2"):
        AbductiveDecoder.load(tmp_path / "a.abl").predict(later)
