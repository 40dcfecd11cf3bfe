import os
import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import LATERALITY, ROOT, SWAPPED, names, small_subject, with_data
from sklearn.linear_model import LogisticRegression

from abl_eeg import AbductiveDecoder, benchmark
from abl_eeg.data.trials import as_trials
from abl_eeg.evaluation import Results, jobs
from abl_eeg.evaluation.methods import make_method
from abl_eeg.evaluation.protocols import LabelledTrials, keep_labels, session_to_session


def subject(seed):
    epochs = small_subject(48, seconds=2, effect=0.55, random_state=seed)
    epochs.metadata = pd.DataFrame({"session": np.arange(48) // 24, "run": np.arange(48) // 12})
    return epochs


@pytest.fixture(scope="module")
def data():
    return {"sim": {seed: subject(seed) for seed in range(3)}}


def scores(results):
    return results.table.drop(columns="seconds")


@pytest.mark.parametrize(
    ("protocol", "folds", "rows"),
    [("session", 1, 3), ("runs", 4, 12), ("leave-one-subject-out", 3, 3), ("subject-folds", 2, 3)],
)
def test_protocols(data, protocol, folds, rows):
    table = benchmark(data, ["tangent"], [0.2], protocol=protocol, n_folds=2).table
    assert (table["fold"].nunique(), table["adapt"].value_counts().tolist()) == (
        folds,
        [rows, rows],
    )
    assert table["accuracy"].mean() > 0.7


def test_every_kind_of_method_and_the_summaries(data):
    methods = [
        "tangent",
        "tangent:supervised",
        "tangent:self_trained",
        "rules",
        "csp_lda",
        "tangent_space",
    ]
    results = benchmark(data, methods, [0, 1], adapt=True)
    assert results.failures.empty
    curve = results.learning_curve().droplevel([0, 1, 2])
    assert set(curve[0].dropna().index) == {"tangent", "rules"}
    assert curve[1].min() > 0.6
    assert list(results.per_subject().columns) == ["0", "1", "2", "mean"]
    assert len(results.paired_tests()) == 1 + 5


def test_statistics_by_hand():
    gains = np.array([1, 2, 3, 4, 5, 6]) / 100
    rows = [
        {
            "dataset": "d",
            "protocol": "p",
            "adapt": True,
            "labels": 1,
            "subject": s,
            "method": m,
            "accuracy": a,
            "seconds": 1,
        }
        for s, gain in enumerate(gains)
        for m, a in (("ours", 0.6 + gain), ("same", 0.6 + gain), ("flat", 0.6))
    ]
    summary = Results(rows).summary().set_index("method").loc["ours"]
    assert summary[["mean", "low"]].tolist() == pytest.approx(
        [0.635, 0.635 - 2.5706 * 0.007638], abs=1e-5
    )
    tests = Results(rows).paired_tests().set_index("other")
    assert tests.loc["flat", ["difference", "p", "p_holm"]].tolist() == pytest.approx(
        [0.035, 1 / 32, 1 / 16]
    )
    metrics = jobs.scores(
        np.array([0, 0, 1, 1]), np.array([[0.9, 0.1], [0.4, 0.6], [0.3, 0.7], [0.2, 0.8]])
    )
    assert list(metrics.values()) == pytest.approx([0.75, 0.5, 5 / 6, 0.75, 11 / 15, 1])


@pytest.mark.parametrize("method", ["sse", "tangent:self_trained", "rules", "csp_lda"])
def test_scrambling_hidden_and_test_labels_changes_no_prediction(method):
    epochs, rng = subject(0), np.random.default_rng(0)
    given = keep_labels(names(epochs)[:24], 0.2, rng)
    hidden = np.r_[pd.isna(given), np.ones(24, bool)]
    scrambled = epochs.copy()
    scrambled.events[hidden, 2] = rng.permutation(epochs.events[hidden, 2])
    outcomes = []
    for version in (epochs, scrambled):
        [split] = session_to_session(LabelledTrials.of("1", as_trials(version)))
        job = jobs.Job(
            "",
            {"seed": 0},
            make_method(method, method, None),
            split,
            sorted(epochs.event_id),
            given,
            (False, True),
        )
        outcomes.append([probabilities for probabilities, _ in jobs.predict(job).values()])
    np.testing.assert_array_equal(*outcomes)
    assert jobs.predict(replace(job, adapt=(False,)))[False][0].tolist() == outcomes[0][0].tolist()


def test_a_run_resumes_and_notices_new_rules_or_data(data, rules, tmp_path):
    def run(sets=data):
        results = benchmark(sets, ["rules"], [0], kb=tmp_path / "mine.pl", out=tmp_path)
        return results.table, len(list((tmp_path / "jobs").iterdir()))

    rules(LATERALITY)
    first, stored = run()
    lost, damaged, _ = sorted((tmp_path / "jobs").iterdir())
    lost.unlink()
    damaged.write_text("{")
    second, _ = run()
    assert (stored, (first["seconds"] == second["seconds"]).sum()) == (3, 2)
    assert second["accuracy"].equals(first["accuracy"])
    rules(SWAPPED)
    assert run()[0]["accuracy"].tolist() == pytest.approx((1 - first["accuracy"]).tolist())
    assert run({"sim": {0: subject(9)}})[1] == 7


class Crashes(LogisticRegression):
    def fit(self, *args, **kwargs):
        os._exit(1)


def test_failures_are_recorded_and_stop_nothing(data, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"))
    broken = with_data(subject(0), np.full((48, 7, 256), np.nan))
    broken.metadata = subject(0).metadata
    sets = {"sim": {"good": subject(0), "nan": broken, "one run": small_subject(8)}}
    results = benchmark(sets, ["rules"], [1], adapt=True)
    assert results.failures.set_index("subject")["error"].str.contains("NaN|one run").to_dict() == {
        "nan": True,
        "one run": True,
    }
    assert results.summary()["subjects"].tolist() == [1]
    methods = {"crashes": AbductiveDecoder(Crashes()), "rules": "rules"}
    results = benchmark(data, methods, [1], adapt=True, subjects=[0], n_jobs=2)
    assert (results.failures["method"].tolist(), len(results.table)) == (["crashes"], 2)


def test_joblib_and_a_dask_cluster_that_loses_a_worker_agree(data, tmp_path):
    from distributed import LocalCluster

    options = {"methods": ["sse", "rules"], "labels": [0.2], "seeds": 2}
    local = benchmark(data, n_jobs=2, **options)
    with LocalCluster(
        n_workers=0, host="127.0.0.1", processes=True, dashboard_address=None
    ) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        done_at_kill = []

        def kill_one_midway():
            deadline = time.monotonic() + 200
            while len(list(tmp_path.glob("jobs/*.json"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.02)
            workers[0].kill()
            done_at_kill.append(len(list(tmp_path.glob("jobs/*.json"))))

        try:
            cluster.wait_for_workers(2, timeout=120)
            threading.Thread(target=kill_one_midway, daemon=True).start()
            remote = benchmark(data, scheduler=cluster.scheduler_address, out=tmp_path, **options)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert 3 <= done_at_kill[0] < 12
    assert remote.failures.empty
    pd.testing.assert_frame_equal(scores(remote), scores(local))
