import pickle
import random

import mne
import numpy as np
import pandas as pd
import pytest
import torch
from helpers import HANDS, STRIP, accuracy, hide, names, quick, small_subject, with_data
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from abl_eeg import AbductiveDecoder, DataWarning, KnowledgeBase
from abl_eeg._utils import progress


@pytest.mark.parametrize("per_class", [0, 4, 40])
def test_no_labels_a_few_or_all(epochs, per_class):
    given = hide(epochs, per_class)
    decoder = AbductiveDecoder(classes=HANDS).fit(epochs, given)
    table = decoder.revisions_
    assert list(table) == [
        "trial",
        "group",
        "given",
        "pseudo_label",
        "revised_label",
        "changed",
        "confidence",
        "rules",
        "first_guess",
        "revised",
        "label_origin",
        "artefact",
        "artefact_cause",
    ]
    rounds = decoder.labels_by_round_
    assert rounds[0].equals(table["first_guess"]) and rounds[3].equals(table["revised_label"])
    assert table["first_guess"].notna().all()
    assert table["revised"].equals(table["given"].isna() & (rounds[0] != rounds[3]))
    assert table["given"].tolist() == given.tolist()
    assert (
        table["changed"]
        == (table["given"].isna() & (table["pseudo_label"] != table["revised_label"]))
    ).all()
    assert decoder.history_["round"].tolist() == [1, 2, 3]
    assert decoder.score(small_subject(random_state=1)) > 0.85


def test_given_labels_are_never_revised(epochs):
    given = hide(epochs, 10)
    wrong = np.flatnonzero(given == "left_hand")[:2]
    given[wrong] = "right_hand"
    table = quick().fit(epochs, given).revisions_
    assert (table["revised_label"][wrong] == "right_hand").all()


def test_same_seed_same_result_and_global_state_untouched(decoder, epochs):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    same = clone(decoder).fit(epochs, hide(epochs))
    other = clone(decoder).set_params(random_state=None).fit(epochs, hide(epochs))
    assert states() == before
    np.testing.assert_array_equal(same.predict_proba(epochs), decoder.predict_proba(epochs))
    assert (other.predict_proba(epochs) != decoder.predict_proba(epochs)).any()


def test_a_prediction_does_not_depend_on_the_batch(decoder, epochs):
    alone = np.vstack([decoder.predict_proba(epochs[i]) for i in range(6)])
    np.testing.assert_allclose(alone, decoder.predict_proba(epochs)[:6], atol=1e-5)
    assert decoder.explain(3, epochs).confidence == pytest.approx(alone[3].max(), abs=1e-5)


def test_adapt_follows_a_new_day_and_groups_are_aligned_apart(epochs):
    later = small_subject(random_state=1)
    gains = np.where(np.isin(STRIP, ["C3", "CP3"]), 2.5, 1)[:, None]
    drifted = with_data(later, later.get_data() * gains)
    decoder = quick().fit(epochs, hide(epochs))
    with pytest.warns(DataWarning, match="call adapt"):
        assert decoder.score(drifted) < 0.7
    assert decoder.adapt(drifted).score(drifted) > 0.85
    both = mne.concatenate_epochs([with_data(epochs, epochs.get_data()), drifted])
    both.metadata = pd.DataFrame({"day": np.repeat([1, 2], 80)})
    decoder.fit(both, hide(both), groups="day")
    assert min(accuracy(decoder, both), decoder.score(drifted)) > 0.85


def test_score_takes_sample_weights(decoder, epochs):
    right = decoder.predict(epochs) == names(epochs)
    assert [decoder.score(epochs, sample_weight=w) for w in (right, ~right)] == [1, 0]


def test_events_are_not_read_when_y_is_given(epochs):
    scrambled = epochs.copy()
    scrambled.events[:, 2] = np.random.default_rng(0).permutation(epochs.events[:, 2])
    a, b = (quick().fit(e, hide(epochs)).adapt(e).predict_proba(e) for e in (epochs, scrambled))
    np.testing.assert_array_equal(a, b)


@pytest.mark.parametrize(
    ("left", "right", "gap", "classes"),
    [
        ("Left Hand", "Right Hand", "", None),
        ("left", "right", np.nan, HANDS),
        ("Left Fist", "RIGHT-FIST", -1, None),
        (1, 2, -1, None),
        (1.0, 2.0, np.nan, HANDS),
        (7, 0, None, {7: "left_hand", 0: "right"}),
    ],
)
def test_labels_come_back_in_the_users_spelling(epochs, left, right, gap, classes):
    spelling = {"left_hand": left, "right_hand": right, None: gap}
    decoder = quick(classes=classes).fit(epochs, np.array([spelling[y] for y in hide(epochs)]))
    expected = quick().fit(epochs, hide(epochs)).predict(epochs)
    assert decoder.predict(epochs).tolist() == [spelling[y] for y in expected]


