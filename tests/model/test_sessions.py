"""The assessment describes the decoder as it now is, for the session that it now has."""

import copy

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import (
    HANDS,
    LATERALITY,
    STRIP,
    SWAPPED,
    graz,
    hide,
    names,
    noise,
    quick,
    small_subject,
    with_data,
)
from sklearn.dummy import DummyClassifier

from abl_eeg import (
    AbductiveDecoder,
    DataWarning,
    DecodingWarning,
    RuleWarning,
    Settings,
    load_dataset,
)
from abl_eeg._utils.errors import collected_warnings
from abl_eeg.model.sessions import session_rows

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")


@pytest.fixture(scope="module")
def good_day(real):
    return AbductiveDecoder().fit(graz(real, "403"))


@pytest.fixture(scope="module")
def clear():
    return small_subject(effect=0.65)


def streamed(decoder, epochs, y=None, **options):
    return copy.copy(decoder).partial_fit(
        epochs, [None] * len(epochs) if y is None else y, **options
    )


def is_coherent(said):
    low, high = said.interval
    return (
        low <= said.accuracy <= high
        and said.above_chance == (low > said.chance) == ("Expect" in str(said))
        and not (said.above_chance and "few_trials" in said.concerns)
    )


@pytest.mark.parametrize("way", ["adapt", "new session", "midway"])
def test_a_dead_session_is_noticed(good_day, way):
    dead = noise(0, 80, 250, 4)
    if way == "adapt":
        decoder = copy.copy(good_day).adapt(dead)
    else:
        decoder = streamed(good_day, dead, new_session=way == "new session")
    said = decoder.assess()
    assert not said.above_chance and said.accuracy < 0.65 and is_coherent(said)
    assert said.n_trials == (200 if way == "midway" else 80)
    with collected_warnings() as warnings:
        assert decoder.predict_proba(noise(1, 80, 250, 4)).max(axis=1).mean() < 0.65
    # Only midway is the reference still that of the good signal.
    assert any("call adapt" in warning for warning in warnings) == (way == "midway")


def test_adapt_and_partial_fit_agree(real, good_day):
    epochs = graz(real, "204")
    at_once, in_turn = (
        copy.copy(good_day).adapt(epochs),
        streamed(good_day, epochs, new_session=True),
    )
    assert at_once.assess().accuracy == pytest.approx(in_turn.assess().accuracy, abs=0.06)


def test_a_poor_session_with_labels_is_believed(real, good_day):
    poor = graz(real, "303")
    decoder = streamed(good_day, poor, names(poor), new_session=True)
    assert decoder.assess().accuracy == pytest.approx(decoder.score(graz(real, "304")), abs=0.12)


def test_a_handful_of_trials_gives_no_certainty(real):
    epochs, decoder = graz(real, "404"), AbductiveDecoder(classes=HANDS)
    for seen in range(1, 9):
        decoder.partial_fit(epochs[seen - 1])
        assert decoder.predict_proba(epochs[seen]).max() <= (seen + 1) / (seen + 2) + 1e-9
    assert decoder.predict_proba(epochs[8]).max() > 0.8


def test_self_training_does_not_turn_against_the_rules(real):
    epochs = mne.read_epochs(max(real.glob("three-class/*-epo.fif"))).pick("eeg").crop(0)
    decoder = AbductiveDecoder(classes=sorted(epochs.event_id), perception_params={"shortcut": 1})
    decoder.partial_fit(epochs[:12], [None] * 12)
    for trial in range(12, 60):
        decoder.partial_fit(epochs[trial], [None])
    with pytest.warns(DataWarning, match="far outside"):  # a few artefacts
        assert decoder.score(epochs[60:]) > 0.55


@pytest.mark.parametrize("seed", range(12))
def test_verdict_interval_and_concerns_agree(seed):
    rng = np.random.default_rng(seed)
    epochs = small_subject(int(rng.integers(8, 50)), effect=rng.choice([0, 0.8]), random_state=seed)
    decoder = quick(classes=HANDS, rounds=1).fit(epochs, hide(epochs, rng.choice([0, 3, 50])))
    assert is_coherent(decoder.assess())
    assert is_coherent(streamed(decoder, epochs[:3], new_session=True).assess())
    assert is_coherent(decoder.adapt(epochs[:20]).assess())


