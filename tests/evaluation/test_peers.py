from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, names, small_subject

from abl_eeg import benchmark
from abl_eeg.data.labels import NO_LABEL
from abl_eeg.data.trials import as_trials
from abl_eeg.evaluation import methods
from abl_eeg.evaluation.baselines import BASELINES
from abl_eeg.evaluation.peers import (
    CovarianceClassifier,
    Peer,
    PeerSettings,
    band_covariances,
    mutual_information,
)

TUNED = BASELINES["power"].tuned
BANK = PeerSettings(((8, 12), (18, 22), (28, 32)), (0, np.inf), components=2, selected=3)
TEXTBOOK = [
    PeerSettings(((7, 32),), components=6),
    PeerSettings(((8, 12), (12, 16), (16, 30)), components=4, selected=8),
    PeerSettings(((8, 14), (14, 31))),
]


@pytest.fixture(scope="module")
def epochs():
    epochs = small_subject(48, seconds=2, effect=0.8)
    epochs.metadata = pd.DataFrame({"session": np.arange(48) // 24})
    return epochs


def test_mutual_information_runs_from_nothing_to_the_labels_entropy():
    labels, noise = np.arange(400) % 2, np.random.default_rng(0).normal(size=400)
    found = mutual_information(np.c_[labels, noise + labels, noise, np.ones(400)], labels)
    assert found == pytest.approx([np.log(2), 0.1, 0, 0], abs=0.03)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_filter_bank_csp_reads_only_the_band_that_tells_the_classes(n_classes):
    rng, labels = np.random.default_rng(0), np.arange(90) % n_classes
    signals = rng.normal(size=(90, 4, 200))
    signals[np.arange(90), labels] += np.sin(2 * np.pi * 20 * np.arange(200) / 100)
    covariances = band_covariances(signals, 100, 0, BANK)
    model = CovarianceClassifier(replace(BANK, selected=n_classes), n_classes)
    model.fit(covariances[:60], labels[:60], [0] * 60)
    found = model.predict_proba(covariances[60:])
    assert (found.argmax(axis=1) == labels[60:]).all()
    covariances[:, [0, 2]] *= 100
    assert (model.predict_proba(covariances[60:]) == found).all()


@pytest.mark.parametrize(("given", "is_even"), [([0, 2], False), ([1, 1], True)])
def test_one_label_a_class_is_enough_but_one_class_is_not(given, is_even):
    covariances = band_covariances(np.random.default_rng(0).normal(size=(8, 3, 99)), 99, 0, BANK)
    labels = np.r_[given, [NO_LABEL] * 6]
    found = (
        CovarianceClassifier(BANK, 3).fit(covariances, labels, [0] * 8).predict_proba(covariances)
    )
    assert (found == 1 / 3).all() if is_even else list(found[:2].argmax(axis=1)) == given


def test_the_window_counts_from_the_cue_and_a_trial_outside_it_is_used_whole():
    signals = np.sin(2 * np.pi * 20 * np.arange(400) / 100)[None, None] * np.repeat([3, 1], 200)
    settings = PeerSettings(((10, 40),), (1.2, 2.8))
    inside, outside = (band_covariances(signals, 100, tmin, settings).item() for tmin in (-1, -9))
    assert (inside, outside) == pytest.approx((0.5, 2.5), rel=0.03)


def test_only_a_dense_montage_with_motor_channels_is_cut_to_them():
    settings, dense = replace(BANK, motor_above=4), ["Fz", "C3", "CPz", "FC4", "O1"]
    assert settings.channels(dense) == dense[1:4]
    assert settings.channels(dense[:4]) == dense[:4]
    assert settings.channels(list("abcde")) == list("abcde")


def at_other_gains(trials):
    return replace(trials, data=trials.data * np.array([3, 1, 3, 1, 1, 3, 1])[:, None])


@pytest.mark.parametrize("settings", TEXTBOOK)
def test_a_peer_decodes_a_session_at_other_gains(epochs, settings):
    trials, truth, first = as_trials(epochs), names(epochs), np.arange(48) < 24
    later = at_other_gains(trials[~first])
    peer = Peer(settings, HANDS).fit(trials[first], truth[first]).adapt(later)
    assert np.mean(peer.classes_[peer.predict_proba(later).argmax(axis=1)] == truth[~first]) > 0.85


@pytest.mark.parametrize("settings", [*TEXTBOOK, *TUNED.values()])
def test_gains_change_no_probability_once_a_peer_has_adapted(epochs, settings):
    trials, truth, first = as_trials(epochs), names(epochs), np.arange(48) < 24
    later = at_other_gains(trials[~first])
    peer = Peer(settings, HANDS).fit(trials[first], truth[first])
    before, after = peer.predict_proba(later), peer.adapt(later).predict_proba(later)
    usual = peer.adapt(trials[~first]).predict_proba(trials[~first])
    assert np.abs(after - usual).max() < 1e-3 < np.abs(before - usual).max()


@pytest.mark.parametrize("protocol", ["session", "trial-by-trial"])
def test_peers_run_by_name(epochs, protocol):
    results = benchmark({"sim": {1: epochs}}, list(TUNED), [0, 1], protocol=protocol, adapt=True)
    assert list(results.table["method"]) == ["csp_lda", "filter_bank_csp", "tangent_space"]
    assert results.table["accuracy"].to_numpy().min() > 0.8


@pytest.mark.parametrize("name", [*TUNED, methods.RUNNING_PEER])
def test_jobs_of_other_settings_are_not_taken_for_a_peers_own(name, monkeypatch):
    before = methods.make_method(name, name, None).fingerprint()
    assert before == methods.make_method(name, name, None).fingerprint()
    if name in TUNED:
        monkeypatch.setitem(TUNED, name, replace(TUNED[name], shrinkage=0.123))
    else:
        monkeypatch.setitem(BASELINES, "power", replace(BASELINES["power"], running=BANK))
    assert before != methods.make_method(name, name, None).fingerprint()
