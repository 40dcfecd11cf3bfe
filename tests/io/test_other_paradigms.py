"""What reading assumes of cues, classes and trials comes from the paradigm."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

from abl_eeg.data.labels import class_tag, find_classes
from abl_eeg.data.paradigm import MOTOR_IMAGERY, SIGNAL_KINDS, Paradigm
from abl_eeg.data.runs import overlap_clusters
from abl_eeg.data.trials import as_trials
from abl_eeg.io.cues import find_cues
from abl_eeg.io.label_matching import labels_for
from abl_eeg.io.marker_streams import MarkerChannel
from abl_eeg.io.markers import conventional_mapping
from abl_eeg.io.readers.base import ReadOptions, Recording
from abl_eeg.io.sheet_rows import Loaded


@pytest.fixture
def flashes(monkeypatch):
    kind = replace(
        SIGNAL_KINDS["waveform"],
        activity="response",
        trial_window=(0.0, 1.0),
        bounce_seconds=0.05,
        pools_overlapping_trials=False,
        class_spellings={"dim": (), "bright": ()},
        default_classes=("dim", "bright"),
    )
    monkeypatch.setitem(SIGNAL_KINDS, "flashes", kind)
    return Paradigm("flashes")


def test_a_quick_repeat_is_a_bounce_or_a_trial(flashes):
    markers = {"notes": [(1.0, "1"), (1.2, "1")]}
    recording = Recording(Path("a.edf"), np.zeros((1, 500)), 100, ["Cz"], markers=markers)
    for paradigm, n_cues in ((MOTOR_IMAGERY, 1), (flashes, 2)):
        cues, _ = find_cues(recording, {"1": "dim"}, False, paradigm)
        streamed = MarkerChannel(0, paradigm=paradigm).read(np.ones(2), np.array([1.0, 1.2]))
        assert len(cues) == len(streamed) == n_cues


def test_markers_name_only_the_paradigms_classes(flashes):
    path = Path("a.edf")
    markers = [(1.0, "left"), (2.0, "dim")]
    assert conventional_mapping(path, markers) == {"left": "left"}
    assert conventional_mapping(path, markers, flashes) == {"dim": "dim"}
    assert (class_tag("left/dim"), class_tag("left/dim", flashes)) == ("left", "dim")


def test_a_sheets_column_is_found_by_the_paradigms_classes(flashes, tmp_path):
    sheet = tmp_path / "a.csv"
    sheet.write_text("trial,side,light\n0,left,dim\n")
    cues = pd.DataFrame({"file": ["a.edf"], "onset": 1.0, "label": "unlabelled", "dropped": ""})
    loaded = Loaded(cues.assign(entry=0, kept=0, cue_number=0, absent=False), None)
    assert labels_for(sheet, loaded, {}, ReadOptions(), None)[0] == ["left"]
    assert labels_for(sheet, loaded, {}, ReadOptions(paradigm=flashes), None)[0] == ["dim"]


def test_overlapping_windows_may_count_alone(flashes):
    signal = np.random.default_rng(0).normal(size=(1, 500))
    raw = mne.io.RawArray(signal, mne.create_info(["Cz"], 100, "eeg"))
    trials = as_trials(mne.make_fixed_length_epochs(raw, 2, preload=True, overlap=1))
    assert overlap_clusters(trials, 4)[0].tolist() == [0, 0, 0, 0]
    assert overlap_clusters(trials, 4, flashes)[0].tolist() == [0, 1, 2, 3]


def test_an_example_names_the_paradigms_classes(flashes):
    with pytest.raises(ValueError, match="bright") as refusal:
        find_classes(["dim"], None, {}, paradigm=flashes)
    assert "hand" not in str(refusal.value)