def test_a_new_session_starts_without_evidence(clear):
    decoder = quick().fit(clear)
    said = streamed(decoder, clear[:5], hide(clear[:5], 1), new_session=True).assess()
    assert (said.n_trials, said.n_labelled, said.above_chance) == (5, 2, False)
    assert streamed(decoder, clear[:5]).assess().above_chance
    next_day = small_subject(effect=0.65, random_state=1)
    untested = quick(rounds=0).fit(clear).adapt(next_day).assess()
    assert not untested.above_chance and is_coherent(untested)


def test_concerns_about_the_signal_follow_the_session(clear):
    data = clear.get_data()
    data[:, [1, 4, 6]] = np.random.default_rng(0).normal(0, data.std(), data[:, :3].shape)
    decoder = quick().fit(clear).adapt(mne.EpochsArray(data, clear.info))
    assert "hemisphere" in decoder.assess().concerns
    assert not decoder.adapt(clear).assess().concerns


@pytest.mark.filterwarnings("ignore:.*overrule")
def test_a_rule_that_labels_reversed_stays_reversed_without_more(rules, clear):
    decoder = AbductiveDecoder("none", rules(SWAPPED)).fit(clear)
    assert streamed(decoder, clear[:24]).score(clear) > 0.85


STARTS = {
    "fit": lambda d, e: d.fit(e),
    "unlabelled": lambda d, e: d.fit(e, [None] * len(e)),
    "adapt": lambda d, e: d.fit(e).adapt(e[:140]),
    "stream": lambda d, e: d.partial_fit(e),
    "both": lambda d, e: streamed(
        d.fit(e), small_subject(140, effect=0.8, random_state=1), new_session=True
    ),
}


@pytest.mark.parametrize("start", STARTS)
def test_the_assessment_follows_edited_rules_also_after_saving(rules, tmp_path, start):
    clear = small_subject(160, effect=0.8)
    decoder = STARTS[start](AbductiveDecoder("none", rules(LATERALITY), HANDS), clear)
    before, said = decoder.predict_proba(clear), decoder.assess()
    assert said.above_chance
    for text in (LATERALITY, "% A remark.\n" + LATERALITY):
        np.testing.assert_allclose(decoder.reload_rules(rules(text)).predict_proba(clear), before)
        assert decoder.assess() == said
    decoder.save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    for text in (SWAPPED, LATERALITY.replace("'CP", "'FC")):
        kept, other = (copy.copy(each).reload_rules(rules(text)) for each in (decoder, loaded))
        np.testing.assert_allclose(kept.predict_proba(clear), other.predict_proba(clear))
        assert kept.assess() == other.assess() and is_coherent(kept.assess())
        assert kept.assess().above_chance == (text != SWAPPED)
    assert (
        decoder.reload_rules(rules(SWAPPED)).reload_rules(rules(LATERALITY)).assess().above_chance
    )


@pytest.mark.filterwarnings("ignore:.*overrule")
def test_overlapping_windows_with_random_labels_are_no_evidence(real):
    trials = load_dataset("physionet-lr", 5, real).pick([*STRIP, "C5", "C6"])
    raw, rng = (
        mne.io.RawArray(np.hstack(list(trials.get_data())), trials.info),
        np.random.default_rng(0),
    )
    starts = np.add.outer(len(trials.times) * np.arange(len(trials)), np.arange(0, 281, 40))
    codes = rng.permutation(trials.events[:, 2]).repeat(starts.shape[1])
    events = np.c_[starts.ravel(), 0 * codes, codes]
    crops = mne.Epochs(raw, events, trials.event_id, 0, 2, baseline=None, preload=True)
    assert not quick().fit(crops[rng.permutation(len(crops))]).assess().above_chance


class NeedsAllTrials(DummyClassifier):
    def fit(self, X, y, sample_weight=None):
        if len(X) < 80:
            raise ValueError("80 trials are needed")
        return super().fit(X, y, sample_weight)


def test_a_fold_that_fails_is_reported(clear):
    with pytest.warns(DecodingWarning, match="in 4 of the cross-validation folds.*80 trials are"):
        decoder = AbductiveDecoder(NeedsAllTrials()).fit(clear)
    assert "folds" in decoder.assess().concerns and decoder.score(clear) > 0.9


def test_fixed_weights_still_remove_drift(epochs):
    for width in (0, 6):
        decoder = quick(learn_weights=False, settings=Settings(drift_trials=width))
        terms = decoder.fit(epochs, hide(epochs)).explain(40).terms
        assert (terms["kind"] == "drift").any() == bool(width)


