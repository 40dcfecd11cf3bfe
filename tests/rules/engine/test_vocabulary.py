import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, LATERALITY, accuracy, hide, names, quick, small_subject, with_data

from abl_eeg import RuleError, RuleWarning


def test_energies_are_z_scores_within_each_group(rules, epochs):
    data, groups = epochs.get_data(), np.arange(80) // 40
    data[40:, epochs.ch_names.index("C3")] *= 7
    text = LATERALITY + "supports(T, left_hand, raw, Z) :- energy(T, left_motor, alpha, Z)."
    decoder = quick(kb=rules(text), learn_weights=False).fit(with_data(epochs, data), groups=groups)
    z = np.array(
        [decoder.explain(i).terms.set_index("rule").loc["raw", "strength"] for i in range(80)]
    )
    np.testing.assert_allclose(
        [z.reshape(2, 40).mean(1), z.reshape(2, 40).std(1)], [[0, 0], [1, 1]], atol=1e-4
    )


@pytest.mark.parametrize(("window", "low", "high"), [("2, 3", 0.9, 1), ("0, 1", 0.3, 0.7)])
def test_a_window_reads_its_own_time(rules, window, low, high):
    epochs = small_subject(effect=0)
    data, late = epochs.get_data(), epochs.times >= 2
    data[names(epochs) == "left_hand", epochs.ch_names.index("C3")] += (
        4e-5 * late * np.sin(126 * epochs.times)
    )
    text = f"""band(beta, 14, 31). region(left, ['c3']). window(after, {window}).
        supports(T, left_hand, rebound, Z) :- energy(T, left, beta, after, Z).
        supports(_, right_hand, otherwise, 0)."""
    decoder = quick(perception="none", kb=rules(text), classes=HANDS).fit(
        with_data(epochs, data), hide(epochs, 0)
    )
    assert low <= accuracy(decoder, epochs) <= high


def test_metadata_order_and_group_reach_the_rules(rules, epochs):
    epochs = epochs.copy()
    epochs.metadata = pd.DataFrame(
        {"cue side": np.where(np.arange(80) < 5, "it's R", None), "rt": 0.5}
    )
    text = """
        forbids(T, left_hand, cued) :- trial_info(T, 'cue side', 'it''s R'), trial_info(T, rt, 0.5).
        forbids(T, right_hand, opening) :- trial_info(T, group, day2), trial_info(T, order, 0).
    """
    decoder = quick(kb=rules(LATERALITY + text), classes=HANDS)
    table = decoder.fit(epochs, hide(epochs, 0), ["day1"] * 40 + ["day2"] * 40).revisions_
    assert table["revised_label"][[0, 1, 2, 3, 4, 40]].tolist() == ["right_hand"] * 5 + [
        "left_hand"
    ]
    assert table["trial"][table["rules"].str.contains("opening")].tolist() == [40]
    assert (decoder.predict_proba(epochs[:5])[:, 0] == 0).all()
    with pytest.warns(RuleWarning, match="metadata cue side, rt"):
        decoder.predict(with_data(epochs, epochs.get_data()))


def test_a_rule_on_other_trials_cannot_couple_predictions(rules, epochs):
    text = "supports(T, left_hand, previous, Z) :- P is T - 1, energy(P, left_motor, Z)."
    decoder = quick(kb=rules(LATERALITY + text), learn_weights=False).fit(epochs)
    np.testing.assert_allclose(
        decoder.predict_proba(epochs)[5], decoder.predict_proba(epochs[5])[0], atol=1e-5
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "supports(T, left_hand, shy, Z) :- energy(T, left_motor, Z), Z > 99.",
            r"mine.pl:13: the rule shy never fires on these trials. The goal `Z > 99` \(line 13\)",
        ),
        ("supports(_, singing, alien, 1).", "alien never fires.*classes are left_hand, right_hand"),
        ("region(visual, ['O1', 'O2']).", "none of the channels of the region visual"),
        (
            "band(high, 80, 120).\nsupports(T, left_hand, r, Z) :- "
            "( energy(T, left_motor, high, Z) -> true ; Z = 0 ).",
            "band high is too high",
        ),
        (
            "window(late, 8, 9).\nsupports(T, left_hand, r, Z) :- "
            "( energy(T, left_motor, beta, late, Z) -> true ; Z = 0 ).",
            "window late lies outside",
        ),
        ("forbids(T, left_hand, harsh) :- T < 30.", "harsh forbids the given label"),
    ],
)
def test_warnings(rules, epochs, text, message):
    with pytest.warns(RuleWarning, match=message):
        quick(kb=rules(LATERALITY + text)).fit(epochs, hide(epochs))


