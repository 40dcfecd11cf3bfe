"""Reading follows the rules' paradigm, and cues may come 80 ms apart."""

import numpy as np
import pytest
from experiments import FLICKERS, cues, eyes, flashes, flickers, saved
from helpers import names, quick

from abl_eeg import load_epochs
from abl_eeg.data.labels import find_classes
from abl_eeg.evaluation import fit_group
from abl_eeg.io.marker_streams import stream_events

FLASHES = {"target": "target", "nontarget": "nontarget"}


def test_a_waveform_gets_its_cut_its_slow_band_and_its_classes(tmp_path):
    raw = flashes()
    path = saved(raw, tmp_path)
    epochs = load_epochs(path, kb="p300")
    assert names(epochs).tolist() == cues(raw)
    assert (epochs.tmin, epochs.tmax, epochs.info["highpass"]) == (0, 0.8, 0.1)
    assert load_epochs(path, kb="p300", band=(1, 20), tmax=0.5).info["highpass"] == 1
    fitted = quick(perception="none", kb="p300").partial_fit(epochs[:8], classes=list(FLASHES))
    assert np.array_equal(load_epochs(path, like=fitted).get_data(), epochs.get_data())


def test_tones_keep_their_harmonics_and_their_names(tmp_path, rules):
    raw = flickers(4)
    raw.apply_function(lambda signal: 1e-5 * np.sin(2 * np.pi * 62 * raw.times))
    raw.annotations.append(1, 0, "769")
    epochs = load_epochs(saved(raw, tmp_path), kb=["ssvep", rules(FLICKERS)])
    assert names(epochs).tolist() == cues(raw)[1:]
    assert epochs.get_data().std() == pytest.approx(1e-5 / np.sqrt(2), rel=0.02)


def test_only_files_that_declare_a_paradigm_name_cues(tmp_path, rules):
    path = saved(eyes(), tmp_path)
    assert set(load_epochs(path, kb="eyes_closed").event_id) == {"eyes_open", "eyes_closed"}
    with pytest.raises(ValueError, match="which markers are cues"):
        load_epochs(path, kb=rules("supports(_, eyes_open, always, 1)."))


def test_a_manifest_is_read_by_the_decoders_rules(tmp_path):
    for number in (1, 2):
        saved(flashes(60, spacing=0.1 * number), tmp_path, f"{number}_raw.fif")
    (tmp_path / "study.csv").write_text("subject,file\n1,1_raw.fif\n2,2_raw.fif\n")
    group = fit_group(tmp_path / "study.csv", quick(perception="none", kb="p300"), verbose=False)
    assert len(group.revisions_) == 120 and group.reading_.options["tmax"] == pytest.approx(0.8)


@pytest.mark.parametrize("spacing", [0.08, 0.45])
def test_without_rules_quick_cues_stay_and_their_bounces_go(tmp_path, spacing):
    raw = flashes(60, spacing)
    expected = cues(raw)
    raw.annotations.append(raw.annotations.onset[5] + 0.01, 0, expected[5])
    assert names(load_epochs(saved(raw, tmp_path), FLASHES, 0, 0.8)).tolist() == expected


def test_slow_cues_that_all_bounce_are_still_merged(tmp_path):
    raw = eyes()
    for late in (0.1, 0.3):
        raw.annotations.append(eyes().annotations.onset + late, 0, cues(eyes()))
    assert len(load_epochs(saved(raw, tmp_path), list(set(cues(raw))))) == 20


def test_a_stream_of_quick_markers_is_read_without_rules():
    notes = flashes().annotations
    [found] = stream_events(np.array(list(notes.description)), notes.onset, 0).values()
    assert len(found) == len(notes)


def test_a_sheet_takes_the_cue_that_is_clearly_nearest(tmp_path):
    path = saved(flashes(20), tmp_path)
    sheet = tmp_path / "labels.csv"
    sheet.write_text("onset,label\n2.16,target\n2.26,Non-Target\n")
    found = names(load_epochs(path, labels=sheet, kb="p300")).tolist()
    assert found[1:5] == ["unlabelled", "target", "nontarget", "unlabelled"]
    sheet.write_text("onset,label\n2.2,target\n")
    with pytest.raises(ValueError, match="more exactly"):
        load_epochs(path, labels=sheet, kb="p300")


def test_a_sheet_does_not_choose_between_files_by_nearness(tmp_path):
    paths = [saved(flashes(20, spacing), tmp_path, f"{spacing}_raw.fif") for spacing in (0.9, 0.95)]
    (tmp_path / "labels.csv").write_text("onset,label\n2.9,target\n")
    with pytest.raises(ValueError, match="'file' column"):
        load_epochs(paths, labels=tmp_path / "labels.csv", kb="p300")


def test_an_oddball_task_may_have_three_classes():
    stimuli = ["deviant", "standard", "target"]
    assert find_classes(stimuli, None, {}).values == stimuli
