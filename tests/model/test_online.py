import copy

import numpy as np
import pytest
from helpers import (
    HANDS,
    LATERALITY,
    ROOT,
    STRIP,
    SWAPPED,
    hide,
    names,
    quick,
    small_subject,
    with_data,
)
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from abl_eeg import AbductiveDecoder, DataWarning, RuleError, Settings, simulate


@pytest.fixture(scope="module")
def later():
    return small_subject(random_state=1)


def feed(decoder, epochs, labels=None, start=0, stop=None):
    """Pass the trials one by one, and return what was predicted for each beforehand."""
    predicted = []
    for trial in range(start, stop or len(epochs)):
        if hasattr(decoder, "classes_"):
            predicted.append(decoder.predict_proba(epochs[trial])[0])
        decoder.partial_fit(epochs[trial], [None if labels is None else labels[trial]])
    return np.array(predicted)


def test_from_nothing_and_without_labels(epochs, later):
    decoder = AbductiveDecoder(classes=HANDS)
    predicted = feed(decoder, epochs, stop=24)
    assert (predicted[:3] == 0.5).all()
    assert (
        min(decoder.score(later), np.mean(decoder.predict(later, "network") == names(later))) > 0.8
    )
    assert decoder.assess().n_trials == 24 and decoder.revisions_["number"].tolist() == list(
        range(24)
    )
    assert not np.allclose(decoder.weights_, quick(learn_weights=False).fit(epochs).weights_)
    explanation = decoder.explain(20)
    np.testing.assert_allclose(explanation.terms.groupby("label")["cost"].sum(), explanation.costs)


def test_only_the_past_counts(epochs, later):
    other_future = with_data(epochs, np.r_[epochs.get_data()[:10], later.get_data()[10:]])
    labels = np.r_[names(epochs)[:10], names(later)[10:]]
    a = feed(quick(classes=HANDS), epochs, names(epochs), stop=13)
    b = feed(quick(classes=HANDS), other_future, labels, stop=13)
    np.testing.assert_array_equal(a[:9], b[:9])
    assert (a[9:] != b[9:]).all()


@pytest.mark.parametrize(("fitted", "saved_at"), [(False, 2), (False, 13), (True, 0), (True, 10)])
def test_a_saved_decoder_carries_on_as_if_it_had_not_been(
    decoder, later, tmp_path, fitted, saved_at
):
    kept, labels = copy.copy(decoder) if fitted else AbductiveDecoder(classes=HANDS), hide(later)
    if saved_at:
        kept.partial_fit(later[:saved_at], labels[:saved_at])
    kept.save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    for each in (kept, loaded):
        each.partial_fit(later[saved_at:17], labels[saved_at:17])
    np.testing.assert_allclose(loaded.predict_proba(later), kept.predict_proba(later), atol=1e-9)
    assert str(loaded.assess()) == str(kept.assess())


def test_an_update_leaves_a_copy_as_it_was(epochs):
    decoder = AbductiveDecoder(classes=HANDS).partial_fit(epochs[:20], hide(epochs)[:20])
    snapshot, before = copy.copy(decoder), decoder.predict_proba(epochs[:5])
    twin = copy.copy(decoder).partial_fit(epochs[20:26])
    np.testing.assert_array_equal(snapshot.predict_proba(epochs[:5]), before)
    again = decoder.partial_fit(epochs[20:26]).predict_proba(epochs[:5])
    np.testing.assert_array_equal(again, twin.predict_proba(epochs[:5]))


def test_the_file_stops_growing(epochs, tmp_path):
    decoder, sizes = quick(settings=Settings(buffer_trials=30)), []
    for _ in range(3):
        decoder.partial_fit(epochs).save(tmp_path / "model.abl")
        sizes.append((tmp_path / "model.abl").stat().st_size)
    assert max(sizes) < 1.02 * min(sizes)
    assert decoder.revisions_["number"].tolist() == list(range(210, 240))


def test_a_calibration_outlasts_the_memory(epochs, later, tmp_path):
    train, test = (with_data(e, e.get_data(), list("abcdefg")) for e in (epochs, later))
    decoder = quick(rounds=0, classes=HANDS, settings=Settings(buffer_trials=60))
    decoder.partial_fit(train[:30])
    decoder.partial_fit(test, [None] * len(test)).save(tmp_path / "model.abl")
    loaded, n_seen = AbductiveDecoder.load(tmp_path / "model.abl"), 30 + len(test)
    assert loaded.revisions_["number"].tolist() == [*range(30), *range(n_seen - 30, n_seen)]
    assert loaded.revisions_["given"][:30].tolist() == names(train)[:30].tolist()
    assert loaded.score(test) > 0.75


def test_what_a_fit_learned_is_kept_where_no_rule_reads(epochs, later):
    train, test = (with_data(e, e.get_data(), list("abcdefg")) for e in (epochs, later))
    decoder = quick(rounds=0).fit(train)
    assert decoder.partial_fit(test[:30], [None] * 28 + HANDS).score(test) > 0.8


