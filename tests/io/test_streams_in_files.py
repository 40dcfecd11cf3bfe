"""XDF as real outlets fill it: flags among the EEG, status bits, and clocks of their own."""

import re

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
    write_edf,
    write_xdf,
)

from abl_eeg import DataWarning, load_epochs
from abl_eeg.io.bookkeeping import bookkeeping_rows
from abl_eeg.io.clock_offsets import clock_offset
from abl_eeg.io.markers import trigger_readings

ROWS = np.arange(23 * RATE)
UNIX = 1.7e9
# CMS in range, speed mode and MK2, as 24 bits with a sign.
STATUS = 0x930000 - 2**24


def amplifier(**more):
    """An EEG stream with more channels, all declared as EEG."""
    channels = [f"{name}/EEG" for name in [*MOTOR, *more]]
    return (
        "amp",
        "EEG",
        RATE,
        channels,
        90 + ROWS / RATE,
        np.vstack([microvolts(), *more.values()]).T,
    )


def test_emotivs_flags_are_no_eeg(tmp_path):
    flags = {"Timestamp": ROWS / RATE, "Counter": ROWS % RATE, "Interpolate": ROWS // RATE == 8}
    stream = amplifier(**flags, HardwareMarker=pulses(), Markers=0 * ROWS)
    with pytest.warns(DataWarning, match="1 marked as filled in"):
        epochs = load_epochs(write_xdf(tmp_path / "a.xdf", [stream]), EVENTS)
    assert_trials(epochs, [1, 3, 4], MOTOR)


def test_flags_of_unknown_names_are_told_by_their_values(tmp_path):
    stream = amplifier(Ok=0 * ROWS + 1, Link=np.random.default_rng(0).integers(3, size=len(ROWS)))
    with pytest.warns(DataWarning, match="left out Ok, Link"):
        epochs = load_epochs(write_xdf(tmp_path / "a.xdf", [stream, cue_stream()]), EVENTS)
    assert_trials(epochs, channels=MOTOR)


def test_among_numbered_channels_a_flat_one_is_an_electrode_and_a_switch_is_not():
    data = np.vstack([microvolts(), 0 * ROWS, ROWS // 300 % 2])
    assert bookkeeping_rows(data, "12345", ["eeg"] * 5) == [4]
    assert bookkeeping_rows(data, ["C3", "C4", "Cz", "FC3-CP3", "Pz"], ["eeg"] * 5) == []
    assert bookkeeping_rows(data[:, :0], ["C3", "C4", "3", "4", "5"], ["eeg"] * 5) == []


@pytest.mark.parametrize("level", [STATUS, STATUS + 2**24, STATUS + 0xFF00])
def test_status_bits_are_taken_off_a_trigger(tmp_path, level):
    trigger = level + pulses(width=5) + 2**22 * (ROWS > 1100)  # the battery runs low
    held = "trig", "Markers", RATE, ["Trig1"], 90 + ROWS / RATE, trigger[:, None]
    for streams in ([amplifier(Trig1=trigger)], [eeg_stream(), held]):
        assert_trials(load_epochs(write_xdf(tmp_path / "a.xdf", streams), EVENTS), channels=MOTOR)


def test_status_bits_are_taken_off_single_events_but_not_off_large_codes(tmp_path):
    *head, _ = cue_stream()
    events = *head, [[STATUS + code] for _, code in CUES]
    assert_trials(load_epochs(write_xdf(tmp_path / "a.xdf", [eeg_stream(), events]), EVENTS))
    assert list(trigger_readings(100_000 * pulses())) == [""]


def test_a_cue_that_comes_twice_is_one_but_a_train_of_cues_stays(tmp_path):
    twice = cue_stream(
        [
            (onset + late, text)
            for onset, code in CUES
            for late, text in ((0, code), (0.03, EVENTS[code]))
        ]
    )
    events = EVENTS | {name: name for name in EVENTS.values()}
    assert_trials(load_epochs(write_xdf(tmp_path / "a.xdf", [eeg_stream(), twice]), events))
    train = [(2 + step / 4, 0, "left_hand") for step in range(8)]
    assert len(load_epochs(write_edf(tmp_path / "a.edf", motor_signals(), train))) == 8


def test_a_declared_unit_is_believed_where_the_size_allows(tmp_path):
    *head, channels, stamps, rows = eeg_stream()
    for unit, factor in (("nV", 1e3), ("uV", 1e-6)):
        labels = [f"{name}/EEG" for name in channels]
        path = write_xdf(tmp_path / "a.xdf", [(*head, labels, stamps, rows * factor), cue_stream()])
        declared = f"<unit>{unit} </unit></channel>".encode()
        path.write_bytes(path.read_bytes().replace(b"<type>EEG</type></channel>", declared))
        volts = load_epochs(path, EVENTS, band=None).get_data()[0, :, 0]
        np.testing.assert_allclose(volts, rows[2 * RATE] * 1e-6, rtol=1e-5)


def test_a_sessions_own_probabilities_are_no_cues(tmp_path):
    sure = "p", "Probabilities", 0, ["left_hand"], 90 + np.arange(9) * 2, [[1.0]] * 9
    assert_trials(
        load_epochs(write_xdf(tmp_path / "a.xdf", [eeg_stream(), cue_stream(), sure]), EVENTS)
    )


@pytest.mark.parametrize("clocks", [{"amp": UNIX}, {"cues": UNIX}, {"cues": -9}])
def test_another_clock_is_found_from_the_order_of_writing(tmp_path, clocks):
    path = write_xdf(tmp_path / "a.xdf", [eeg_stream(), cue_stream()], clocks=clocks)
    with pytest.warns(DataWarning, match="the clock of cues is"):
        epochs = load_epochs(path, EVENTS)
    assert_trials(epochs)
    np.testing.assert_allclose(epochs.metadata["onset"], [2, 7, 12, 17], atol=0.02)


@pytest.mark.parametrize("start", [UNIX, 0, -90])
@pytest.mark.parametrize(
    "ticks", [{"amp": 1e3}, {"amp": 1e3, "cues": 1e3}, {"amp": 1e6, "cues": 1e6}]
)
def test_stamps_in_a_finer_unit_place_cues_and_show_a_dropout(tmp_path, start, ticks):
    signal = eeg_stream((ROWS < 8 * RATE) | (ROWS >= 9 * RATE))
    clocks = {"amp": start, "cues": start}
    path = write_xdf(tmp_path / "a.xdf", [signal, cue_stream()], clocks=clocks, ticks=ticks)
    with pytest.warns(DataWarning, match="dropped") as said:
        epochs = load_epochs(path, EVENTS)
    assert not any("clock" in str(each.message) for each in said)
    assert_trials(epochs, [1, 3, 4], rate=RATE)
    np.testing.assert_allclose(epochs.metadata["onset"], [2, 12, 17], atol=1 / RATE)


def test_markers_in_unix_milliseconds_are_placed_by_the_order_of_writing(tmp_path):
    streams = [eeg_stream(), cue_stream()]
    path = write_xdf(tmp_path / "a.xdf", streams, clocks={"cues": UNIX}, ticks={"cues": 1e3})
    with pytest.warns(DataWarning, match="the clock of cues is"):
        assert_trials(load_epochs(path, EVENTS))


def test_another_clock_that_cannot_be_placed_is_named(tmp_path):
    late = cue_stream([(UNIX + onset, code) for onset, code in CUES])
    path = write_xdf(tmp_path / "a.xdf", [eeg_stream(), late])
    with pytest.raises(ValueError, match=r"stream cues .* another clock") as caught:
        load_epochs(path, EVENTS)
    rows = "".join(f"{onset}\t{text}\n" for onset, _, text in NOTES)
    path.with_name(re.search(r"\S+tsv", str(caught.value))[0]).write_text(f"onset\tvalue\n{rows}")
    assert_trials(load_epochs(path))

    path = write_xdf(tmp_path / "b.xdf", [amplifier(Marker=pulses()), late])
    with pytest.warns(DataWarning, match="another clock"):
        assert_trials(load_epochs(path, EVENTS))


def test_an_events_file_on_another_clock_is_named(tmp_path):
    (tmp_path / "a_events.tsv").write_text(f"onset\tvalue\n{UNIX}\tfeet\n")
    with pytest.raises(ValueError, match="another clock"):
        load_epochs(write_edf(tmp_path / "a.edf", motor_signals()))


def test_buffering_is_no_clock_offset():
    signal = np.arange(0, 80, 8.0)
    jitter = np.random.default_rng(0).uniform(-0.5, 0.5, 10)
    assert clock_offset(signal + jitter + 1, signal) == 0
    assert clock_offset(signal + jitter + 300, signal) == pytest.approx(300, abs=0.3)
    assert clock_offset(1000 * signal, signal) is None
