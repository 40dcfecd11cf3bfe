import mne
import numpy as np
import pytest
from helpers import LATERALITY, continuous, names, small_subject
from streams import SFREQ, json_lines, tape, trained

from abl_eeg import AbductiveDecoder, load_epochs
from abl_eeg.cli import main


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    small_subject(6).save("a-epo.fif")
    trained().save("model.abl")

    def replay(options, status=0):
        assert main(["replay", "--speed", "max", *options.split()]) == status
        captured = capsys.readouterr()
        return captured.err if status else json_lines(captured.out)

    return replay


def test_a_replay_leaves_a_recording_and_a_model_to_go_on_from(replay, tmp_path):
    continuous("121212").export("a.edf")
    line = "a.edf --events 1=left_hand 2=right_hand --tmax 2 --perception tangent --out run"
    decisions = replay(f"{line} --labelled 4 --ignore cz")
    assert [(d["time"], d["cue"]) for d in decisions[:2]] == [(4, "left_hand"), (9, "right_hand")]
    assert json_lines((tmp_path / "run/decisions.jsonl").read_text()) == decisions
    recorded = load_epochs("run/recording.xdf")
    assert list(names(recorded)) == [d["cue"] for d in decisions]
    decoder = AbductiveDecoder.load("run/model.abl")
    assert (decoder.assess().n_trials, decoder.assess().n_labelled) == (6, 4)
    assert decoder.state_.model.layout.ignored == recorded.info["bads"] == ["Cz"]
    assert "--overwrite" in replay(line, 1)
    assert replay("run/recording.xdf --model run")[0]["probabilities"]["left_hand"] != 0.5


def test_a_frozen_model_answers_as_it_does_on_the_file(replay):
    decisions = replay("a-epo.fif --model model.abl --no-learning")
    expected = trained().predict_proba(load_epochs("a-epo.fif"))[:, 0]
    np.testing.assert_allclose([d["probabilities"]["left_hand"] for d in decisions], expected, 1e-4)


def test_a_model_may_take_other_rules_and_need_no_cues(replay, rules):
    played = tape(3)
    mne.io.RawArray(played.samples[:, : 8 * SFREQ], played.info).save("b_raw.fif")
    added = rules("supports(_, left_hand, hunch, 99).")
    line = f"b_raw.fif --model model.abl --rules motor_imagery+{added} --self-paced --step 1"
    decisions = replay(f"{line} --no-learning")
    assert [d["activation"] for d in decisions] == [True] + [False] * 5
    assert "hunch" in decisions[0]["reason"]
    other_bands = rules(LATERALITY.replace("8, 14", "9, 13"))
    assert "bands have changed" in replay(f"a-epo.fif --model model.abl --rules {other_bands}", 1)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("--threshold 0.8", "--threshold goes with --self-paced"),
        ("--self-paced --min-confidence 0.8", "use --threshold"),
        ("--no-learning", "Give a model"),
        ("--model model.abl --perception sse", "its own network"),
        ("--ignore C33", "unknown channel C33. Did you mean C3?"),
        ("--classes feet left_hand", "the cues name right_hand"),
        ("--out model.abl", "Give --out a folder"),
    ],
)
def test_wrong_options(replay, options, complaint):
    assert complaint in replay(f"a-epo.fif {options}", 1)


def test_a_warning_about_the_rules_is_in_the_log(replay, rules, tmp_path):
    careless = rules("supports(_, left_hand, hunch, 1) :- atom(Lonely).")
    replay(f"a-epo.fif --rules motor_imagery+{careless} --perception none --tmax 2 --out run")
    lines = (tmp_path / "run/session.log").read_text().splitlines()
    assert sum("warning" in line and "Lonely" in line for line in lines) == 1
