from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import HANDS
from scipy.signal import lfilter
from scipy.special import expit
from streams import decode, json_lines, tape, trained

from abl_eeg.cli import main
from abl_eeg.data.labels import Classes
from abl_eeg.live import Decision, SelfPaced, fit_self_paced
from abl_eeg.live.false_rate import RestWindows, pace_for_rate
from abl_eeg.live.pacing import Switch

CLASSES, GRASP = Classes(HANDS, HANDS), ("rest", "both_hands")


def rest(minutes, spread=1.0, seed=0, bias=0.0):
    """Windows whose logits wander, as those of overlapping windows do."""
    noise = np.random.default_rng(seed).normal(0, spread, round(240 * minutes))
    left = expit(bias + lfilter([0.5], [1, -0.85], noise))
    windows = [
        Decision(n / 4, "rest", "", dict(zip(HANDS, (p, 1 - p), strict=True)))
        for n, p in enumerate(left.tolist())
    ]
    return RestWindows.of(windows, [])


@pytest.mark.parametrize(("spread", "rate"), [(0.5, 1), (2, 1), (2, 4)])
def test_later_rest_keeps_to_the_rate(spread, rate):
    pace = pace_for_rate([rest(10, spread)], CLASSES, rate, SelfPaced())
    switch = Switch(pace, CLASSES)
    later = sum(map(switch.advance, rest(60, spread, seed=1).windows)) / 60
    assert rate / 5 < later < 1.25 * rate
    assert (pace.dwell > 0) == (spread > 1)


def test_a_command_that_is_stuck_is_not_taken_for_a_quiet_rest():
    with pytest.raises(ValueError, match="no threshold keeps"):
        pace_for_rate([rest(5, bias=20)], CLASSES, 1, SelfPaced())


def test_too_little_rest_is_refused():
    with pytest.raises(ValueError, match=r"2\.0 minutes of rest .* takes 2\.3"):
        pace_for_rate([rest(2)], CLASSES, 1, SelfPaced())


def test_imagery_and_faults_are_not_rest():
    windows = [Decision(time, None if time == 9 else "rest", "") for time in range(10)]
    assert np.flatnonzero(RestWindows.of(windows, [1]).is_rest).tolist() == [0, 1, 7, 8]


def test_from_a_raw_a_file_and_the_command_line(tmp_path, capsys):
    played, decoder = tape(60, list(GRASP)), trained(*GRASP)
    raw = mne.io.RawArray(played.samples, played.info, first_samp=640)
    onsets, names = zip(*played.cues, strict=True)
    raw.set_annotations(mne.Annotations(onsets, 0, names)).save(tmp_path / "a_raw.fif")
    decoder.save(tmp_path / "model.abl")
    options = {"false_rate": 4, "pace": SelfPaced(step=1)}
    pace = fit_self_paced(decoder, raw, **options)
    assert pace == fit_self_paced(decoder, [tmp_path / "a_raw.fif"], **options)
    assert pace.threshold < fit_self_paced(decoder, raw.set_annotations(None), **options).threshold
    expected, _ = decode(replace(played, cues=[]), decoder, self_paced=pace, learn=False)
    assert sum(d.activation for d in expected) >= 5

    line = f"replay {tmp_path}/a_raw.fif --model {tmp_path} --speed max --self-paced --step 1"
    line += " --no-learning --false-rate 4"
    assert main(line.split()) == 1 and "--rest" in capsys.readouterr().err
    assert main([*line.split(), "--rest", f"{tmp_path}/a_raw.fif"]) == 0
    printed = capsys.readouterr()
    assert f"--threshold {pace.threshold:g} --dwell {pace.dwell:g}" in printed.err
    assert [d["label"] for d in json_lines(printed.out)] == [d.label for d in expected]
