"""BCI IV files are generated here to the published description; the real ones are not at hand."""

import numpy as np
import pytest
from helpers import burst_numbers, continuous, names, write_gdf
from scipy.io import savemat

from abl_eeg import DataWarning, load_dataset, load_epochs
from abl_eeg.data.channels import BCI_IV_2A

CLASSES = ["left_hand", "right_hand", "feet", "tongue"]
LABELS = [1, 2, 3, 4, 2, 1]
NAMED = ("Fz", "C3", "Cz", "C4", "Pz")
GDF_NAMES = [f"EEG-{n}" if n in NAMED else "EEG" for n in BCI_IV_2A] + [
    "EOG-left",
    "EOG-central",
    "EOG-right",
]


def microvolts(channels):
    return 1e6 * continuous(LABELS, 250.0, (*channels, "a", "b", "c")).get_data()


def write_2a(path, codes, rejected=()):
    data = microvolts(BCI_IV_2A)
    data[:, 1600:1700] = np.nan  # between two runs
    events = [(0, 32766)]
    for trial, code in enumerate(codes):
        events.append((5 * trial, 768))
        if trial in rejected:
            events.append((5 * trial, 1023))
        events.append((5 * trial + 2, code))
    return write_gdf(path, data, GDF_NAMES, 250, events)


def test_2a_training_file(tmp_path):
    path = write_2a(tmp_path / "A04T.gdf", [768 + label for label in LABELS], rejected=[2])
    with pytest.warns(DataWarning, match="1 rejected in the file"):
        epochs = load_epochs(path)
    assert epochs.ch_names[:22] == BCI_IV_2A
    assert epochs.get_channel_types()[21:] == ["eeg", "eog", "eog", "eog"]
    assert burst_numbers(epochs) == [1, 2, 4, 5, 6]
    assert names(epochs).tolist() == [CLASSES[label - 1] for label in (1, 2, 4, 2, 1)]
    assert np.abs(epochs.get_data(["Cz"])).max() < 1e-5  # the break does not ring into trials
    assert len(load_epochs(path, keep_rejected=True)) == 6


def test_2a_evaluation_file_needs_its_label_file(tmp_path):
    write_2a(tmp_path / "A01T.gdf", [768 + label for label in LABELS])
    path = write_2a(tmp_path / "A01E.gdf", [783] * 6)
    assert set(names(load_epochs(path))) == {"unlabelled"}
    with pytest.raises(FileNotFoundError, match=r"A01E\.mat"):
        load_dataset("bci-iv-2a", 1, tmp_path)
    (tmp_path / "true_labels").mkdir()
    savemat(tmp_path / "true_labels/A01E.mat", {"classlabel": np.c_[LABELS[::-1]]})
    epochs = load_dataset("bci-iv-2a", 1, tmp_path)
    assert names(epochs).tolist() == [CLASSES[label - 1] for label in LABELS + LABELS[::-1]]
    assert epochs.metadata["evaluation"].tolist() == [False] * 6 + [True] * 6


def test_the_official_label_file(real, tmp_path):
    events = [(1 + trial, 783) for trial in range(288)]
    data = np.random.default_rng(0).normal(0, 9, (3, 250 * 292))
    path = write_gdf(tmp_path / "A01E.gdf", data, ["EEG:C3", "EEG:Cz", "EEG:C4"], 250, events)
    epochs = load_epochs(path, labels=real / "formats/A01E.mat", tmax=1)
    assert [len(epochs[name]) for name in CLASSES] == [72] * 4
    with pytest.raises(ValueError, match="labels but no signals"):
        load_epochs(real / "formats/A01E.mat")


@pytest.mark.parametrize(("channels", "delay"), [(BCI_IV_2A, 2), (["C3", "Cz", "C4"], 3)])
def test_bnci_trial_index_is_the_start_and_not_the_cue(tmp_path, channels, delay):
    signals = np.pad(microvolts(channels), ((0, 0), (250 * (delay - 2), 0))).T
    run = {
        "X": signals,
        "trial": 1 + 1250 * np.arange(6),
        "y": LABELS,
        "fs": 250,
        "artifacts": [0, 1, 0, 0, 0, 0],
    }
    calibration = run | {"trial": [], "y": [], "artifacts": []}
    savemat(tmp_path / "A01E.mat", {"data": np.array([calibration, run, run], object)})
    with pytest.warns(DataWarning, match="2 rejected"):
        epochs = load_epochs(tmp_path / "A01E.mat")
    assert (epochs.ch_names[:-3], burst_numbers(epochs)) == (channels, [1, 3, 4, 5, 6] * 2)
    assert names(epochs)[1] == "feet"
    with pytest.raises(ValueError, match="share their names"):
        load_epochs(write_2a(tmp_path / "A01E.gdf", [783] * 6), labels=tmp_path / "A01E.mat")


def test_moabb_sets_start_at_the_cue(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    epochs = load_dataset("moabb:FakeDataset", 1)
    assert (epochs.tmin, set(epochs.event_id)) == (0, {"left_hand", "right_hand"})
    assert epochs.metadata["session"].nunique() == 2


def test_real_sets(real):
    assert (
        load_dataset("bci-iv-2b", 2, real).metadata["session"].value_counts().tolist() == [120] * 4
    )
    assert load_dataset("physionet-4", 2, real).metadata["run"].value_counts().tolist() == [30] * 3
    with pytest.raises(ValueError, match="no subject 99"):
        load_dataset("physionet-lr", 99, real)
