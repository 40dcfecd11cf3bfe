import pytest

from abl_eeg.data.channels import (
    channel_type,
    declared_types,
    mark_lookalikes,
    mirror_order,
    normalise_names,
)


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
    ("kind", "names"),
    [
        ("eog", "EOG-left, VEOG, HEO, VEOU, hEOG, LOC"),
        ("emg", "EMG1, EMG time, sEMG_2"),
        ("stim", "STI 014, Marker0, MarkerValueInt, EEG.MarkerHardware, Event Id, TRIGGER"),
        ("misc", "Accel X, AccZ, GYROX, X, Right AUX, AUX_1, GSR1, SpO2, Not Used, Battery Level"),
        ("misc", "TIME_STAMP_ms, OrTimestampS, EEG.Counter, Sample Index, trial_no, MarkerIndex"),
        ("misc", "CQ_FC5, EEG.RawCq, EQ.OVERALL, HSI_TP9, POW.F3.BetaL, Delta_AF7, PM.Focus.Raw"),
        (
            "eeg",
            "C3, RAW_TP9, EEG.AF3, EXG Channel 0, EEG Fpz-Cz, Channel 1, E12, X1, Ch1 (counts)",
        ),
    ],
)
def test_types(kind, names):
    assert {name: channel_type(name) for name in names.split(", ")} == dict.fromkeys(
        names.split(", "), kind
    )


def test_an_unknown_type_or_unit_counts_only_beside_a_known_one():
    assert declared_types("abcd", ["EEG", "Force", "VEOG", ""]) == ["eeg", "misc", "eog", "eeg"]
    assert declared_types("abc", ["scalp", "TRIG", "GSR"]) == ["eeg", "stim", "misc"]
    assert declared_types("abc", units=["microvolts", "g", "n/a"]) == ["eeg", "misc", "eeg"]
    assert declared_types("ab", units=["bits", "bits"]) == ["eeg", "eeg"]
    assert declared_types(["Trigger", "EMG1"], ["AUX", "AUX"]) == ["stim", "emg"]


@pytest.mark.parametrize(
    ("names", "marked"),
    [
        ("C1 C2 C3 C4 C5 C6 F3 F10 A1 A2", ""),
        ("C3 C4 Cz E1 E2 E3 D1", ""),
        ("C1 C2 C3 C4 C5 C6 C7 C8", "C1 C2 C3 C4 C5 C6 C7 C8"),
        ("A1 B22 C3 C21 D19", "A1 C3"),
    ],
)
def test_numbered_sockets_are_told_from_sites(names, marked):
    found = [name[4:] for name in mark_lookalikes(names.split()) if name.startswith("cap ")]
    assert found == marked.split()


def test_mirror_needs_a_symmetric_montage():
    assert mirror_order(["C3", "Cz", "T10", "c4", "T9"]) == [3, 1, 4, 0, 2]
    assert mirror_order(["C3", "C4", "CP3"]) is None
    assert mirror_order(["EEG1", "EEG2"]) is None
