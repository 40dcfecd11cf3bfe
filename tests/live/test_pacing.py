from dataclasses import replace

import numpy as np
import pytest
from helpers import HANDS
from streams import TMAX, decode, feed, start, tape, trained

from abl_eeg.data.labels import Classes
from abl_eeg.live import Decision, SelfPaced
from abl_eeg.live.pacing import Switch


def follow(shares, classes=HANDS, names=HANDS, **pace):
    switch, states = Switch(SelfPaced(**pace), Classes(classes, names)), []
    for share in shares:
        probabilities = {} if share is None else dict(zip(classes, (share, 1 - share), strict=True))
        states.append(switch.follow(Decision(0, share and classes[0], "", probabilities)))
    return [f"{state.label}{'!' * state.activation}" for state in states]


def test_a_command_starts_once_and_holds_until_it_has_faded():
    assert follow([0.65, 0.75, 0.62, 0.8, 0.58, 0.65, 0.2, 0.9], smoothing=0) == [
        *("rest", "left_hand!", "left_hand", "left_hand", "rest", "rest"),
        *("right_hand!", "left_hand!"),
    ]


def test_smoothing_outlasts_one_window_and_a_fault_ends_a_command():
    assert follow([0.95, 0.5, 0.95, 0.95, None, 0.95]) == [
        *("rest", "rest", "left_hand!", "left_hand", "None", "rest")
    ]


def test_a_command_waits_for_the_dwell_time():
    assert follow([0.9, 0.9, 0.6, 0.9, 0.1, 0.1, 0.1, 0.3], smoothing=0, dwell=0.5) == [
        *["rest"] * 6,
        *("right_hand!", "right_hand"),
    ]


def test_a_class_that_means_rest_is_no_command():
    assert follow([0.99, 0.01], [7, 8], ["Idle", "feet"], smoothing=0) == ["7", "8!"]


def test_wrong_steps_are_refused():
    with pytest.raises(ValueError, match="step= must be above 0"):
        SelfPaced(step=0)


def test_commands_follow_the_imagery_without_cues():
    played = tape(10, ["rest", "both_hands"])
    decoder = trained("rest", "both_hands")
    pace = SelfPaced(step=0.5, smoothing=0.2)
    decisions, _ = decode(replace(played, cues=[]), decoder, self_paced=pace, learn=False)
    assert [d.time for d in decisions] == np.arange(TMAX, 30, 0.5).tolist()
    states = {d.time: d.label for d in decisions}
    assert np.mean([states[onset + 2.5] == name for onset, name in played.cues]) >= 0.9


def test_it_learns_from_cues_and_else_from_unlabelled_windows():
    played = tape(12)
    stream, _ = start(played, self_paced=SelfPaced(step=1))
    with stream:
        decisions = feed(stream, replace(played, cues=played.cues[:3]))
    # One window before the first cue's end, three cues, and three windows from 20 s after them.
    assert (stream.assessment.n_trials, stream.assessment.n_labelled) == (7, 3)
    assert len(decisions) == 34


def test_a_session_that_has_its_reference_learns_from_few_uncued_windows():
    played = replace(tape(12), cues=[])
    stream, _ = start(played, trained(), self_paced=SelfPaced(step=1), new_session=False)
    with stream:
        feed(stream, played)
    assert stream.decoder.state_.buffer.n_seen == 2
