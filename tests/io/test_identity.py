"""A sheet finds its own trials, refuses another's, and says where each label came from."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, names

from abl_eeg import DataWarning, load_epochs
from abl_eeg.data.identity import identities
from abl_eeg.data.trials import as_trials

COUNT = 16
TRUTH = np.random.default_rng(0).permutation([*HANDS] * (COUNT // 2)).tolist()
ONSETS = 2 + 5.0 * np.arange(COUNT)
OWN = [f"c{number}" for number in range(COUNT)]


def recording(seed=0):
    data = 1e-5 * np.random.default_rng(seed).standard_normal((4, 128 * (5 * COUNT + 3)))
    raw = mne.io.RawArray(data, mne.create_info(["C3", "Cz", "C4", "Pz"], 128, "eeg"))
    return raw.set_annotations(mne.Annotations(ONSETS, 0, TRUTH))


def cut(raw):
    return mne.Epochs(raw, *mne.events_from_annotations(raw), 0, 3, baseline=None, preload=True)


@pytest.fixture
def save(tmp_path):
    def save(source, name="a"):
        path = tmp_path / f"{name}{'-epo' if isinstance(source, mne.BaseEpochs) else '_raw'}.fif"
        source.save(path, overwrite=True)
        return path

    return save


@pytest.fixture
def sheet(tmp_path):
    def sheet(**columns):
        pd.DataFrame(columns).to_csv(tmp_path / "labels.csv", index=False)
        return tmp_path / "labels.csv"

    return sheet


def download(epochs):
    """The columns of a report's sheet, in which each trial has a class of its own."""
    labels = [OWN[number] for number in epochs.selection]
    known = identities(as_trials(epochs))
    return {"trial": range(len(labels)), **known, "revised_label": labels, "label_origin": "sheet"}


def labels_of(path, labels, **options):
    return names(load_epochs(path, labels=labels, **options)).tolist()


def test_a_place_survives_dropping_reordering_and_saving(save):
    path = save(cut(recording()).drop([2, 7], "blink")[::-1])
    numbers = [number for number in range(COUNT) if number not in (2, 7)][::-1]
    for name in "bcd":
        epochs = load_epochs(path)
        assert epochs.metadata["cue_number"].tolist() == epochs.selection.tolist() == numbers
        assert epochs.metadata["onset"].tolist() == ONSETS[numbers].tolist()
        assert epochs.drop_log[2] == ("blink",) and epochs.metadata.columns.is_unique
        path = save(epochs, name)


def test_made_up_times_are_no_onsets(save, sheet):
    epochs = cut(recording())
    end_to_end = np.c_[np.arange(COUNT) * len(epochs.times), epochs.events[:, 1:]]
    for events in (None, end_to_end):
        source = mne.EpochsArray(epochs.get_data(), epochs.info, events)
        metadata = load_epochs(save(source), labels=OWN).metadata
        assert metadata["onset"].isna().all()
        assert metadata["cue_number"].tolist() == list(range(len(source)))
        with pytest.raises(ValueError, match="does not store their onsets"):
            load_epochs(save(source), labels=sheet(onset=ONSETS, label=OWN))


def test_sheets_count_the_epochs_that_were_rejected(save, sheet):
    path = save(cut(recording()).drop([2, 7]))
    wanted = np.delete(OWN, [2, 7]).tolist()
    assert labels_of(path, sheet(trial=range(1, COUNT + 1), label=OWN)) == wanted
    assert labels_of(path, sheet(cue_number=range(COUNT), label=OWN)) == wanted
    assert labels_of(path, OWN) == labels_of(path, wanted) == wanted
    with pytest.warns(DataWarning, match="left out line 10, 15"):
        assert labels_of(path, sheet(onset=ONSETS[::-1], label=OWN[::-1])) == wanted
    with pytest.raises(ValueError, match="whether its numbers count the dropped"):
        labels_of(path, sheet(trial=range(1, COUNT - 1), label=wanted))


def test_a_selection_makes_trial_numbers_doubtful(save, sheet):
    with pytest.warns(DataWarning, match="4 events that a selection"):
        load_epochs(save(cut(recording())[4:]), labels=sheet(trial=[0, 1], label=HANDS))


def test_onsets_in_a_cropped_file(save, sheet):
    path = save(recording().crop(6))
    wanted = OWN[1:4] + ["unlabelled"] * (COUNT - 4)
    for onsets in (ONSETS[1:4], ONSETS[1:4] - 6):
        assert labels_of(path, sheet(onset=onsets, label=OWN[1:4])) == wanted
    path = save(recording().crop(5))
    with pytest.raises(ValueError, match=r"ambiguous.*cropped.*cue_number"):
        labels_of(path, sheet(onset=ONSETS[1:4], label=OWN[1:4]))
    assert labels_of(path, sheet(onset=ONSETS[1:4], cue_number=range(3), label=OWN[1:4])) == wanted


