"""Pauses, splices and files that end early."""

import gzip

import mne
import numpy as np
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
    write_bci2000,
    write_brainvision,
    write_edf,
    write_set,
    write_table,
    write_xdf,
)
from helpers import continuous

from abl_eeg import DataWarning, load_epochs
from abl_eeg.cli import main

SET_CUES = [(onset * RATE + 1, str(code)) for onset, code in CUES]


def stepped():
    """The baseline jumps at 11.5 s, between two trials, and at 14 s, within the third."""
    return microvolts() + 150 * np.digitize(np.arange(23 * RATE) / RATE, [11.5, 14])


def spliced_fif(path):
    raw = mne.io.RawArray(1e-6 * stepped(), continuous().info)
    raw.set_annotations(continuous("1212").annotations)
    edges = [(0, 11.5), (11.5, 14), (14, None)]
    pieces = [raw.copy().crop(*edge, include_tmax=not edge[1]) for edge in edges]
    mne.concatenate_raws(pieces).save(path)
    return path


def spliced_bdf(path):
    status = pulses() + 2**16 * np.isin(np.arange(23 * RATE) // 64, [0, 23, 28])
    return write_edf(path, dict(zip(MOTOR, stepped(), strict=True)) | {"Status": status})


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a_raw.fif", spliced_fif),
        ("a.bdf", spliced_bdf),
        ("a.vhdr", lambda p: write_brainvision(p, [(14, "New Segment")], data=microvolts())),
        (
            "a.set",
            lambda p: write_set(
                p, stepped(), [*SET_CUES, (11.5 * RATE + 0.5, "boundary"), (14 * RATE + 0.5, -99)]
            ),
        ),
    ],
)
def test_no_trial_and_no_filter_reaches_across_a_splice(tmp_path, name, write):
    with pytest.warns(DataWarning, match=r"1 of 4.* 1 break"):
        epochs = load_epochs(write(tmp_path / name), EVENTS, keep_rejected=True)
    assert_trials(epochs, [1, 2, 4])
    assert np.abs(epochs.get_data(["Cz"])).max() < 6e-6


@pytest.mark.parametrize("name", ["a.edf", "a.bdf"])
def test_cues_after_a_pause_in_edf_meet_their_samples(tmp_path, name, capsys):
    starts = [*range(8), *range(12, 23)]
    path = write_edf(tmp_path / name, motor_signals(), NOTES, starts)
    with pytest.warns(DataWarning, match="1 gap"):
        epochs = load_epochs(path)
    assert_trials(epochs, [1, 3, 4])
    assert epochs.metadata["onset"].tolist() == [2, 12, 17]
    assert main(["info", str(path)]) == 0
    assert "breaks: 4 s missing at 8.0 s" in capsys.readouterr().out


def test_an_annotation_may_outlast_a_whole_file(tmp_path):
    path = write_edf(tmp_path / "a.edf", motor_signals(), [*NOTES, (22, 1.025, "T0")])
    assert_trials(load_epochs(path))


@pytest.mark.parametrize("spare", [b"", b"\0" * 99])
def test_an_edf_of_unknown_length_is_read(tmp_path, spare):
    path = write_edf(tmp_path / "a.edf", motor_signals(), NOTES, count=-1)
    path.write_bytes(path.read_bytes() + spare)
    cause = "not closed.*part of a record" if spare else "not closed"
    with pytest.warns(DataWarning, match=cause):
        assert_trials(load_epochs(path))


@pytest.mark.parametrize("cut", [0, 9])
def test_an_xdf_without_its_footers_is_read(tmp_path, cut):
    path = write_xdf(tmp_path / "a.xdf", [eeg_stream(), cue_stream()], footers=bool(cut))
    path.write_bytes(path.read_bytes()[: -cut or None])
    with pytest.warns(DataWarning, match="not closed"):
        assert_trials(load_epochs(path, EVENTS))


def whole_fif(path):
    continuous("1212").save(path)


def whole_csv(path):
    times = np.arange(23 * RATE) / RATE
    write_table(path, [("time", times), ("marker", pulses()), *motor_signals().items()])


@pytest.mark.filterwarnings("ignore:dropped")
@pytest.mark.parametrize(
    ("name", "victim", "write"),
    [
        ("a.edf", ".edf", lambda p: write_edf(p, motor_signals(marker=pulses()))),
        ("a.xdf", ".xdf", lambda p: write_xdf(p, [eeg_stream(), cue_stream()])),
        ("a.vhdr", ".eeg", write_brainvision),
        ("a.set", ".fdt", lambda p: write_set(p, microvolts(), SET_CUES, fdt=True)),
        ("a.dat", ".dat", write_bci2000),
        ("a_raw.fif", ".fif", whole_fif),
        ("a.csv", ".csv", whole_csv),
    ],
)
def test_a_file_cut_short_is_refused_and_salvaged_on_request(tmp_path, name, victim, write):
    path = tmp_path / name
    write(path)
    whole = path.with_suffix(victim).read_bytes()
    end = int(0.6 * len(whole)) | 1
    end = whole.index(b"\n", end) + 5 if victim == ".csv" else end
    path.with_suffix(victim).write_bytes(whole[:end])
    with pytest.raises(ValueError, match=r"truncated.*salvage=True"):
        load_epochs(path, EVENTS)
    with pytest.warns(DataWarning, match="cut short"):
        assert_trials(load_epochs(path, EVENTS, salvage=True), [1, 2])
    assert main(["info", str(path), "--salvage"]) == 0


def test_salvage_is_not_offered_where_nothing_is_whole(tmp_path):
    path = write_edf(tmp_path / "a.edf", motor_signals(), NOTES)
    path.write_bytes(path.read_bytes()[:1400])
    with pytest.raises(ValueError, match=r"damaged.*export it again\.$"):
        load_epochs(path, salvage=True)


def test_a_compressed_xdf_whole_and_cut_short(tmp_path):
    whole = gzip.compress(write_xdf(tmp_path / "a.xdf", [eeg_stream(), cue_stream()]).read_bytes())
    (tmp_path / "a.xdfz").write_bytes(whole)
    assert_trials(load_epochs(tmp_path / "a.xdfz", EVENTS))
    (tmp_path / "a.xdfz").write_bytes(whole[: int(0.98 * len(whole))])
    with pytest.warns(DataWarning, match="cut short"):
        assert_trials(load_epochs(tmp_path / "a.xdfz", EVENTS, tmax=3.9, salvage=True))


def test_a_real_file_whose_last_annotation_lies_beyond_its_end(real):
    assert len(load_epochs(real / "hand-rest/S04/S04-run1.edf")) == 40
