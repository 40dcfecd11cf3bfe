from dataclasses import replace
from itertools import pairwise

import mne
import numpy as np
import pytest
from helpers import HANDS, names, quick
from streams import SFREQ, TMAX, decode, feed, start, tape, trained

from abl_eeg import AbductiveDecoder, simulate
from abl_eeg.live import SelfPaced, StreamingDecoder
from abl_eeg.live.playback import Tape
from abl_eeg.live.tally import bits_per_minute


def one_trial():
    return replace(tape(2), cues=tape(2).cues[:1])


def final(decisions):
    return [decision for decision in decisions if decision.final]


def test_feedback_starts_at_chance_follows_the_trial_and_changes_no_decision():
    played = tape(4)
    decisions, messages = decode(played, trained(), feedback=0.1)
    assert final(decisions) == decode(played, trained())[0] and not messages
    for number, (onset, cue) in enumerate(played.cues):
        own = decisions[21 * number : 21 * (number + 1)]
        assert [d.final for d in own] == [False] * 20 + [True] and {d.cue for d in own} == {cue}
        np.testing.assert_allclose([d.seconds for d in own], np.arange(21) / 10, atol=1 / SFREQ)
        np.testing.assert_allclose([d.time - onset for d in own], [d.seconds for d in own], 1e-5)
        assert own[0].label is None and set(own[0].probabilities.values()) == {0.5}
    frozen, _ = decode(played, trained(), feedback=0.1, learn=False)
    bars = np.reshape([d.probabilities[d.cue] for d in frozen], (4, 21)).mean(axis=0)
    assert 0.5 == bars[5] < bars[9] < bars[19] == pytest.approx(bars[20], abs=0.03)


def test_a_short_part_of_many_channels_is_not_taken_for_a_novel_trial():
    epochs = simulate(24, HANDS, sfreq=SFREQ, seconds=4, effect=0.8)
    decoder, played = quick(perception="none").fit(epochs[:20]), Tape.of_epochs("", epochs[20:])
    for gain, is_novel in ((1, False), (20, True)):
        louder = replace(played, samples=gain * played.samples)
        decisions, _ = decode(louder, decoder, tmax=None, learn=False, feedback=1.2)
        parts = [d for d in decisions if 1 < d.seconds < 2]
        assert ["far outside" in d.reason for d in parts] == [is_novel] * 4


def test_a_part_does_not_depend_on_what_follows_it():
    played = one_trial()
    usual, _ = decode(played, trained(), feedback=0.25, learn=False)
    played.samples[:, round(1.3 * SFREQ) :] = played.samples[::-1, round(1.3 * SFREQ) :].copy()
    changed, _ = decode(played, trained(), feedback=0.25, learn=False)
    assert [a == b for a, b in zip(usual, changed, strict=True)] == [True] * 6 + [False] * 3


def test_hum_and_an_offset_do_not_move_the_feedback():
    played = one_trial()
    humming = replace(played, samples=played.samples + 0.05 + 1e-3 * np.sin(314.159 * played.times))
    clean, dirty = (
        [d.probabilities[d.cue] for d in decode(each, trained(), feedback=0.25, learn=False)[0]]
        for each in (played, humming)
    )
    np.testing.assert_allclose(dirty, clean, atol=0.01)


def test_an_early_decision_is_the_trials_only_one_and_the_whole_trial_is_learned():
    played = tape(6)
    early, whole = (
        start(played, trained(), stop_at=0.8, feedback=0.1)[0],
        start(played, trained())[0],
    )
    with early, whole:
        decisions, _ = feed(early, played), feed(whole, played)
    assert [d.cue for d in final(decisions)] == [cue for _, cue in played.cues]
    stopped = [d for d in final(decisions) if d.seconds < TMAX]
    assert stopped and all(d.label == d.cue and d.probabilities[d.label] >= 0.8 for d in stopped)
    assert all(after.seconds == 0 for before, after in pairwise(decisions) if before.final)
    assert final(decisions) == decode(played, trained(), stop_at=0.8)[0]
    assert early.assessment.accuracy == whole.assessment.accuracy


def test_chunking_changes_no_part():
    played, options = tape(3), {"stop_at": 0.95, "feedback": 0.3}
    stream, _ = start(played, trained(), **options)
    edges = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 9, 150)), 9]
    pieces = [d for first, last in pairwise(edges) for d in feed(stream, played, first, last)]
    assert pieces == decode(played, trained(), **options)[0]


def test_a_fault_stops_the_feedback_and_an_early_decision():
    played = one_trial()
    played.samples[2, round(0.6 * SFREQ)] = np.nan
    decisions, _ = decode(played, trained(), feedback=0.5, stop_at=0.6)
    assert [bool(d.probabilities) for d in decisions] == [True, True, False, False, False]
    assert final(decisions)[0].seconds == TMAX


def test_the_probabilities_of_real_parts_are_calibrated(real):
    confidence, is_right = [], []
    for person in (1, 5, 8):
        first, later = (mne.read_epochs(real / f"bci-iv-2b/B0{person}0{n}-epo.fif") for n in (3, 4))
        model = AbductiveDecoder().fit(first).adapt(later)
        cues = [(4 * n, name) for n, name in enumerate(names(later))]
        with StreamingDecoder(model, later.info, learn=False, feedback=1.2) as stream:
            decisions = stream.push(np.hstack(list(later.get_data())), markers=cues)
        for part in (d for d in decisions if d.seconds == pytest.approx(1.2)):
            confidence.append(max(part.probabilities.values()))
            is_right.append(part.probabilities[part.cue] > 0.5)
    assert 0.6 < np.mean(is_right) == pytest.approx(np.mean(confidence), abs=0.05)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"stop_at": 85}, "between chance"),
        ({"stop_at": 0.5}, "between chance"),
        ({"feedback": 0}, "above 0"),
        ({"stop_at": 0.9, "self_paced": SelfPaced()}, "for cued trials"),
    ],
)
def test_wrong_options_are_refused(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        start(tape(2), **options)


def test_bits_a_minute():
    assert bits_per_minute(10, 0, 0, 4, 6) == pytest.approx(20)
    assert bits_per_minute(10, 0, 10, len(HANDS), 6) == pytest.approx(5)
    assert bits_per_minute(89, 11, 0, 2, 60) == pytest.approx(0.5, abs=0.001)
    assert bits_per_minute(3, 7, 0, 2, 6) == bits_per_minute(0, 0, 5, 2, 6) == 0
