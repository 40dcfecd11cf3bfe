"""The assessment holds for what the decoder really does, and counts only independent evidence."""

import copy

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, graz, names, noise, quick, small_subject

from abl_eeg import AbductiveDecoder, DataWarning, RuleWarning, load_epochs

# Labels of noise overrule the rules.
pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning", "ignore:.*overrule")


def with_hints(epochs, seed):
    """Add a column that names the class nine times in ten, and one that is a coin."""
    rng = np.random.default_rng(seed)
    truth = names(epochs)
    coin = rng.choice(HANDS, len(epochs))
    epochs = epochs.copy()
    hint = np.where(rng.random(len(epochs)) < 0.8, truth, rng.choice(HANDS, len(epochs)))
    epochs.metadata = pd.DataFrame({"hint": hint, "coin": coin})
    return epochs


def random_rule(rng, name):
    hand = rng.choice(HANDS)
    column = rng.choice(["hint", "coin"])
    region = rng.choice(["left_motor", "right_motor"])
    strength = rng.choice([-20, -3, -0.7, 0.7, 3, 20])
    beyond = f"energy(T, {region}, Z), Z {rng.choice(['<', '>'])} {rng.uniform(-1, 1):.2f}"
    return rng.choice(
        [
            f"supports(_, {hand}, {name}, {strength}).",
            f"supports(T, L, {name}, {strength}) :- trial_info(T, {column}, L).",
            f"supports(T, {hand}, {name}, {strength}) :- {beyond}.",
            f"forbids(T, {hand}, {name}) :- {beyond}.",
            f"forbids(T, L, {name}) :- trial_info(T, {column}, L).",
            f"forbids(T, _, {name}) :- {beyond}.",
            f"violation(Ls, {name}, 1) :- append(_, [_-A, _-A, _-A | _], Ls).",
        ]
    )


@pytest.fixture(scope="module")
def session():
    return with_hints(small_subject(700, effect=0.3, seconds=2), seed=0)


@pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning")
@pytest.mark.parametrize("seed", range(16))
def test_with_all_labels_and_random_rules_the_assessment_is_the_held_out_accuracy(
    session, rules, seed
):
    rng = np.random.default_rng(seed)
    text = "\n".join(random_rule(rng, f"rule_{n}") for n in range(1 + seed % 3))
    kb = ["motor_imagery", rules(text)]
    if seed % 2 and "trial_info" not in text:
        decoder = quick().fit(session[:300]).reload_rules(kb)
    else:
        decoder = quick(kb=kb).fit(session[:300])
    found, real = decoder.assess(), decoder.score(session[300:])
    # Three standard errors of the difference between 300 trials and 400.
    assert found.accuracy == pytest.approx(real, abs=0.11), text
    assert found.interval[0] < real + 0.07 and found.interval[1] > real - 0.07, text


@pytest.mark.parametrize(
    "rule", ["supports(_, left_hand, bias, 20).", "forbids(_, right_hand, never)."]
)
def test_without_labels_a_rule_for_one_class_promises_nothing(epochs, rules, rule):
    decoder = quick(classes=HANDS).fit(epochs, [None] * 80)
    assert decoder.assess().above_chance
    found = decoder.reload_rules(["motor_imagery", rules(rule)]).assess()
    assert not found.above_chance and found.accuracy == pytest.approx(0.5, abs=0.08)


def one_in_five(epochs):
    is_left = names(epochs) == "left_hand"
    return epochs[is_left | (np.cumsum(~is_left) % 4 == 0)]


def test_with_a_rare_class_chance_is_always_naming_the_common_one():
    found = quick().fit(one_in_five(small_subject(240, effect=0))).assess()
    assert found.chance == pytest.approx(0.8) and not found.above_chance
    assert found.accuracy == pytest.approx(0.8, abs=0.05) and found.balanced_accuracy < 0.6
    assert "balanced" in str(found) and "commonest" in str(found)


def test_the_balanced_accuracy_is_the_mean_recall_of_new_trials():
    epochs = one_in_five(small_subject(900, effect=0.35, seconds=2))
    decoder, test = quick().fit(epochs[:280]), epochs[280:]
    is_right = decoder.predict(test) == names(test)
    recalls = [is_right[names(test) == hand].mean() for hand in HANDS]
    assert decoder.assess().balanced_accuracy == pytest.approx(np.mean(recalls), abs=0.08)


def test_no_halves_are_named_where_none_were_computed(epochs, rules):
    text = """region(left, ['C3']). band(alpha, 8, 14).
supports(T, right_hand, low, S) :- z_score(T, band_power(left, alpha, whole), Z), S is -Z."""
    with pytest.warns(RuleWarning, match="left_hand"):
        found = quick(kb=rules(text), classes=HANDS).fit(epochs, [None] * 80).assess()
    assert "halves" not in str(found) and not found.above_chance


def test_what_a_fit_warns_of_is_a_concern_also_after_saving(epochs, tmp_path):
    flat = epochs.copy().apply_function(lambda signal: 0 * signal, picks=["Cz"])
    swapped = [HANDS[name == HANDS[0]] for name in names(epochs)]
    with pytest.warns(DataWarning, match="Cz"), pytest.warns(RuleWarning, match="overrule"):
        quick().fit(flat, swapped).save(tmp_path / "model.abl")
    concerns = AbductiveDecoder.load(tmp_path / "model.abl").assess().concerns
    assert "Cz" in concerns["data"] and "contralateral_erd" in concerns["overruled"]


