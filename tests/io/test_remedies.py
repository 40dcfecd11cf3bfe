"""Each test meets an error or a warning, does what it says, and gets the right trials."""

import re

import mne
import numpy as np
import openpyxl
import pytest
from amplifiers import (
    CUES,
    EVENTS,
    MOTOR,
    NOTES,
    RATE,
    assert_trials,
    cue_stream,
    eeg_stream,
    microvolts,
    motor_signals,
    pulses,
    write_brainvision,
    write_edf,
    write_table,
    write_xdf,
)
from helpers import burst_numbers, continuous, names
from scipy.io import savemat

from abl_eeg import DataWarning, load_epochs
from abl_eeg.cli import main
from abl_eeg.data.channels import hemisphere

EVENT_ROWS = "onset\ttrial_type\n" + "".join(f"{t}\t{text}\n" for t, _, text in NOTES)
TIME = ("time", np.arange(23 * RATE) / RATE)


def complaint(path, *arguments, **options):
    """The text of the error, or of the warning, which the test settings raise."""
    with pytest.raises((ValueError, DataWarning)) as caught:
        load_epochs(path, *arguments, **options)
    return str(caught.value)


def table(path, *columns, header=True):
    return write_table(path / "a.csv", [*columns, ("marker", pulses())], header)


def npz(path, **arrays):
    np.savez(path / "a.npz", fs=RATE, y=pulses(), **arrays)
    return path / "a.npz"


def two_structs(path):
    data = {"trial": np.r_[microvolts(), [pulses()]], "time": TIME[1]}
    data["label"] = np.array([*MOTOR, "STATUS"], object)
    savemat(path / "a.mat", {"raw": data | {"trial": 0 * data["trial"]}, "clean": data})
    return path / "a.mat"


def edf(path, notes=(), **more):
    return write_edf(path / "a.edf", motor_signals(marker=pulses(), **more), notes)


def ambiguous_numbers(path):
    cells = [f"{value:.3f}".replace(".", ",") for value in 500 + microvolts()[0]]
    return write_table(path / "a.csv", [("C3", cells), ("marker", pulses())], separator=";")


