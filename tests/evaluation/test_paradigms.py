"""Benchmarks and comparisons of rules for closed eyes, flicker and evoked responses."""

import numpy as np
import pandas as pd
import pytest
from helpers import names
from sklearn.cross_decomposition import CCA
from sklearn.exceptions import FitFailedWarning

from abl_eeg import AbductiveDecoder, benchmark, compare_rules, simulate
from abl_eeg.data.trials import as_trials
from abl_eeg.evaluation.baselines import BASELINES
from abl_eeg.evaluation.response_peers import FilterBankCCA, ResponsePeer, _squared_correlations
from abl_eeg.evaluation.verdict import Comparison
from abl_eeg.report import plot_learning_curve
from abl_eeg.rules.shipped_rules import shipped_rules

FLICKERS = {"flicker_8.5": 8.5, "flicker_15": 15}
EYES = ["eyes_open", "eyes_closed"]
FLASHES = ["nontarget", "target"]


def in_runs(epochs, n_runs=2):
    epochs.metadata = pd.DataFrame({"run": np.arange(len(epochs)) * n_runs // len(epochs)})
    return {"sim": {"anna": epochs}}


def means(results, metric="accuracy"):
    assert results.failures.empty
    return results.summary(metric).groupby(["method", "labels"])["mean"].mean()


def test_the_correlation_is_that_of_scikit_learn_also_with_a_dead_channel():
    rng = np.random.default_rng(0)
    signals, waves = rng.normal(size=(1, 3, 200)), rng.normal(size=(200, 4))
    a, b = CCA(1, tol=1e-12).fit_transform(signals[0].T, waves)
    basis = np.linalg.qr(waves - waves.mean(axis=0)).Q
    found = _squared_correlations(np.pad(signals, ((0, 0), (0, 1), (0, 0))), [basis])
    assert found.item() == pytest.approx(np.corrcoef(a.T, b.T)[0, 1] ** 2, abs=1e-5)


def test_filter_bank_cca_needs_labels_only_for_rest():
    sets = in_runs(simulate(60, [*FLICKERS, "rest"], seconds=2, effect=0.6))
    results = benchmark(sets, labels=[0, 1], kb=shipped_rules("ssvep", FLICKERS), adapt=False)
    found = means(results)
    assert found["filter_bank_cca", 0] == pytest.approx(2 / 3, abs=0.05)
    assert min(found["filter_bank_cca", 1], found["sse", 0]) > 0.8
    assert results.metrics == ["accuracy"] and "roc_auc" not in repr(results)


def test_flickers_that_name_no_class_are_refused():
    trials = as_trials(simulate(20, list(FLICKERS), seconds=1))
    peer = ResponsePeer(FilterBankCCA(), ["a", "b"], shipped_rules("ssvep", FLICKERS))
    with pytest.raises(ValueError, match="after its class"):
        peer.fit(trials, [None] * 20).predict_proba(trials)


def test_a_rare_class_is_shown_by_its_auc():
    sets = in_runs(simulate(240, FLASHES, effect=0.5))
    results = benchmark(sets, ["shrinkage_lda", "rules"], [0, 1], kb="p300")
    found = means(results, "roc_auc")
    assert found["shrinkage_lda"].index.tolist() == [1] and found.min() > 0.8
    assert results.metrics == ["accuracy", "roc_auc"] and "roc_auc" in repr(results)
    lines = plot_learning_curve(results).axes[0].lines
    [chance] = [line.get_ydata()[0] for line in lines if line.get_label() == "chance"]
    assert chance == pytest.approx(5 / 6)


def test_trial_by_trial_has_the_peer_of_the_signal():
    sets = in_runs(simulate(20, list(FLICKERS), seconds=1, effect=0.9))
    kb = shipped_rules("ssvep", FLICKERS)
    found = means(benchmark(sets, labels=[0], protocol="trial-by-trial", kb=kb))
    assert found["filter_bank_cca", 0] > 0.8


@pytest.mark.parametrize("method", ["csp_lda", "running_tangent_space"])
def test_a_peer_of_another_signal_is_refused(method):
    with pytest.raises(ValueError, match=r"signal\(waveform\). Use shrinkage_lda"):
        benchmark({"sim": {}}, [method], protocol="trial-by-trial", kb="p300")


def test_peers_keep_to_the_motor_rows_only_for_rules_that_read_them():
    settings = BASELINES["power"].tuned["csp_lda"]
    assert settings.suited_to({"motor": ["C3"], "back": ["Oz"]}) == settings
    assert settings.suited_to({"back": ["Oz"]}).motor_above is None


@pytest.mark.parametrize(("n_trials", "protocol"), [(40, "trial-folds"), (80, "runs")])
def test_folds_hold_the_blocks_of_both_classes(n_trials, protocol):
    sets = in_runs(simulate(n_trials, EYES, effect=0.6))
    results = benchmark(sets, ["rules", "tangent_space"], [1], n_folds=2, kb="eyes_closed")
    assert set(results.table["protocol"]) == {protocol} and means(results).min() > 0.8
    assert set(results.predictions.groupby("fold")["true"].nunique()) == {2}


def test_a_protocol_that_holds_out_a_whole_class_is_refused():
    sets = in_runs(simulate(40, EYES))
    with pytest.warns(FitFailedWarning, match="come in blocks.*trial-folds"):
        benchmark(sets, ["rules"], [0], protocol="runs", kb="eyes_closed")


def compared(a, b, epochs):
    return compare_rules(a, b, epochs, labels=0, decoder=AbductiveDecoder("none"))


def test_rules_for_blocks_are_compared_on_folds_of_both_classes(rules):
    epochs = in_runs(simulate(80, EYES, effect=0.6), 4)["sim"]["anna"]
    frontal = rules("region(occipital, ['Fz']).")
    found = compared(["eyes_closed", frontal], "eyes_closed", epochs)
    assert found.helps and not found.balanced
    assert set(found.outcomes.groupby("fold")["true"].nunique()) == {2}


def test_rules_for_flicker_are_compared():
    wrong = shipped_rules("ssvep", {"flicker_8.5": 19, "flicker_15": 23})
    epochs = simulate(40, list(FLICKERS), seconds=2, effect=0.6)
    assert compared(wrong, shipped_rules("ssvep", FLICKERS), epochs).helps


def test_rules_for_a_rare_class_are_compared_by_balanced_accuracy(rules):
    epochs = simulate(360, FLASHES, effect=0.35)
    late = rules("window(p300, 0.6, 0.8).\nwindow(n200, 0.55, 0.65).")
    found = compared(["p300", late], "p300", epochs)
    assert found.helps and "balanced" in repr(found)
    assert found.table["accuracy_a"].item() == pytest.approx(0.5, abs=0.1)
    right = found.outcomes["right_b"].groupby(names(epochs)).mean()
    assert found.table["accuracy_b"].item() == pytest.approx(right.mean())


def test_a_gain_on_few_rare_trials_is_as_unsure_as_they_are_few():
    outcomes = pd.DataFrame({"true": ["rare"] * 4 + ["common"] * 396, "fold": np.arange(400) % 4})
    outcomes = outcomes.assign(person="1", weight=1, right_a=np.arange(400) >= 2, right_b=True)
    found = Comparison(outcomes.astype({"right_a": float, "right_b": float}), balanced=True)
    assert found.gain == pytest.approx(0.25) and not found.helps