@pytest.fixture(scope="module")
def nothing():
    """Trials without any class in them, and their labels."""
    return noise(0, 60), np.random.default_rng(0).permutation(HANDS * 30)


@pytest.mark.parametrize("gain", [1, 3.7])
def test_a_trial_that_comes_twice_is_named_and_is_evidence_once(nothing, gain):
    epochs, y = nothing
    data = np.concatenate([epochs.get_data(), gain * epochs.get_data().astype("f4")])
    with pytest.warns(DataWarning, match="60 trials are copies.*60 is 0"):
        found = AbductiveDecoder().fit(mne.EpochsArray(data, epochs.info), np.r_[y, y]).assess()
    assert not found.above_chance and found.accuracy < 0.6
    assert "60 trials, 60 of them labelled" in str(found) and "repeats" in found.concerns


@pytest.mark.parametrize("how", ["partial_fit", "new_session", "adapt", "prior", "streamed"])
def test_a_trial_that_was_learned_is_no_evidence_later(nothing, how, tmp_path):
    epochs, y = nothing
    first = AbductiveDecoder()
    (first.partial_fit if how == "streamed" else first.fit)(epochs, y).save(tmp_path / "m.abl")
    decoder = AbductiveDecoder.load(tmp_path / "m.abl")
    if how == "adapt":
        decoder.adapt(epochs[:30])
    elif how == "prior":
        decoder = AbductiveDecoder(prior=decoder).fit(epochs, y)
    else:
        decoder.partial_fit(epochs, y, new_session=how != "partial_fit")
    found = decoder.assess()
    count = 30 if how == "adapt" else 60
    assert not found.above_chance and found.concerns["repeats"].startswith(f"{count} of")


def test_adapting_to_the_trials_of_the_fit_adds_no_evidence(nothing):
    epochs, y = nothing
    decoder = AbductiveDecoder().fit(epochs, y)
    before = decoder.assess()
    assert decoder.adapt(epochs).adapt(epochs).assess() == before


@pytest.mark.parametrize("how", ["column", "epochs", "confirmed", "streamed"])
def test_labels_that_follow_the_decoder_train_it_but_cannot_test_it(nothing, how):
    epochs, _ = nothing
    first = AbductiveDecoder(classes=HANDS).fit(epochs, [None] * 60)
    labelled, second = first.to_epochs(epochs), AbductiveDecoder(classes=HANDS)
    if how == "confirmed":
        labelled.metadata["label_origin"] = "confirmation"
    if how == "column":
        second.fit(epochs, first.revisions_["revised_label"])
    elif how == "streamed":
        second.partial_fit(labelled)
    else:
        second.fit(labelled)
    found = second.assess()
    assert second.revisions_["given"].notna().all() and "seen_labels" in found.concerns
    assert not found.above_chance and found.accuracy < 0.62


def test_true_labels_in_y_count_whatever_the_epochs_events_came_from(epochs):
    weak = small_subject(effect=0.25)
    labelled = quick(classes=HANDS).fit(weak, [None] * 80).to_epochs(weak)
    decoder = quick().fit(labelled, names(weak))
    assert set(decoder.revisions_["label_origin"]) == {"sheet"}
    assert "80 of them labelled" in str(decoder.assess())


def test_confirming_the_surest_labels_of_a_person_at_chance_promises_no_more(real):
    epochs = graz(real, 303)
    first = AbductiveDecoder(classes=HANDS).fit(epochs, [None] * len(epochs))
    labelled = copy.copy(first).to_epochs(epochs)
    surest = labelled.metadata["confidence"].rank(ascending=False, method="first") <= 30
    labelled.metadata["label_origin"] = "confirmation"
    second = AbductiveDecoder().fit(labelled, np.where(surest, names(labelled), None))
    assert second.assess().accuracy < first.assess().accuracy + 0.03


def test_the_decoders_labels_do_not_carry_the_given_ones_into_the_folds(real):
    epochs = graz(real, "303")
    given = np.where(np.arange(len(epochs)) % 10 == 0, names(epochs), None)
    first = AbductiveDecoder().fit(epochs, given)
    second = AbductiveDecoder().fit(first.to_epochs(epochs))
    assert second.assess().accuracy == pytest.approx(first.assess().accuracy, abs=0.03)


@pytest.mark.filterwarnings("ignore:.*taking revised_label")
@pytest.mark.parametrize("edit", ["changed", "removed"])
def test_labels_that_were_corrected_to_agree_still_test_the_decoder(nothing, edit, tmp_path):
    epochs, y = nothing
    source, sheet = tmp_path / "a-epo.fif", tmp_path / "revisions.csv"
    epochs.save(source)
    first = AbductiveDecoder().fit(load_epochs(source, labels=y))
    first.export_revisions(sheet)
    table = pd.read_csv(sheet)
    guesses = table["pseudo_label"]
    table["revised_label"] = guesses if edit == "changed" else guesses.where(guesses == y)
    table.to_csv(sheet, index=False)
    for _ in range(2):  # also after another export
        second = AbductiveDecoder().fit(load_epochs(source, labels=sheet))
        assert (second.revisions_["given"] != y).sum() > 15
        assert second.assess().accuracy == pytest.approx(first.assess().accuracy, abs=0.01)
        second.export_revisions(sheet)
