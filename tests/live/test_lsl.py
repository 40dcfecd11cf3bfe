"""The commands against real LSL streams. The steps are in lsl_scenarios.py."""

import shlex

import pytest
import pyxdf
from experiments import cues, flashes, saved
from helpers import LATERALITY, names, python, quick, small_subject, speller
from streams import json_lines, run_isolated

from abl_eeg import AbductiveDecoder, DataWarning, load_epochs, simulate
from abl_eeg.cli import main


def test_a_session_survives_its_mishaps_and_leaves_a_model(rules, tmp_path, monkeypatch):
    rules(LATERALITY)
    run_isolated("troubled_session", tmp_path)
    monkeypatch.chdir(tmp_path)
    printed = (tmp_path / "out.txt").read_text()
    assert (tmp_path / "run/decisions.jsonl").read_text() == printed
    n_whole = sum(bool(decision["probabilities"]) for decision in json_lines(printed))
    assert AbductiveDecoder.load("run/model.abl").assess().n_trials == n_whole
    events = {"links": "left_hand", "rechts": "right_hand", 1: "left_hand", 2: "right_hand"}
    with pytest.warns(DataWarning, match="dropped"):
        recorded = load_epochs("run/recording.xdf", events, tmax=1)
    cues = [decision["cue"] for decision in json_lines(printed) if decision["cue"]]
    assert recorded.ch_names == ["C3", "Cz", "C4"] and len(recorded.drop_log) == len(cues)
    assert names(recorded).tolist() == [cues[number] for number in recorded.selection]
    advice = (tmp_path / "err.txt").read_text().split("abl-eeg ")[-1]
    assert main([*shlex.split(advice), "--perception", "tangent"]) == 0
    assert len(AbductiveDecoder.load("run/fit/model.abl").revisions_) >= n_whole


def test_a_crash_loses_less_than_a_second(tmp_path):
    epochs = small_subject(24, ch_names=["C3", "Cz", "C4"], effect=0.9).crop(0, 1)
    quick().partial_fit(epochs).save(tmp_path / "model.abl")
    run_isolated("killed_session", tmp_path)
    path = tmp_path / "run/recording.xdf"
    [signal], _ = pyxdf.load_xdf(path, [{"type": "EEG"}], dejitter_timestamps=False)
    assert signal["time_stamps"][-1] >= float((tmp_path / "sent.txt").read_text())
    assert len(json_lines((tmp_path / "run/decisions.jsonl").read_text())) == 1
    with pytest.warns(DataWarning, match="not closed"):
        assert len(load_epochs(path, {1: "left_hand"}, tmax=1)) == 1


def test_replay_gives_the_same_through_lsl(tmp_path, capsys):
    small_subject(8).save(tmp_path / "a-epo.fif")
    run_isolated("replay", tmp_path)
    options = ["--speed", "max", "--perception", "tangent", "--tmax", "2"]
    assert main(["replay", str(tmp_path / "a-epo.fif"), *options]) == 0
    texts = capsys.readouterr().out, (tmp_path / "out.txt").read_text()
    direct, through = ([line | {"time": 0} for line in json_lines(text)] for text in texts)
    assert direct == through and len(direct) == 8


def test_streams_are_used_or_named(tmp_path):
    run_isolated("every_kind_of_stream", tmp_path)


def test_a_board_and_a_marker_stream_share_a_clock(tmp_path):
    pytest.importorskip("brainflow")
    run_isolated("board_with_markers", tmp_path)


def test_streams_may_be_stamped_in_unix_milliseconds(tmp_path):
    run_isolated("stamps_in_milliseconds", tmp_path)


def test_no_signal_is_guessed_at(tmp_path):
    run_isolated("wrong_streams", tmp_path)


def test_without_pylsl_the_remedy_is_named():
    script = "import sys; sys.modules['pylsl'] = None; from abl_eeg.cli import main; main(['live'])"
    assert "pip install '.[lsl]'" in python("-c", script).stderr


def test_the_same_marker_again_after_80_ms_is_another_flash(tmp_path):
    raw = flashes(40)
    saved(raw, tmp_path)
    run_isolated("replayed_flashes", tmp_path)
    assert [each["cue"] for each in json_lines((tmp_path / "out.txt").read_text())] == cues(raw)


def test_a_stimulus_program_hears_that_a_symbol_is_sure(tmp_path):
    epochs = simulate(text="ABCD", repetitions=3, effect=0.9, ch_names=["Oz", "Cz", "C4"])
    AbductiveDecoder("none", speller(), verbose=False).fit(epochs).save(tmp_path / "model.abl")
    run_isolated("stopped_speller", tmp_path)
