import numpy as np
import pytest
from helpers import HANDS, LATERALITY, STRIP, hide, names, quick, small_subject

from abl_eeg import AbductiveDecoder
from abl_eeg.abduction.turning_points import turning_rounds

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")


def revised(decoder):
    return np.flatnonzero(decoder.revisions_["revised"]).tolist()


def test_a_label_turns_in_the_round_from_which_it_stays():
    assert turning_rounds(np.array([[1, 0, 1, 0], [1, 1, 0, 0], [1, 1, 1, 1]])).tolist() == [
        1,
        2,
        3,
        3,
    ]


def test_the_story_is_of_the_round_in_which_the_label_turned(tmp_path):
    epochs = small_subject(effect=0.25)
    labels = hide(epochs, 2)
    decoder, first_round = (quick(rounds=n).fit(epochs, labels) for n in (3, 1))
    decoder.save(tmp_path / "model.abl")
    loaded, by_rule = AbductiveDecoder.load(tmp_path / "model.abl"), 0
    for trial in revised(decoder):
        found, by_round = decoder.explain(trial), decoder.labels_by_round_.loc[trial]
        verdict, cause = str(found).split("\n\n")[0].splitlines()
        assert verdict.endswith(f"first guess, {by_round[0]}.") and found.first_guess == by_round[0]
        assert by_round[found.round - 1] != found.label == by_round[found.round]
        assert str(loaded.explain(trial)) == str(found)
        if found.round == 1 and "contralateral_erd (motor_imagery.pl:" in cause:
            terms, by_rule = first_round.explain(trial).terms, by_rule + 1
            read = terms.loc[terms["kind"] == "supports", "energies"].iloc[0]
            assert all(f"{name} {z:+.2f}" in cause for name, z in read.items())
            assert (read["left_motor"] < read["right_motor"]) == (found.label == "right_hand")
    assert by_rule >= 3
    kept = decoder.explain(int((~decoder.revisions_["revised"]).to_numpy().nonzero()[0][-1]))
    assert kept.round is None and "as the network guessed at first" in kept.story


def test_a_prohibition_and_a_partial_label_are_named_before_any_support(rules):
    epochs = small_subject(60, [*HANDS, "feet"], ch_names=[*STRIP, "Pz"])
    labels = hide(epochs)
    hidden = np.flatnonzero((labels == None) & (names(epochs) == "feet"))  # noqa: E711
    labels[hidden[:6]] = "left_hand|right_hand"
    path = rules("forbids(T, feet, never) :- energy(T, midline, Z), Z > -99.")
    with pytest.warns(match="forbids the given label"):
        decoder = quick(kb=["motor_imagery", path]).fit(epochs, labels)
    turned = [t for t in revised(decoder) if decoder.explain(t).first_guess == "feet"]
    assert {t in hidden[:6] for t in turned} == {True, False}
    for trial in turned:
        words = "partial label leaves out feet" if trial in hidden[:6] else "which forbids feet"
        assert words in decoder.explain(trial).story


def test_a_prediction_and_edited_rules_have_stories_too(epochs, rules):
    decoder = quick(rounds=1).fit(epochs, hide(epochs, 2))
    differs = np.flatnonzero(decoder.predict(epochs) != decoder.predict(epochs, "network"))
    assert (
        "It changed because the rule contralateral_erd" in decoder.explain(differs[0], epochs).story
    )
    trial = revised(decoder)[0]
    assert "since been edited" in decoder.reload_rules(rules(LATERALITY)).explain(trial).story


def test_a_label_that_is_not_the_cheapest_is_explained_by_its_group(rules):
    """The first trial is left in the likeliest labelling, and right in most of the others."""
    text = """pattern([left_hand, left_hand, left_hand, left_hand], 0).
pattern([right_hand, _, _, _], 0.5).
violation(Labels, odd_one, Cost) :-
    pairs_values(Labels, Values), ( pattern(Values, Cost) -> true ; Cost = 9 ).
supports(_, left_hand, slight, 0.02).
supports(_, right_hand, slight, 0.01).
"""
    decoder = quick(perception="none", kb=rules(text), classes=HANDS, learn_weights=False)
    why = decoder.fit(small_subject(4), [None] * 4).explain(0)
    assert why.label == "left_hand" and why.costs["left_hand"] > why.costs["right_hand"] + 1
    assert all(word in why.story for word in ("right_hand costs less", "best labelling", "odd_one"))
