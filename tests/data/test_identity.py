"""A trial is known by its signal and its place, and never by its position."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, hide, names, quick, small_subject, with_data

from abl_eeg import AbductiveDecoder, DataWarning, diff_rules, load_epochs
from abl_eeg.data.fingerprints import are_related, as_text, find, fingerprints, from_text
from abl_eeg.data.order import recording_order
from abl_eeg.data.trials import as_trials


def prints_of(epochs):
    return fingerprints(as_trials(epochs))


CHANGES = {
    "gain": lambda e: with_data(e, (e.get_data() * 3.3e6 + 500).astype("f4")),
    "channels": lambda e: e.copy().reorder_channels(e.ch_names[::-1]),
    "rate": lambda e: e.copy().resample(100),
    "cut": lambda e: e.copy().crop(0, 1.5),
    "filter": lambda e: e.copy().filter(None, 48),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_fingerprint_finds_its_trial_after_a_change_and_any_reordering(epochs, change):
    rows = np.random.default_rng(0).permutation(80)[:50]
    spelt = from_text(as_text(prints_of(CHANGES[change](epochs)[rows])))
    assert find(spelt, prints_of(epochs)).tolist() == rows.tolist()


def test_another_persons_trials_are_not_found_and_not_related(epochs):
    own, other = prints_of(epochs), prints_of(small_subject(random_state=1))
    assert (find(other, own) == -1).all() and are_related(other, own) is False
    picked = prints_of(epochs.copy().pick(["C3", "C4"]).set_eeg_reference())
    assert are_related(prints_of(epochs.copy().pick(["C3", "Cz"])), own) is True
    assert are_related(picked[:3], other[:3]) is None


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_gives_each_trial_the_same_whatever_its_position(epochs, rules, seed):
    text = "violation(Ls, runs, 1) :- append(_, [_-A, _-A, _-A | _], Ls)."
    kb, y = ["motor_imagery", rules(text)], hide(epochs)
    rows = np.random.default_rng(seed).permutation(80)
    in_order, shuffled = quick(kb=kb).fit(epochs, y), quick(kb=kb).fit(epochs[rows], y[rows])
    expected = in_order.revisions_.iloc[rows].reset_index(drop=True).assign(trial=range(80))
    pd.testing.assert_frame_equal(shuffled.revisions_, expected, atol=1e-3)
    for trial in (0, 41):
        found, wanted = shuffled.explain(trial), in_order.explain(rows[trial])
        np.testing.assert_allclose(found.costs, wanted.costs, atol=1e-2)
        np.testing.assert_allclose(found.terms.groupby("label")["cost"].sum(), found.costs)


def test_a_diff_of_rules_goes_by_the_order_of_recording(epochs, rules):
    text = "violation(Ls, runs, 5) :- append(_, [_-A, _-A, _-A | _], Ls)."
    sides = "motor_imagery", ["motor_imagery", rules(text)]
    rows = np.random.default_rng(0).permutation(80)
    in_order, shuffled = (
        diff_rules(*sides, each, [None] * 80, classes=HANDS) for each in (epochs, epochs[rows])
    )
    assert sorted(rows[shuffled["trial"]]) == in_order["trial"].tolist() != []


@pytest.mark.parametrize("call", ["adapt", "partial_fit"])
def test_later_trials_are_taken_in_the_order_of_recording(epochs, call):
    day = small_subject(60, random_state=2)
    by_class = day[np.argsort(names(day), kind="stable")]
    a, b = (getattr(quick().fit(epochs), call)(each) for each in (day, by_class))
    np.testing.assert_allclose(a.predict_proba(day), b.predict_proba(day), atol=1e-6)


def test_trials_without_times_stay_in_the_order_that_they_are_given_in(epochs):
    arranged = mne.EpochsArray(epochs.get_data(), epochs.info)[::-1]
    assert recording_order(as_trials(arranged)).tolist() == list(range(80))


def test_two_sessions_whose_clocks_both_start_at_zero_are_not_interleaved(epochs):
    other = small_subject(random_state=1)
    other.events[:, 0] += 100
    assert recording_order(as_trials([epochs, other])).tolist() == list(range(160))


def test_revised_labels_go_back_into_epochs_by_identity(epochs, tmp_path):
    epochs.save(tmp_path / "a-epo.fif")
    kept = mne.read_epochs(tmp_path / "a-epo.fif").drop([4, 9])
    decoder = quick().fit(kept, hide(kept))
    louder = kept.copy().apply_function(lambda signal: 5 * signal)[::-1]
    back, table = decoder.to_epochs(louder), decoder.revisions_[::-1]
    assert names(back).tolist() == table["revised_label"].tolist()
    assert back.metadata["confidence"].tolist() == table["confidence"].tolist()
    assert back.metadata["reason"].iloc[0].startswith(names(back)[0])
    assert back.metadata["label_origin"].value_counts().to_dict() == {"decoder": 70, "marker": 8}
    assert np.array_equal(back.selection, louder.selection) and louder.metadata is None
    back.save(tmp_path / "b-epo.fif")
    assert names(load_epochs(tmp_path / "b-epo.fif")).tolist() == names(back).tolist()
    with pytest.warns(DataWarning, match="trials 4, 9 are not among"):
        assert names(decoder.to_epochs(epochs))[4] == "unlabelled"
    with pytest.raises(ValueError, match=r"none of these.*a-epo\.fif"):
        decoder.to_epochs(small_subject(78, random_state=1))


def renumbered(epochs):
    epochs = epochs.copy()
    epochs.events[:, 2] = 3 - epochs.events[:, 2]
    epochs.event_id = {HANDS[1]: 1, HANDS[0]: 2}
    return epochs


def test_numbers_mean_what_their_own_event_id_says(epochs):
    today = renumbered(small_subject(random_state=1))
    decoder = quick().fit(epochs, epochs.events[:, 2])
    assert decoder.score(today, today.events[:, 2]) == decoder.score(today) > 0.8
    decoder.partial_fit(today, today.events[:, 2], new_session=True)
    assert decoder.revisions_["given"].tolist() == (3 - today.events[:, 2]).tolist()
    with pytest.warns(DataWarning, match="event_id"):
        decoder.predict(today)


def test_joined_epochs_keep_their_own_numbers(epochs):
    today = renumbered(small_subject(random_state=1))
    y = np.r_[epochs.events[:, 2], today.events[:, 2]]
    given = AbductiveDecoder("none").fit([epochs, today], y).revisions_["given"]
    assert given.tolist() == [*names(epochs), *names(today)]
