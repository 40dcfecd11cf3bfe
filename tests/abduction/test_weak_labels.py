"""Partial labels, and what is known of the cues."""

import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, STRIP, accuracy, names, quick, small_subject

from abl_eeg import AbductiveDecoder, RuleWarning

FOUR = ["both_hands", "feet", *HANDS]


@pytest.fixture(scope="module")
def four():
    return small_subject(48, FOUR, ch_names=[*STRIP, "Pz"], effect=0.3)


def halves(epochs, spell):
    return [spell(HANDS if label in HANDS else FOUR[:2]) for label in names(epochs)]


def keeps_to_its_half(decoder, epochs):
    return (decoder.revisions_["revised_label"].isin(HANDS) == np.isin(names(epochs), HANDS)).all()


@pytest.mark.parametrize("spell", [set, " | ".join])
def test_partial_labels_name_the_classes_and_are_kept(four, spell, tmp_path):
    quick().fit(four, halves(four, spell)).save(tmp_path / "model.abl")
    decoder = AbductiveDecoder.load(tmp_path / "model.abl")
    assert decoder.classes_.tolist() == FOUR and keeps_to_its_half(decoder, four)
    why = decoder.explain(0)
    assert str(why).count("partial label leaves it out") == 2
    np.testing.assert_allclose(why.terms.groupby("label")["cost"].sum(), why.costs)
    assert (decoder.predict_proba(four[:2]) > 0).all()


def test_partial_labels_in_partial_fit(four):
    decoder, known = quick(), halves(four, set)
    assert not keeps_to_its_half(quick(classes=FOUR).partial_fit(four, [None] * 48), four)
    decoder.partial_fit(four[:40], known[:40]).partial_fit(four[40:], known[40:])
    assert keeps_to_its_half(decoder, four)


def test_partial_labels_alone_teach_classes_that_no_rule_knows():
    epochs, rng = small_subject(90, [*HANDS, "feet"], effect=0.8), np.random.default_rng(0)
    truth = epochs.events[:, 2] + 10
    known = [{code, 11 + (code - 11 + rng.integers(1, 3)) % 3} for code in truth]
    with pytest.warns(RuleWarning):
        decoder = quick().fit(epochs, known)
    assert decoder.classes_.tolist() == [11, 12, 13]
    assert np.mean(decoder.revisions_["revised_label"] == truth) > 0.75


def test_a_partial_label_stands_against_a_rule_and_a_declared_class_may_hold_a_bar(rules, four):
    kb = ["motor_imagery", rules("forbids(0, Hand, no) :- member(Hand, [left_hand, right_hand]).")]
    decoder = quick(kb=kb, classes=FOUR).fit(four, [set(HANDS)] + [None] * 47)
    assert decoder.revisions_["revised_label"][0] in HANDS
    barred = quick(rounds=0, classes=["a|b", "c"]).fit(four, ["a|b", "c"] * 24)
    assert barred.classes_.tolist() == ["a|b", "c"]


@pytest.mark.parametrize(
    ("label", "message"), [("left_hand|", "has a gap"), ({"feet", "tail"}, "'tail' are not among")]
)
def test_bad_partial_labels(four, label, message):
    with pytest.raises(ValueError, match=message):
        quick(classes=FOUR).fit(four, [label] + [None] * 47)


def test_each_fact_of_the_cue_design_is_obeyed_and_none_is_on_by_default(rules, four):
    # Two runs of hands, then two of the other classes, each in shuffled pairs.
    members, rng = (
        {name: np.flatnonzero(names(four) == name) for name in FOUR},
        np.random.default_rng(0),
    )
    pairs = np.vstack([np.transpose([members[n] for n in half]) for half in (HANDS, FOUR[:2])])
    epochs = four[rng.permuted(pairs, axis=1).ravel()]
    epochs.events[:, 0] = four.events[:, 0]  # recorded in this order
    epochs.metadata = pd.DataFrame({"run": np.arange(48) // 12})
    holds = "run_holds(R, [left_hand, right_hand]) :- between(0, 1, R).\n"
    holds += "run_holds(R, [both_hands, feet]) :- between(2, 3, R).\n"

    def fitted(*files):
        return quick(kb=["motor_imagery", *files], classes=FOUR, rounds=1).fit(epochs, [None] * 48)

    def labels(facts):
        return fitted("cue_design", rules(facts)).revisions_["revised_label"].to_numpy(str)

    plain = fitted()
    assert (labels("") == plain.revisions_["revised_label"]).all()
    assert not keeps_to_its_half(plain, epochs)
    paired = labels(holds + "shuffled_blocks(2).")
    assert (np.isin(paired, HANDS) == (np.arange(48) < 24)).all()
    assert (paired[::2] != paired[1::2]).all()
    assert np.mean(paired == names(epochs)) > accuracy(plain, epochs) + 0.1
    counted = labels("trials_per_run(_, 3, 3).").reshape(4, 12)
    assert (np.sort(counted) == np.repeat(FOUR, 3)).all()
    varied = labels("longest_repeat(1).").reshape(4, 12)
    assert (varied[:, 1:] != varied[:, :-1]).all()