@pytest.mark.parametrize(
    "change",
    [
        lambda e: with_data(e, e.get_data() * 1e6),
        lambda e: with_data(e, e.get_data() + np.arange(7)[:, None] * 0.06),
        lambda e: with_data(
            e, e.get_data()[:, ::-1], [f"EEG {n.lower()}-REF" for n in STRIP[::-1]]
        ),
        lambda e: with_data(
            e,
            np.concatenate([e.get_data(), e.get_data()[:, :2] ** 2], 1),
            [*STRIP, "HEOG", "x"],
            ["eeg"] * 8 + ["stim"],
        ),
    ],
    ids=["microvolts", "offset", "reordered", "eog and stim"],
)
def test_invariances_at_fit_and_at_prediction(decoder, epochs, change):
    expected = decoder.predict_proba(epochs)
    np.testing.assert_allclose(decoder.predict_proba(change(epochs)), expected, atol=1e-3)
    refitted = clone(decoder).fit(change(epochs), hide(epochs))
    np.testing.assert_allclose(refitted.predict_proba(change(epochs)), expected, atol=0.01)


def _spoil(data, how, times):
    data = data.copy()
    if how == "flat":
        data[:, STRIP.index("CP3")] = 3e-3
    elif how == "duplicated":
        data[:, STRIP.index("FC3")] = data[:, STRIP.index("C3")]
    elif how == "average reference":
        data -= data.mean(axis=1, keepdims=True)
    elif how == "hum":
        data += (
            1e-3
            * np.arange(1, 8)[:, None]
            * np.sin(2 * np.pi * 49.9 * times + np.arange(len(data))[:, None, None])
        )
    elif how == "filtered":
        data = mne.filter.filter_data(data, 128, 8, 25, method="iir")
    elif how == "artefacts":
        data[[20, 40, 60]] += 0.01 * np.random.default_rng(0).standard_normal(data[:3].shape)
    elif how == "noisy channel":
        data[:, STRIP.index("FC4")] += 0.01 * np.random.default_rng(0).standard_normal(
            data[:, 0].shape
        )
    return data


@pytest.mark.filterwarnings("ignore:flat channels")
@pytest.mark.parametrize(
    "how",
    ["flat", "duplicated", "average reference", "hum", "filtered", "artefacts", "noisy channel"],
)
def test_imperfect_signals_do_not_wreck_it(decoder, epochs, how):
    spoiled = with_data(epochs, _spoil(epochs.get_data(), how, epochs.times))
    refitted = AbductiveDecoder().fit(spoiled, hide(epochs))
    assert refitted.score(spoiled) >= decoder.score(epochs) - 0.06


def test_bad_channels_are_never_read(decoder, epochs):
    data = epochs.get_data()
    data[:, STRIP.index("CP4")] = np.nan
    marked = with_data(epochs, data)
    marked.info["bads"] = ["CP4"]
    assert decoder.score(marked) > 0.85
    refitted = quick().fit(marked, hide(epochs))
    assert refitted.channel_contributions_["CP4"] == 0
    np.testing.assert_array_equal(
        refitted.predict_proba(epochs), refitted.predict_proba(epochs.copy().drop_channels("CP4"))
    )