def test_a_correction_for_label_shift_outlasts_an_edit_but_not_the_session(rules, clear):
    more = small_subject(200, effect=0.65, random_state=1)
    uneven = more[np.flatnonzero((names(more) == HANDS[0]) | (np.arange(200) % 6 == 0))]
    decoder = quick(kb=rules(LATERALITY)).fit(clear).adapt(uneven)
    before = decoder.predict_proba(more)[:, 0].mean()
    decoder.reload_rules(rules(LATERALITY + "rule_weight(laterality, 1.1)."))
    assert decoder.predict_proba(more)[:, 0].mean() == pytest.approx(before, abs=0.02)
    decoder = streamed(quick(classes=HANDS).partial_fit(clear[:12]), uneven)
    assert "offset" in set(decoder.explain(0, more).terms["kind"])
    assert "offset" not in set(decoder.adapt(more[:6]).explain(0, more).terms["kind"])


def test_an_edited_rule_has_one_weight_in_any_batch(rules, clear):
    text = """supports(T, left_hand, mixed, 1) :- energy(T, left_motor, Z), Z > 0.
    supports(_, right_hand, mixed, 0.5)."""
    mixed = rules(LATERALITY + text)
    decoder = quick(kb=rules(LATERALITY, "first.pl")).fit(clear).reload_rules(mixed)
    alone = np.vstack([decoder.predict_proba(clear[trial]) for trial in range(8)])
    np.testing.assert_allclose(alone, decoder.predict_proba(clear)[:8], atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*overrule")
def test_fixed_weights_of_wrong_rules_do_not_cap_the_confidence(rules, clear):
    decoder = quick(kb=rules(SWAPPED + "rule_weight(laterality, 50)."), learn_weights=False).fit(
        clear
    )
    confidence = decoder.predict_proba(small_subject(effect=0.65, random_state=1)).max(axis=1)
    assert confidence.mean() == pytest.approx(decoder.assess().accuracy, abs=0.06)


@pytest.mark.parametrize("way", ["adapt", "partial_fit"])
def test_overlapping_windows_of_a_new_session_count_as_few_trials(clear, way):
    raw = mne.io.RawArray(np.hstack(list(clear[:6].get_data())), clear.info)
    crops = mne.make_fixed_length_epochs(raw, 3, overlap=2.75, preload=True)
    decoder = quick().fit(clear)
    new = decoder.adapt(crops) if way == "adapt" else streamed(decoder, crops, new_session=True)
    assert (
        len(crops)
        > 50
        > 16
        > session_rows(new.state_.model, new.state_.session, new.state_.buffer).sample_weight.sum()
    )
    assert not new.assess().above_chance


def test_reloading_rules_keeps_all_that_was_learned(epochs, rules, tmp_path):
    own = rules("supports(_, left_hand, slight, 0.1).\n")
    decoder = quick(kb=[own, "motor_imagery"]).fit(epochs, hide(epochs))
    tables = {name: getattr(decoder, name) for name in ("revisions_", "history_", "weights_")}
    weights, why = decoder.rule_weights_, decoder.explain(20)
    own.write_text(
        "% more lines\nhelper(1).\nsupports(_, left_hand, slight, S) :- helper(N), S is N / 10."
    )
    decoder.reload_rules().save(tmp_path / "model.abl")
    for each in (decoder, AbductiveDecoder.load(tmp_path / "model.abl")):
        for name, table in tables.items():
            pd.testing.assert_frame_equal(getattr(each, name), table)
        pd.testing.assert_series_equal(each.rule_weights_, weights)
        # A model file names its rules without their folder.
        terms = (table.replace(str(own), own.name) for table in (each.explain(20).terms, why.terms))
        pd.testing.assert_frame_equal(*terms)
        assert "edited" in each.explain(20).story and "edited" not in each.explain(0, epochs).story
    with pytest.warns(RuleWarning, match="no edit was read"):
        each.reload_rules()


def test_a_channel_that_is_flat_only_in_the_first_trial_is_used_later(epochs):
    data = epochs.get_data(copy=True)[:40]
    data[0, epochs.ch_names.index("C3")] = 0
    trials = with_data(epochs[:40], data)
    with pytest.warns(DataWarning, match="flat channels"):
        decoder = quick(classes=HANDS).partial_fit(trials[0])
    decoder.partial_fit(trials[1:])
    assert decoder.channel_contributions_["C3"] > 0.1
