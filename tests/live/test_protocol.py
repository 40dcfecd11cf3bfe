from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import HANDS, ROOT

from abl_eeg.io.markers import conventional_mapping
from abl_eeg.live.presenter import Presenter
from abl_eeg.live.protocol import Protocol, reconcile, with_cued_classes
from abl_eeg.live.protocol_file import read_protocol, write_protocol

TICK = 0.125


def test_the_example_file_states_the_defaults():
    assert read_protocol(ROOT / "examples/graz.toml") == Protocol(classes=tuple(HANDS))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_and_saved(tmp_path, encoding):
    path = tmp_path / "p.toml"
    text = 'classes = ["füße", \'a "b"\']\r\nfeedback = [false, true, true]\r\npause =\xa02\r\n'
    path.write_bytes(text.encode(encoding))
    protocol = read_protocol(path)
    assert protocol == Protocol(("füße", 'a "b"'), 3, feedback=(False, True, True), pause=(2, 2))
    write_protocol(path, completed := protocol.completed(protocol.classes))
    assert read_protocol(path) == completed and completed.seed is not None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("trails = 20", "unknown key trails. Did you mean trials?"),
        ("cross = -1", "cross cannot be -1. Give a number of seconds from 0 to 60, as in cross ="),
        ("imagery = 3750", "imagery cannot be 3750. Give a number of seconds"),
        ("cue = nan", "cue cannot be NaN"),
        ("trials = true", "trials cannot be true. Give a whole number"),
        ('feedback = "no"', 'feedback cannot be "no". Give true or false'),
        ("feedback = []", "feedback cannot be []"),
        ("runs = 3\nfeedback = [true, false]", "feedback lists 2 runs, but runs is 3"),
        ("pause = [3, 1]", "the shortest and the longest, as in pause = [1.5, 3.5]"),
        ('classes = ["left", "Left Hand"]', "two or more different names"),
        ("[timing]\ncue = 1", "Remove the heading [timing]"),
        ("runs = 2\ncue = 1,25\n", "cannot read 'cue = 1,25'"),
        ("feedback = True", "as in feedback = [false, true]"),
        ("runs = 2\nruns = 3", "Give each key once"),
        ('classes = ["füße", "b"]', "Save it as UTF-8"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, text, complaint):
    (tmp_path / "p.toml").write_text(text, encoding="cp1252")
    with pytest.raises(ValueError, match=r"p\.toml") as caught:
        read_protocol(tmp_path / "p.toml")
    assert complaint in str(caught.value)


def test_cues_are_balanced_shuffled_and_set_by_the_seed():
    protocol = Protocol(("a", "b", "c"), runs=3, seed=4)
    runs = [[cue for cue, _ in run] for run in protocol.schedule()]
    assert all(sorted(Counter(run).values()) == [6, 7, 7] for run in runs)
    assert set(Counter(np.ravel(runs)).values()) == {20}
    assert any(run[n] == run[n + 1] for run in runs for n in range(19))
    pauses = [pause for run in protocol.schedule() for _, pause in run]
    assert 1.5 <= min(pauses) < 2 and 3 < max(pauses) <= 3.5
    assert protocol.schedule() == protocol.schedule() != replace(protocol, seed=5).schedule()


def test_the_protocol_and_the_decoder_are_made_to_agree():
    short, said = Protocol(cue=1, imagery=2), []
    assert reconcile(Protocol(), 0, 4, True, said.append) == (Protocol(), 4) and not said
    assert reconcile(short, 0, 4, False, said.append) == (short, 3)
    assert reconcile(short, 0, 4, True, said.append) == (replace(short, imagery=3), 4)
    assert reconcile(Protocol(imagery=7), 0, 4, False, said.append)[1] == 4
    assert "not 4 s" in said[0] and "imagery is 3 s" in said[1] and "tmax=8.25" in said[2]
    assert (
        with_cued_classes(Protocol(("Right", "foot")), [*HANDS, "feet"]).classes[0] == "right_hand"
    )
    with pytest.raises(ValueError, match="include tongue, but this session has left_hand"):
        with_cued_classes(Protocol(("tongue", "left")), HANDS)


class Experiment:
    """A presenter on a clock that the test winds, with a window that draws each phase."""

    def __init__(self, **changes):
        classes = ("left_hand", "rest")
        protocol = replace(Protocol(classes, pause=(2, 2), seed=0), **changes)
        self.now, self.markers, self.messages = 0.0, [], []
        cues = {name: name for name in classes}
        self.presenter = Presenter(protocol, cues, lambda: self.now, self.messages.append)
        assert not self.presenter.start(0) and self.presenter.start(2)

    def wind(self, until=None, seconds=500, stalled=False):
        for _ in range(round(seconds / TICK)):
            self.presenter.seen(self.presenter.phase.number)
            self.markers += self.presenter.advance(stalled)
            if self.presenter.phase.name == until:
                break
            self.presenter.seen(self.presenter.phase.number)
            self.now += TICK
        return self.presenter.phase.name

    @property
    def names(self):
        return " ".join(
            text.removeprefix("protocol:") if ":" in text else "CUE" for _, text in self.markers
        )


def test_each_phase_is_marked_at_the_graz_timing():
    run = Experiment(feedback=(False, True))
    run.wind()
    trials = " ".join(["cross beep CUE imagery intertrial"] * 2)
    assert run.presenter.finished and run.names == (
        f"baseline run_1_start feedback_off {trials} run_1_end break ready "
        f"run_2_start feedback_on {trials} run_2_end end"
    )
    assert [at for at, _ in run.markers[:9]] == [0, 20, 20, 20, 22, 23, 24.25, 28, 30]
    assert run.markers[15][0] - run.markers[14][0] == 60
    found = conventional_mapping(Path("recording.xdf"), run.markers)
    assert found == {"left_hand": "left_hand", "rest": "rest"}


def test_a_pause_waits_for_the_trial_and_a_break_can_be_cut_short():
    run = Experiment(baseline=0, beep=0)
    run.wind("cross")
    run.presenter.pause_asked = True
    assert run.wind(seconds=100) == "paused"
    assert run.names.endswith("feedback_on cross CUE imagery intertrial paused")
    run.presenter.resume()
    run.wind("break")
    assert "paused resumed ready cross CUE" in run.names
    run.presenter.resume()
    assert run.wind(seconds=3) == "cross"


def test_a_stall_repeats_a_trial_only_if_its_cue_is_yet_to_come():
    run = Experiment(baseline=0, runs=1)
    for phase in ("beep", "cue"):
        run.wind(phase)
        assert run.wind(seconds=30, stalled=True) == "paused"
    run.wind()
    assert run.names.split(" paused resumed ready ") == [
        "run_1_start feedback_on cross beep",
        "cross beep CUE imagery intertrial",
        "cross beep CUE imagery intertrial run_1_end end",
    ]
    assert "as there is no signal" in run.messages[0]


def test_a_cue_that_no_window_draws_is_not_marked(monkeypatch):
    run = Experiment(baseline=0, runs=1)
    run.wind("cue")
    run.presenter.seen(run.presenter.phase.number - 1)
    run.now += 10
    assert run.presenter.advance(False) == []
    with monkeypatch.context() as patch:
        patch.setattr("abl_eeg.live.presenter._REPORT_SECONDS", -1)
        run.markers += run.presenter.advance(False)
    assert run.names.endswith("cross beep paused") and "not visible" in run.messages[0]
    run.wind()
    assert sorted(text for _, text in run.markers if ":" not in text) == ["left_hand", "rest"]