def test_other_rates_and_spans(decoder, epochs):
    low = epochs.copy().resample(50)
    assert quick().fit(low, hide(epochs)).score(low) > 0.85
    assert (decoder.predict(epochs.copy().resample(250)) == decoder.predict(epochs)).mean() > 0.95


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda d, e: quick().fit(
                with_data(e, np.where(np.arange(80)[:, None, None] == 5, np.nan, e.get_data()))
            ),
            "trials 5 hold NaN",
        ),
        (lambda d, e: d.predict(e.copy().drop_channels("C4")), "channels C4 are missing"),
        (lambda d, e: d.predict(e.copy().crop(0, 1)), "same tmin= and tmax="),
        (lambda d, e: d.adapt(e[0]), "at least 4"),
        (lambda d, e: d.predict(e, use="magic"), "unknown use"),
        (lambda d, e: quick().fit(e["left_hand"]), "only one class"),
        (lambda d, e: quick().fit(e, ["left_hand"] * 3), "3 labels for 80 trials"),
        (lambda d, e: quick().fit(e, groups=[1, 2]), "2 entries for 80 trials"),
        (lambda d, e: quick().fit(e, hide(e, 0)), "classes="),
        (lambda d, e: quick(classes=["left_hand", "feet"]).fit(e), "'right_hand' are not among"),
        (lambda d, e: quick(classes=HANDS, rounds=0).fit(e, hide(e, 0)), "no trial is labelled"),
        (lambda d, e: quick().fit(e.get_data(), names(e)), "sfreq= and ch_names="),
        (
            lambda d, e: quick(sfreq=128, ch_names=STRIP).fit(e.get_data()[0]),
            "trials, channels, times",
        ),
        (
            lambda d, e: quick(sfreq=128, ch_names=STRIP).fit(
                np.broadcast_to(0.0, (10**6, 7, 384))
            ),
            "above the limit",
        ),
        (lambda d, e: quick().fit(e.copy().crop(0, 0.2)), "minimum is 0.5 s"),
        (lambda d, e: quick(perception="csnet").fit(e), "Did you mean csanet"),
        (lambda d, e: quick(perception_params={"c": 1}).fit(e), "unknown perception_params key"),
        (lambda d, e: quick(rounds=-1).fit(e), "0 or more"),
        (lambda d, e: AbductiveDecoder(device="abacus").fit(e), "unknown device"),
    ],
)
def test_bad_input_names_the_cause(decoder, epochs, attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(decoder, epochs)


def test_unfitted_and_tiny_groups(epochs):
    with pytest.raises(NotFittedError):
        quick().predict(epochs)
    with pytest.warns(DataWarning, match="fewer than 4 trials"):
        assert quick().fit(epochs, hide(epochs), np.arange(80)).score(epochs) > 0.85


def test_self_training_asks_no_rule(epochs):
    decoder = quick(strategy="self_training", perception_params={"C": 100}).fit(
        epochs, hide(epochs)
    )
    supervised = quick(rounds=0, perception_params={"C": 100}).fit(epochs, hide(epochs))
    assert decoder.rule_weights_.empty and len(decoder.history_) == 3
    assert np.abs(decoder.predict_proba(epochs) - supervised.predict_proba(epochs)).max() > 0.01


def test_suggestions_are_unlabelled_and_doubtful(decoder):
    table, picks = decoder.revisions_, decoder.suggest(5)
    assert table["given"][picks].isna().all()
    assert table["confidence"][picks].max() <= table["confidence"].drop(picks).min()
    assert len(decoder.suggest(1000)) == 72


@pytest.mark.parametrize("verbose", [True, False])
def test_progress_bar_or_silence(epochs, capfd, monkeypatch, verbose):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with mne.use_log_level("INFO"):
        quick(verbose=verbose).fit(epochs, hide(epochs))
    out, err = capfd.readouterr()
    assert (out, "rounds" in err, bool(err)) == ("", verbose, verbose)


def test_inside_scikit_learn(decoder, epochs):
    y, kb = names(epochs), KnowledgeBase()
    assert cross_val_score(quick(kb=kb), epochs, y, cv=2, n_jobs=2, error_score="raise").min() > 0.8
    on_arrays = quick(kb=kb, sfreq=128, ch_names=STRIP)
    grid = GridSearchCV(on_arrays, {"rounds": [0, 1]}, cv=2, scoring="roc_auc", error_score="raise")
    assert grid.fit(epochs.get_data(), y).best_score_ > 0.9
    pipeline = make_pipeline(FunctionTransformer(np.negative), on_arrays)
    assert pipeline.fit(epochs.get_data(), hide(epochs)).score(epochs.get_data(), y) > 0.85
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(decoder)).predict_proba(epochs), decoder.predict_proba(epochs)
    )


@pytest.mark.parametrize("mne_labels", [True, False])
def test_inside_a_moabb_evaluation(tmp_path, monkeypatch, mne_labels):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    class Imagery(FakeDataset):
        def _get_single_subject_data(self, subject):
            sessions = {}
            for session in range(2):
                epochs = small_subject(40, seconds=4, effect=0.6, random_state=session)
                raw = mne.io.RawArray(np.hstack(list(epochs.get_data())), epochs.info)
                cues = mne.Annotations(4 * np.arange(40), 3, names(epochs).astype(str))
                sessions[str(session)] = {"0": raw.set_annotations(cues)}
            return sessions

    dataset = Imagery(HANDS, n_subjects=1, n_sessions=2, n_runs=1)
    evaluation = CrossSessionEvaluation(
        paradigm=LeftRightImagery(),
        datasets=[dataset],
        hdf5_path=str(tmp_path),
        return_epochs=True,
        mne_labels=mne_labels,
    )
    decoder = quick(learn_weights=False)
    if not mne_labels:
        with pytest.raises(ValueError, match="Under MOABB, use classes=") as refusal:
            evaluation.process({"abl": make_pipeline(decoder)})
        remedy = str(refusal.value).rpartition("classes=")[2].rstrip(".")
        known = {"paradigm": evaluation.paradigm, "dataset": dataset}
        decoder.set_params(classes=eval(remedy, known))
    results = evaluation.process({"abl": make_pipeline(decoder)})
    assert len(results) == 2
    assert results["score"].min() > 0.9
