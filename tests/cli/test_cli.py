import io
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest
from helpers import SWAPPED, hide, names, python, small_subject
from sklearn.metrics import roc_auc_score

from abl_eeg import AbductiveDecoder, load_epochs, simulate
from abl_eeg.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, epochs):
    monkeypatch.chdir(tmp_path)
    epochs.save("a-epo.fif")
    pd.DataFrame({"trial": range(80), "label": hide(epochs)}).to_csv("labels.csv", index=False)

    def run(command, status=0):
        assert main(command.split()) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return run


def test_help_imports_nothing_heavy():
    done = python("-X", "importtime", "-m", "abl_eeg", "fit", "--help")
    assert done.returncode == 0 and "--perception" in done.stdout
    assert not {"torch", "mne", "numpy"} & {
        line.split("|")[-1].strip() for line in done.stderr.splitlines()
    }


def test_fit_then_predict(run, tmp_path):
    fit = "fit a-epo.fif --labels labels.csv --perception tangent --out out"
    assert "80 trials, 8 labelled" in run(fit)
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written == {"model.abl", "revisions.csv", "weights.csv", "weights.pl", "report.html"}
    assert "--overwrite" in run(fit, 1)
    assert "80 labelled" in run(
        "fit a-epo.fif --labels out/revisions.csv --rules motor_imagery out/weights.pl "
        "--perception tangent --out out --overwrite"
    )
    later = small_subject(random_state=1)
    later.save("b-epo.fif")
    table = pd.read_csv(io.StringIO(run("predict out/model.abl b-epo.fif --adapt")))
    assert (table["label"] == names(later)).mean() > 0.85
    assert "already exists" in run("predict out b-epo.fif --out labels.csv", 1)


def test_a_saved_model_is_described_explained_and_scored(run, tmp_path, epochs):
    said = run("fit a-epo.fif --labels labels.csv --perception tangent --out out")
    decoder = AbductiveDecoder.load("out/model.abl")
    verdict = str(decoder.assess()).splitlines()[1]
    assert verdict in said and verdict in run("info out/model.abl") and "C3" in run("info out")
    assert run("explain out --trials 17").strip() == str(decoder.explain(17))
    assert run("explain out a-epo.fif --trials 3").strip() == str(decoder.explain(3, epochs))
    assert run("explain out").count("Trial") == min(10, decoder.revisions_["revised"].sum()) > 0
    assert "no trial 80" in run("explain out --trials 80", 1)
    assert f"Accuracy {decoder.score(epochs):.1%} on 80" in run("predict out a-epo.fif --out a.csv")
    said = run("predict out a-epo.fif --labels labels.csv --min-confidence 0.8 --out b.csv")
    table = pd.read_csv("b.csv")
    assert table["label"].isna().equals(table["confidence"] < 0.8) and "labelled trials" in said
    run("report out a-epo.fif --trial 5")
    assert verdict in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "already exists" in run("report out", 1)