@pytest.mark.parametrize("new_session", [True, False])
def test_the_reference_follows_a_new_day(epochs, later, new_session):
    gains = np.where(np.isin(STRIP, ["C3", "CP3"]), 2.5, 1)[:, None]
    drifted, count = with_data(later, later.get_data() * gains), 12 if new_session else 80
    decoder = quick().fit(epochs)
    with pytest.warns(DataWarning, match="call adapt"):
        assert decoder.score(drifted) < 0.7
    decoder.partial_fit(drifted[:count], [None] * count, new_session=new_session)
    assert decoder.score(drifted) > 0.8


def test_a_new_session_is_centred_on_itself_alone(epochs, later):
    louder = with_data(later, later.get_data() * np.where(np.isin(STRIP, "C3"), 2.5, 1)[:, None])
    decoder = quick().partial_fit(epochs[:50]).partial_fit(louder[:8], [None] * 8, new_session=True)
    assert decoder.revisions_["group"].tolist() == [0] * 50 + [1] * 8
    assert decoder.score(louder) > 0.8


def test_a_dominant_class_does_not_become_the_baseline(epochs):
    more = small_subject(240, random_state=2)
    lopsided = more[np.flatnonzero((names(more) == HANDS[0]) | (np.arange(240) % 5 == 0))]
    decoder = quick(classes=HANDS).partial_fit(epochs[:12], [None] * 12)
    decoder.partial_fit(lopsided, [None] * len(lopsided))
    assert np.mean(decoder.predict(more) == HANDS[0]) == pytest.approx(0.5, abs=0.08)


def test_adapt_starts_a_new_session(epochs, later):
    gains = np.where(np.isin(STRIP, ["C3", "CP3"]), 2.5, 1)[:, None]
    drifted = with_data(later, later.get_data() * gains)
    decoder = quick().partial_fit(epochs[:44]).adapt(drifted)
    assert decoder.assess().above_chance
    assert decoder.partial_fit(drifted[:12], [None] * 12).score(drifted) > 0.8
    assert decoder.revisions_["group"].tolist() == [0] * 44 + [1] * 12


def test_labels_turn_a_wrong_rule_round(rules, epochs, later):
    decoder = quick(kb=rules(SWAPPED)).partial_fit(epochs)
    assert decoder.rule_weights_["laterality"] < 0 and decoder.score(later) > 0.85
    assert decoder.assess().above_chance


@pytest.mark.parametrize(
    "options",
    [
        {"perception": "none"},
        {"perception": LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.5)},
        {"perception": "csanet", "perception_params": {"max_steps": 5}},
        {"perception": "tangent", "rounds": 0},
        {"perception": "tangent", "strategy": "self_training"},
        {"perception": "tangent", "learn_weights": False},
    ],
    ids=["none", "sklearn", "signals", "supervised", "self-trained", "fixed"],
)
def test_other_models_and_strategies(epochs, later, options):
    decoder = AbductiveDecoder(**options).partial_fit(epochs[:1], [None], HANDS)
    assert decoder.partial_fit(epochs[1:40]).score(later) > 0.7


def test_a_version_1_model_goes_on():
    decoder = AbductiveDecoder.load(ROOT / "tests/fixtures/v1/sse.abl")
    layout = decoder.state_.model.layout
    shape = {"sfreq": layout.sfreq, "seconds": layout.n_times / layout.sfreq}
    new = simulate(60, HANDS, ch_names=layout.recorded, effect=0.6, random_state=3, **shape)
    assert decoder.partial_fit(new[:30], new_session=True).score(new[30:]) > 0.8
    assert decoder.assess().n_trials == 30


def test_edited_rules_take_over_and_faulty_ones_do_not(rules, epochs, later):
    decoder = AbductiveDecoder("none", rules(LATERALITY), HANDS).partial_fit(
        epochs[:30], [None] * 30
    )
    before = decoder.predict_proba(later)
    for text, error in [
        ("supports(", RuleError),
        (LATERALITY.replace("8, 14", "7, 11"), ValueError),
    ]:
        rules(text)
        with pytest.raises(error, match=r"mine.pl|bands have changed"):
            decoder.reload_rules()
        np.testing.assert_array_equal(decoder.predict_proba(later), before)
    rules(SWAPPED)
    np.testing.assert_allclose(
        decoder.reload_rules().predict_proba(later), before[:, ::-1], atol=0.1
    )
    assert decoder.partial_fit(epochs[30], [None]).score(later) < 0.3


def test_a_refused_trial_changes_nothing(epochs):
    decoder = quick().partial_fit(epochs[:8])
    with pytest.raises(ValueError, match="not among the classes"):
        decoder.partial_fit(epochs[8], ["feet"])
    assert len(decoder.revisions_) == 8
    with pytest.raises(ValueError, match="classes="):
        quick().partial_fit(epochs[0], [None])


def test_a_small_buffer_takes_many_trials_at_once(epochs):
    decoder = quick(settings=Settings(buffer_trials=10)).partial_fit(epochs)
    assert len(decoder.revisions_) == 10 and decoder.assess().n_trials == 80
