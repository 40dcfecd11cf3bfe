import pytest

from abl_eeg.data.channels import channel_type, mirror_order, normalise_names


def test_names():
    spelled = [
        "Fc5.",
        "EEG C3-REF",
        "EEG:C4",
        "cz",
        "T3",
        "FP1",
        "Afz.",
        "C3-Cz",
        "EEG 1",
        "Pz (uV)",
    ]
    assert normalise_names(spelled) == [
        "FC5",
        "C3",
        "C4",
        "Cz",
        "T7",
        "Fp1",
        "AFz",
        "C3-Cz",
        "EEG 1",
        "Pz",
    ]
    assert normalise_names(["T3", "T7"]) == ["T3", "T7"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("EOG-left", "eog"),
        ("VEOG", "eog"),
        ("EMG1", "emg"),
        ("STI 014", "stim"),
        ("Accel X", "misc"),
        ("C3", "eeg"),
    ],
)
def test_types(name, kind):
    assert channel_type(name) == kind


def test_mirror_needs_a_symmetric_montage():
    assert mirror_order(["C3", "Cz", "T10", "c4", "T9"]) == [3, 1, 4, 0, 2]
    assert mirror_order(["C3", "C4", "CP3"]) is None
    assert mirror_order(["EEG1", "EEG2"]) is None
