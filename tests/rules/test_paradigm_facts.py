"""Declaring a paradigm: its errors, and older files that use the same names for themselves."""

import pytest
from helpers import LATERALITY

from abl_eeg import KnowledgeBase, RuleError, RuleWarning
from abl_eeg.data.paradigm import MOTOR_IMAGERY
from abl_eeg.rules.knowledge import current_program


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("signal(wavefrom).", "waveform"),
        ("class_order(block).", "blocks"),
        ("signal(tones). signal(power).", "declared twice"),
        ("trial_window(0, 1). trial_window(0, 2).", "declared twice"),
        ("trial_window(1, 0).", "later end"),
        ("trial_window(0, long).", "number"),
        ("class_share(target, 0).", "above 0"),
    ],
)
def test_a_faulty_declaration_is_an_error(rules, text, cause):
    with pytest.raises(RuleError, match=f"mine.pl:1.*{cause}"):
        KnowledgeBase(rules(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("signal(ssvep).", "declares nothing"),
        ("trial_window(0.8).", "trial_window/2"),
        ("class_shares(target, 1).", "class_share/2"),
        ("signal(waveform). class_share(targte, 1).", "Did you mean target"),
    ],
)
def test_a_declaration_without_effect_is_named(rules, text, cause):
    with pytest.warns(RuleWarning, match=cause):
        KnowledgeBase(rules(text))


def test_a_later_file_overrides_an_earlier_one(rules):
    later = rules("trial_window(-0.1, 0.6). class_share(nontarget, 9).")
    paradigm = current_program(["p300", later]).paradigm
    assert (paradigm.signal, paradigm.trial_window) == ("waveform", (-0.1, 0.6))
    assert paradigm.class_prior(["target", "nontarget"]).tolist() == [0.1, 0.9]


@pytest.mark.parametrize(
    "helper",
    [
        "signal(left_motor). signal(tones).\nis_read(Area) :- signal(Area).",
        "signal(Area) :- region(Area, _).\nis_read(Area) :- findall(A, signal(A), [Area|_]).",
    ],
)
def test_a_file_may_have_its_own_signal_predicate(rules, helper):
    own = "supports(T, left_hand, own, Z) :- is_read(A), region(A, _), energy(T, A, Z)."
    kb = KnowledgeBase(rules(f"{LATERALITY}{helper}\n{own}"))
    assert current_program(kb).paradigm == MOTOR_IMAGERY and kb.check()["own"] == "fires"


def test_canonical_correlation_is_checked_within_its_range(rules):
    text = """signal(tones). frequency(slow, 13). region(back, ['Oz']).
        supports(T, gaze, RULE, 1) :- canonical_correlation(T, back, slow, whole, R), R > LEAST."""
    assert KnowledgeBase(rules(text.replace("RULE", "a").replace("LEAST", "0.5"))).check() == {
        "a": "fires"
    }
    with pytest.warns(RuleWarning, match="never fires"):
        KnowledgeBase(rules(text.replace("RULE", "a").replace("LEAST", "2"))).check()
