import threading
import time

import numpy as np
import psutil
import pytest
from helpers import HANDS, LATERALITY, SWAPPED, python, quick
from streams import decode, feed, start, tape, trained

from abl_eeg.live.session.loop import FileWatch


def settle(stream, played):
    """Wait, as real time would, until the background has done all that it was given."""
    for task in stream._scheduler._tasks:
        task.running.exception()
    for _ in range(3):
        stream.push(played.samples[:, :0])


def test_the_background_learns_the_same_and_never_holds_up_a_decision(rules):
    played, path = tape(12), rules(LATERALITY)
    expected, _ = decode(played, quick(classes=HANDS, kb=path))
    stream, messages = start(played, quick(classes=HANDS, kb=path), realtime=True)
    learner = psutil.Process(stream._scheduler._background._process.pid)
    with stream:
        for onset, _ in played.cues[:7]:
            [decision] = feed(stream, played, onset, onset + 3)
            assert decision.probabilities == pytest.approx(expected.pop(0).probabilities, abs=1e-6)
            settle(stream, played)
        path.write_text(LATERALITY + "oops(")
        stream.reload_rules()
        settle(stream, played)
        assert "The old rules stay" in messages.pop() and not messages

        learner.suspend()
        rescue = threading.Timer(30, learner.resume)  # if the decisions do wait
        rescue.start()
        decisions = feed(stream, played, 21, 27)
        rescue.cancel()
        learner.kill()
        assert all(d.probabilities for d in decisions) and "lags behind" in messages.pop()
        settle(stream, played)
        assert [bool(d.probabilities) for d in feed(stream, played, 27)] == [True] * 3
    assert len(messages) == 1 and "Learning has stopped" in messages[0]
    assert stream.assessment.n_trials == 7


def test_rule_edits(rules):
    played, path = tape(20), rules(LATERALITY)
    stream, messages = start(played, quick(perception="none", classes=HANDS, kb=path), n_labelled=0)

    def agreement_after(text, first, last):
        path.write_text(text)
        stream.reload_rules()
        decisions = feed(stream, played, first, last)[-3:]
        return [max(d.probabilities, key=d.probabilities.get) == d.cue for d in decisions]

    assert all(agreement_after(LATERALITY + "oops(", 0, 24))  # even before the first trial
    assert "old rules stay" in messages[0] and "mine.pl:13" in messages[0]
    assert not any(agreement_after(SWAPPED, 24, 33))
    assert messages[-1] == "The new rules are in use."
    assert not any(agreement_after(LATERALITY.replace("Strength > 0", "shell(ls)"), 33, 42))
    assert "old rules stay" in messages[-1]
    assert all(agreement_after(LATERALITY.replace("8, 14", "9, 13"), 42, 51))
    assert "built again from the last 14 trials" in messages[-1]
    assert stream.decoder.kb_.bands["alpha"] == (9, 13)


def test_a_rule_that_fails_on_a_trial_stops_nothing(rules):
    failing = """
        region(vertex, ['Cz']).
        supports(T, left_hand, odd, S) :- energy(T, vertex, Z), Z > 8, S is 1 / 0.
    """
    played = tape(10)
    played.samples[3] += 1e-4 * np.sin(70 * played.times) * (1 + (played.times // 3 == 8))
    decisions, messages = decode(played, quick(classes=HANDS, kb=rules(LATERALITY + failing)))
    assert "a rule failed" in decisions[8].reason and "was not learned from" in messages[0]
    assert decisions[9].probabilities


def test_a_saved_file_is_noticed_once_it_has_settled(rules):
    path = rules("a.")
    watch = FileWatch([path])

    def look():
        time.sleep(0.26)
        return watch.changed()

    path.write_text("")
    assert not look()
    path.write_text("b.")
    assert [look(), look(), look()] == [False, True, False]


def test_new_bands_never_cost_a_model_that_has_no_trials_to_learn_again(rules):
    played = tape(2)
    stream, messages = start(played, trained(), learn=False)
    stream.reload_rules(rules(LATERALITY.replace("8, 14", "9, 13")))
    assert [d.label for d in feed(stream, played)] == [name for _, name in played.cues]
    assert "old rules stay" in messages[0] and "bands" in messages[0]


def test_a_model_that_a_script_defines_learns_in_its_own_process():
    script = """
import torch
from abl_eeg import AbductiveDecoder, simulate
from abl_eeg.live import StreamingDecoder
from abl_eeg.live.playback import Tape

class Mine(torch.nn.Linear):
    def forward(self, x):
        return super().forward(x.var(-1).log())

hands = ["left_hand", "right_hand"]
tape = Tape.of_epochs("", simulate(6, hands, ch_names=["C3", "Cz", "C4"], sfreq=128, seconds=2))
decoder = AbductiveDecoder(Mine(3, 2), classes=hands, verbose=False)
with StreamingDecoder(decoder, tape.info, tmax=1.9, realtime=True) as stream:
    stream.push(tape.samples, tape.times, tape.cues)
print(stream.assessment.n_trials, isinstance(stream.decoder.perception, Mine))
"""
    done = python("-c", script)
    assert done.stdout.split() == ["6", "True"], done.stderr