def test_ctrl_c_leaves_nothing_half_written(run, tmp_path, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    monkeypatch.setattr(AbductiveDecoder, "report", interrupt)
    assert run("fit a-epo.fif --perception tangent --out out", 130) == "abl-eeg: interrupted.\n"
    assert list((tmp_path / "out").iterdir()) == []


def test_the_rule_workbench(run, rules):
    run("rules new mine.pl")
    assert "already exists" in run("rules new mine.pl", 1)
    assert run("rules check mine.pl").startswith("OK. Rules: 1,")
    audit = run("rules audit motor_imagery+mine.pl a-epo.fif")
    assert "quiet_hand_area" in audit and "contralateral_erd" in audit
    rules(SWAPPED, "swapped.pl")
    *table, verdict = run("rules diff motor_imagery swapped.pl a-epo.fif").splitlines()
    changed, total, right_a, right_b = map(int, re.findall(r"\d+", verdict))
    assert (changed, total) == (len(table) - 1, 80) and right_a > 3 * right_b
    rules("region(a, [C3]).", "bad.pl")
    assert run("rules check bad.pl", 1).startswith(
        "abl-eeg: error: bad.pl:1: C3 starts with a capital"
    )


@pytest.mark.parametrize(
    "command",
    [
        "fit none.edf --out o",
        "fit a-epo.fif --out o --perception x",
        "predict labels.csv a-epo.fif",
        "info labels.csv",
        "benchmark nothing",
        "demo --physionet 1 --data-dir .",
    ],
)
def test_errors_are_one_line(run, command):
    message = run(command, 1)
    assert message.count("\n") == 1 and "ABL_EEG_DEBUG" not in message


def test_info(run, real):
    assert "rules that could apply: contralateral_erd" in run("info a-epo.fif")
    text = run(f"info {real}/formats/graz-left-right.gdf")
    assert "769 x20" in text and "769=left_hand" in text and "rules that could apply: none" in text


def test_info_names_cues_as_the_file_does_and_obeys_events(run, real):
    info = f"info {real}/hand-rest/S02/S02-run1.edf"
    assert "known cues: OVTK_GDF_Right=right_hand, OVTK_GDF_Tongue=tongue\n" in run(info)
    assert "known cues: OVTK_GDF_Tongue=rest\n" in run(f"{info} --events 772=rest")
    assert "known cues: none\n" in run(f"{info} --events 1=rest")


def test_predict_says_which_trials_its_accuracy_leaves_out(run, epochs, capsys):
    run("fit a-epo.fif --perception tangent --events left_hand=left_hand right_hand=rest --out out")
    assert "on 80 labelled trials." in run("predict out a-epo.fif --out b.csv")
    other = ["--events", "left_hand=left_hand", "right_hand=right_hand"]
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        assert main(["predict", "out", "a-epo.fif", "--out", "a.csv", *other]) == 0
    printed = capsys.readouterr()
    assert "on 40 labelled trials; 40 more are of other classes" in printed.out
    assert "no class right_hand" in printed.err and "the same --events" in printed.err


def test_benchmark_on_a_manifest(run, tmp_path):
    small_subject(random_state=1).save("b-epo.fif")
    (tmp_path / "study.csv").write_text(
        "file,subject,session\na-epo.fif,anna,1\nb-epo.fif,anna,2\n"
    )
    assert "Paired tests" in run(
        "benchmark study.csv --methods rules csp_lda --labels 0.1 --out out"
    )
    assert len(pd.read_csv("out/tables/results.csv")) == 4
    assert len(pd.read_csv("out/tables/predictions.csv")) == 4 * 80
    assert (
        pd.read_csv("out/tables/confusion.csv")[["left_hand", "right_hand"]]
        .sum(axis=1)
        .eq(40)
        .all()
    )


def test_demo_on_real_recordings(run, real):
    text = run(f"demo --physionet 7 --data-dir {real}")
    assert "(real)" in text and "simulated" not in text


@pytest.mark.parametrize(
    ("paradigm", "figure", "least"),
    [
        ("eyes_closed", "after abduction", 85),
        ("ssvep", "after abduction", 85),
        ("p300", "ROC-AUC after it:", 0.9),
    ],
)
def test_the_demo_simulates_each_paradigm(run, paradigm, figure, least):
    text = run(f"demo --paradigm {paradigm}")
    [value] = re.findall(rf"{figure} +([\d.]+)%? \(simulated\)", text)
    assert float(value) > least and "hand" not in text


def test_the_demo_spells_without_labels(run):
    text = run("demo --paradigm speller")
    [right] = re.findall(r"with the words +\S{11} +(\d+)% right \(simulated\)", text)
    assert int(right) > 70 and "Trials that favour" in text


def test_predict_scores_a_rare_class_by_its_auc_and_owns_up_to_training_trials(run):
    for number in (1, 2):
        simulate(120, ["nontarget", "target"], random_state=number).save(f"{number}-epo.fif")
    assert "add --rules eyes_closed, ssvep, p300" in run("info 1-epo.fif")
    assert "add --rules" not in run("info a-epo.fif")
    run("fit 1-epo.fif --rules p300 --perception none --no-report --out out")
    said = run("predict out 2-epo.fif --out 2.csv")
    is_target = names(load_epochs("2-epo.fif", kb="p300")) == "target"
    auc = roc_auc_score(is_target, pd.read_csv("2.csv")["p_target"])
    assert f"gives {1 - is_target.mean():.1%}. The AUC of target is {auc:.2f}" in said
    assert "no test" not in said
    assert "learned from 120 of them" in run("predict out 1-epo.fif --out 1.csv")


def test_a_benchmark_of_a_rare_class_prints_and_writes_its_auc(run):
    for number in (1, 2):
        simulate(120, ["nontarget", "target"], random_state=number).save(f"{number}-epo.fif")
    Path("flashes.csv").write_text("file,subject\n1-epo.fif,anna\n2-epo.fif,anna\n")
    text = run("benchmark flashes.csv --rules p300 --methods shrinkage_lda --labels 1 --out auc")
    assert "ROC-AUC" in text and pd.read_csv("auc/tables/summary_roc_auc.csv")["mean"].min() > 0.6


def test_the_demo_tells_three_stories(run):
    text = run("demo")
    before, after = map(float, re.findall(r"abduction +([\d.]+)% \(simulated\)", text))
    assert text.index("above chance") < text.index("before abduction") and after > before + 5
    stories = re.findall(r"Trial \d+: (\w+) .* first guess, (\w+)\.\nIt changed in round \d", text)
    assert len(stories) == 3 and all(new != old for new, old in stories) and "cost" not in text