def test_a_misspelt_class_is_named_on_loading_and_never_fires(rules, epochs):
    kb = rules(LATERALITY + "supports(_, left_hnd, typo, 1).")
    with pytest.warns(RuleWarning) as caught:
        quick(kb=kb).fit(epochs, hide(epochs))
    on_loading, at_fit = (str(each.message) for each in caught if each.category is RuleWarning)
    assert "Did you mean left_hand?" in on_loading and "typo never fires" in at_fit


def test_a_class_without_a_rule_is_named(epochs):
    y = np.where(names(epochs) == "left_hand", "left_hand", "singing")
    with pytest.warns(RuleWarning, match="class singing"):
        quick().fit(epochs, y)


def test_trials_with_no_allowed_label_stay_out_of_training(rules, epochs):
    kb, given = rules(LATERALITY + "forbids(T, _, blink) :- T >= 77."), hide(epochs)
    with pytest.warns(RuleWarning, match=r"every label for 3 trials.*77, 78, 79"):
        decoder = quick(kb=kb).fit(epochs, given)
    assert decoder.excluded_.tolist() == [77, 78, 79]
    assert decoder.revisions_["revised_label"].isna().sum() == 3
    assert "blink" in str(decoder.explain(79))
    assert np.isfinite(decoder.predict_proba(epochs)).all()


def test_no_applicable_rule_is_never_silent(epochs):
    unnamed = with_data(epochs, epochs.get_data(), [f"E{n}" for n in range(7)])
    with pytest.raises(RuleError, match=r"no rule can apply.*rename_channels"):
        quick(classes=HANDS).fit(unnamed, hide(epochs, 0))
    with pytest.warns(RuleWarning, match="Only the labelled trials are used"):
        decoder = quick().fit(unnamed, hide(epochs))
    supervised = quick(rounds=0).fit(unnamed, hide(epochs))
    np.testing.assert_array_equal(decoder.predict_proba(unnamed), supervised.predict_proba(unnamed))


@pytest.mark.filterwarnings("ignore:no rule fires")
def test_a_cap_without_the_rules_electrodes_or_a_file_without_rules_is_named(rules):
    headband = small_subject(ch_names=["AF7", "AF8", "TP9", "TP10"])
    with pytest.raises(RuleError, match="This cap has none of those electrodes"):
        quick(classes=HANDS).fit(headband, hide(headband, 0))
    with pytest.raises(RuleError, match="hold only facts"):
        quick(classes=HANDS, kb=rules("signal(power).")).fit(headband, hide(headband, 0))


def test_leaning_on_the_eyes_is_reported(rules):
    epochs = small_subject(ch_names=["Fp1", "Fp2", "C3", "C4"])
    data = epochs.get_data()
    data[names(epochs) == "left_hand", 0] += 5e-5 * np.sin(13 * epochs.times)
    text = """band(delta, 1, 4). region(front, ['Fp1']).
        supports(T, left_hand, glance, Z) :- energy(T, front, Z).
        supports(T, right_hand, glance, S) :- energy(T, front, Z), S is -Z."""
    with pytest.warns(RuleWarning, match="probably the eyes"):
        quick(kb=rules(text)).fit(with_data(epochs, data), hide(epochs))
    assert quick(perception="sse").fit(epochs, hide(epochs)).score(epochs) > 0.8  # and no warning


def test_explanations_are_the_terms_of_the_cost(decoder):
    table = decoder.revisions_
    for trial in range(len(table)):
        why = decoder.explain(trial)
        np.testing.assert_allclose(why.terms.groupby("label")["cost"].sum(), why.costs)
        assert why.label == table["revised_label"][trial]
        assert why.given or why.costs.idxmin() == why.label or "best labelling" in str(why)
    rule = why.terms[why.terms["kind"] == "supports"].set_index("label").loc["left_hand"]
    assert rule["strength"] == pytest.approx(
        0.75 * (rule["energies"]["left_motor"] - rule["energies"]["right_motor"]), abs=1e-5
    )
    assert rule["weight"] == decoder.rule_weights_["contralateral_erd"]
    assert f"contralateral_erd (motor_imagery.pl:{rule['line']})" in str(why)
    with pytest.raises(IndexError, match="0 to 79"):
        decoder.explain(80)