@pytest.mark.parametrize(
    ("write", "said", "remedy"),
    [
        (lambda p: table(p, *motor_signals().items()), "Pass sfreq=", {"sfreq": RATE}),
        (ambiguous_numbers, "decimal=','", {"decimal": ",", "sfreq": RATE}),
        (
            lambda p: table(p, TIME, *motor_signals().items(), header=False),
            "ch_names=.*'time'.*'marker'.*'other'",
            {"ch_names": ["time", "C3", "other", "other", "marker"]},
        ),
        (
            lambda p: table(p, TIME, *(("C3", row) for row in microvolts())),
            "C3 twice.*each channel.*ch_names=",
            {"ch_names": MOTOR},
        ),
        (
            lambda p: edf(p, grip=np.arange(23 * RATE) // 200 % 2),
            "another name.*ch_names=",
            {"ch_names": {"grip": "EMG"}},
        ),
        (
            lambda p: write_edf(p / "a.edf", {"AUX1": microvolts()[0], "marker": pulses()}),
            "no EEG or EMG channel.*Use ch_names=",
            {"ch_names": {"AUX1": "C3"}},
        ),
        (lambda p: edf(p, [(0, 23, "BAD_cap")]), "keep_rejected=True", {"keep_rejected": True}),
        (
            lambda p: write_xdf(p / "a.xdf", [eeg_stream(slice(99)), eeg_stream(), cue_stream()]),
            "amp, amp-2.*variable=",
            {"variable": "amp-2"},
        ),
        (two_structs, "raw, clean.*variable=", {"variable": "clean"}),
        (
            lambda p: npz(p, a=0 * microvolts(), b=microvolts()),
            "a, b.*variable=",
            {"variable": "b"},
        ),
    ],
)
def test_options(tmp_path, write, said, remedy):
    path = write(tmp_path)
    assert re.search(said, complaint(path, EVENTS))
    assert_trials(load_epochs(path, EVENTS, **remedy))


@pytest.mark.parametrize("name", ["a.edf", "sub-01_task-mi_eeg.edf", "a_raw.fif.gz", "a.b_eeg.fif"])
def test_the_events_file_that_is_asked_for_is_read(tmp_path, name):
    raw, path = continuous("1212").set_annotations(None), tmp_path / name
    raw.export(path) if path.suffix == ".edf" else raw.save(path)
    path.with_name(re.search(r"named (\S+)\.$", complaint(path))[1]).write_text(EVENT_ROWS)
    assert_trials(load_epochs(path))


def test_choosing_among_sources_of_cues(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", [eeg_stream(), cue_stream(), cue_stream([(4, 1)], "keys")])
    said = re.search(r"left out 1 more in stream keys.* in (\S+)\.$", complaint(path, EVENTS))
    path.with_name(said[1]).write_text(EVENT_ROWS)
    assert_trials(load_epochs(path))


def test_two_classes_on_one_sample(tmp_path):
    notes = [(onset, 0, f"{code}\x149") for onset, code in CUES]
    path = write_edf(tmp_path / "a.edf", motor_signals(), notes)
    assert re.search("at 2 s: 1, 9.*only one", complaint(path, EVENTS | {9: "feet"}))
    assert_trials(load_epochs(path, EVENTS))


def test_a_missing_marker_file(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr")
    path.with_suffix(".vmrk").rename(tmp_path / "elsewhere")
    (tmp_path / "elsewhere").rename(tmp_path / re.search(r"put (\S+) beside", complaint(path))[1])
    assert_trials(load_epochs(path, EVENTS))


def test_rows_to_sort_and_a_cell_to_empty(tmp_path):
    path = table(tmp_path, TIME, *motor_signals().items())
    header, *lines = path.read_text().splitlines()
    path.write_text("\n".join([header, *np.random.default_rng(0).permutation(lines)]))
    assert "Sort the rows by time" in complaint(path, EVENTS)
    text = "\n".join([header, *lines]).replace("\n9.000000,", "\n#REF!,")
    path.write_text(text)
    assert complaint(path, EVENTS).endswith("Fix or empty it.")
    path.write_text(text.replace("#REF!", ""))
    assert_trials(load_epochs(path, EVENTS))


def test_a_pause_too_long_to_hold(tmp_path):
    path = table(tmp_path, ("time", TIME[1] + 1e6 * (TIME[1] >= 11.5)), *motor_signals().items())
    sample = int(re.search(r"after sample (\d+).*Split", complaint(path, EVENTS))[1])
    header, *lines = path.read_text().splitlines()
    for name, part in (("b.csv", lines[:sample]), ("c.csv", lines[sample:])):
        (tmp_path / name).write_text("\n".join([header, *part]))
    assert_trials(load_epochs([tmp_path / "b.csv", tmp_path / "c.csv"], EVENTS))


def test_worksheets(tmp_path):
    path, book = edf(tmp_path), openpyxl.Workbook()
    book.active.append(["Recorded before lunch."])
    for title, labels in (("first try", "aabb"), ("final", "abba")):
        sheet = book.create_sheet(title)
        for cell in ["label", *labels]:
            sheet.append([cell])
        book.save(tmp_path / f"{title}.xlsx")
    assert "".join(names(load_epochs(path, [1, 2], labels=tmp_path / "first try.xlsx"))) == "aabb"
    said = complaint(path, [1, 2], labels=tmp_path / "final.xlsx")
    assert re.search("first try, final.*'labels'", said)
    sheet.title = "labels"
    book.save(tmp_path / "final.xlsx")
    assert "".join(names(load_epochs(path, [1, 2], labels=tmp_path / "final.xlsx"))) == "abba"


@pytest.mark.parametrize(("size", "left"), [(64, "A13"), (128, "D19"), (256, None)])
def test_a_biosemi_cap_is_named_by_position(tmp_path, size, left, capsys):
    sockets = [f"{bank}{number}" for bank in "ABCDEFGH" for number in range(1, 33)][:size]
    data = np.roll(microvolts(size), sockets.index(left or "A1"), axis=0)
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(sockets, RATE, "eeg"))
    raw.set_annotations(continuous("1212").annotations).save(path := tmp_path / "a_raw.fif")
    with pytest.warns(DataWarning, match="not the 10-20 sites") as caught:
        assert not any(map(hemisphere, load_epochs(path, EVENTS, band=None).ch_names))
    cap = re.search(r"ch_names='(\w+)'", str(caught[0].message))[1]
    epochs = load_epochs(path, EVENTS, ch_names=cap, band=None)
    assert burst_numbers(epochs, "C3" if left else "Cz") == [1, 2, 3, 4]
    places = mne.channels.make_standard_montage(cap).get_positions()["ch_pos"].values()
    for name, (x, _, _) in zip(epochs.ch_names, places, strict=True):
        assert hemisphere(name) in (None, ["midline", "right", "left"][int(np.sign(x.round(4)))])
    assert main(["info", str(path), "--ch-names", cap]) == 0
    assert " C4," in capsys.readouterr().out
    renamed = load_epochs(path, EVENTS, ch_names={"A20": "C3"}, band=None).ch_names
    assert [name for name in renamed if hemisphere(name)] == ["C3"] == renamed[19:20]