@pytest.mark.parametrize(
    "change",
    [
        lambda epochs: epochs,
        lambda epochs: epochs.set_eeg_reference(),
        lambda epochs: epochs.filter(8, 13, method="iir"),
        lambda epochs: epochs.pick(["C3", "C4"]),
        lambda epochs: epochs.crop(0.5, 2.5),
    ],
)
def test_a_download_finds_trials_that_were_changed_before_the_fit(save, sheet, change):
    path = save(recording())
    labels = sheet(**download(change(load_epochs(path).drop([0, 1])[::-1])))
    assert labels_of(path, labels) == ["unlabelled"] * 2 + OWN[2:]


def test_fingerprints_go_before_names_and_places(save, sheet):
    epochs = load_epochs(save(recording()))
    labels = sheet(**download(epochs))
    renamed = save(mne.EpochsArray(3 * epochs.get_data()[:1:-1], epochs.info), "new")
    with pytest.warns(DataWarning, match="left out line 2, 3,"):
        assert labels_of(renamed, labels) == OWN[:1:-1]


def test_a_sheet_may_name_the_recording_that_epochs_were_cut_from(save, sheet):
    path = save(load_epochs([save(recording(1)), save(recording(), "b")]))
    labels = sheet(file="b_raw.fif", onset=ONSETS, label=OWN)
    assert labels_of(path, labels) == ["unlabelled"] * COUNT + OWN


def test_another_persons_sheet_is_refused(save, sheet):
    columns = download(load_epochs(save(recording(1), "anna")))
    with pytest.raises(ValueError, match=r"another anna_raw\.fif.*fingerprints"):
        load_epochs(save(recording(), "anna"), labels=sheet(**columns))
    for kept in (columns, ["file", "trial", "revised_label"], ["file", "revised_label"]):
        with pytest.raises(ValueError, match=r"names the file 'anna_raw\.fif'"):
            load_epochs(save(recording(), "ben"), labels=sheet(**{k: columns[k] for k in kept}))


def test_an_old_export_that_has_slipped_is_refused(save, sheet):
    labels = sheet(trial=range(COUNT - 3), given=TRUTH[3:], revised_label=TRUTH[3:])
    with pytest.raises(ValueError, match="labels would slip"):
        load_epochs(save(cut(recording())), labels=labels)


@pytest.mark.parametrize(
    ("row", "label", "origin"),
    [
        ("a,a,b,False,1.0,marker", "a", "marker"),
        ("a,a,b,False,1.0E+00,correction", "a", "correction"),
        (",a,a,False,0.9,", "a", "decoder"),
        (",a,b,True,1.0,", "a", "decoder"),
        (",b,a,False,0.9,", "b", "correction"),
        ("a,a,a,False,1.0,", "a", "confirmation"),
        ("b,a,a,False,1.0,", "b", "correction"),
        (",,a,False,0.9,", "unlabelled", ""),
    ],
)
def test_origins_in_an_export(save, tmp_path, row, label, origin):
    heading = "cue_number,given,revised_label,pseudo_label,changed,confidence,label_origin"
    (tmp_path / "r.csv").write_text(f"{heading}\n0,{row}\n1,,a,a,False,0.9,\n")
    epochs = load_epochs(save(recording()), labels=tmp_path / "r.csv")
    assert (names(epochs)[0], epochs.metadata["label_origin"].iloc[0]) == (label, origin)


def test_origins_in_other_sheets_and_in_stored_epochs(save, sheet):
    def origins(path, **columns):
        labels = sheet(onset=ONSETS[:2], **columns) if columns else None
        return load_epochs(path, labels=labels).metadata["label_origin"].tolist()[:2]

    path = save(recording())
    predicted = {"trial": [0, 1], "file": path.name, "confidence": 0.9, "reason": ""}
    assert origins(path) == ["marker"] * 2
    assert origins(path, label=HANDS, **predicted) == ["decoder"] * 2
    assert origins(path, given=["a", ""], revised_label=["a", "b"]) == ["sheet", "decoder"]
    assert origins(path, revised_label=HANDS, label_origin=["sheet", ""]) == ["sheet", "correction"]
    with pytest.raises(ValueError, match="line 2: unknown label_origin me"):
        origins(path, label=HANDS, label_origin="me")
    stored = save(load_epochs(path, labels=pd.Series(TRUTH, name="revised_label")))
    assert origins(stored) == ["decoder"] * 2
    assert origins(stored, label=HANDS) == ["sheet"] * 2


def test_a_heading_alone_means_no_labels(save, sheet):
    with pytest.warns(DataWarning, match="holds no label"):
        assert set(labels_of(save(recording()), sheet(onset=[], label=[]))) == {"unlabelled"}


def test_a_sheets_own_classes_keep_their_capitals(save, sheet):
    labels = sheet(onset=ONSETS[:4], label=["Grasp", "grasp", "Grasp", "Rest"])
    assert labels_of(save(recording()), labels)[:4] == ["Grasp"] * 3 + ["Rest"]
