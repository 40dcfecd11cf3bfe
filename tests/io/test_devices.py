"""Amplifiers' text exports, read with nothing but the class mapping."""

import numpy as np
import pandas as pd
import pytest
from amplifiers import EVENTS, MOTOR, assert_trials, microvolts, pulses, write_table

from abl_eeg import DataWarning, load_epochs

EVENTS_FILE = "onset\tvalue\n2\t1\n7\t2\n12\t1\n17\t2\n"


def exg(count):
    return [f"EXG Channel {number}" for number in range(count)]


def signals(labels, rate, offset=0):
    return list(zip(labels, offset + microvolts(len(labels), rate), strict=True))


def rows(rate):
    return np.arange(23 * rate)


def arrivals(rate, burst=4):
    return 1.7e9 + (rows(rate) // burst + 1) * burst / rate


def clock(seconds, form="%H:%M:%S.%f"):
    return pd.to_datetime(seconds, unit="s").strftime(form).str[:-3].to_numpy()


def spare(rate, count):
    return [("Other", np.sin(rows(rate) + number)) for number in range(count)]


@pytest.mark.parametrize(
    ("version", "channels", "others"),
    [(1, 8, 0), (2, 16, 3), (3, 4, 3), (4, 8, 3), (5, 4, 8), (5.1, 8, 13), (6, 8, 13)],
)
def test_openbci_gui(tmp_path, version, channels, others):
    above = "%OpenBCI Raw EEG Data\n"
    if version > 2:
        above += f"%Number of channels = {channels}\n"
    stamp, formatted = ("Timestamp", arrivals(125)), ("Timestamp (Formatted)", clock(arrivals(125)))
    ending = {
        3: [formatted],
        4: [formatted, ("", (1000 * arrivals(125)).astype(int))],
        5: [stamp, formatted],
        5.1: [stamp, ("Other", pulses(125)), formatted],
        6: [stamp, ("Marker Channel", pulses(125)), formatted],
    }.get(version, [])
    columns = [("Sample Index", rows(125) % 256), *signals(exg(channels), 125, 6e4)]
    columns += spare(125, others) + ending
    kept = np.delete(rows(125), range(790, 840) if version < 3 else range(765, 865))
    columns = [(name, values[kept]) for name, values in columns]
    path = write_table(
        tmp_path / "a.txt", columns, version > 5, above + "%Sample Rate = 125.0 Hz\n", ", "
    )
    if version <= 5:
        (tmp_path / "a_events.tsv").write_text(EVENTS_FILE)
    epochs = load_epochs(path, EVENTS)
    assert_trials(epochs, channels=exg(channels), rate=125)
    assert epochs.metadata["onset"].tolist() == [2, 7, 12, 17]


def test_a_paused_openbci_stream_shifts_no_onset(tmp_path):
    kept = np.delete(rows(125), range(1000, 1400))
    columns = [*signals(exg(4), 125), *spare(125, 3), ("", clock(arrivals(125) + 6390))]  # midnight
    columns = [("", np.r_[:1000, : len(kept) - 1000] % 256), *((n, v[kept]) for n, v in columns)]
    path = write_table(tmp_path / "a.txt", columns, False, "%OpenBCI\n%Sample Rate = 125 Hz\n")
    (tmp_path / "a_events.tsv").write_text(EVENTS_FILE)
    with pytest.warns(DataWarning, match="1 gap"):
        assert_trials(load_epochs(path, EVENTS), [1, 3, 4])


@pytest.mark.parametrize(
    ("channels", "others", "rate"), [(8, 13, 250), (4, 8, 200), (4, 1, 256), (8, 1, 256)]
)
@pytest.mark.parametrize("header", [False, True])
def test_brainflow(tmp_path, channels, others, rate, header):
    columns = [("", rows(rate) % 256.0), *signals(exg(channels), rate), *spare(rate, others)]
    columns += [("", arrivals(rate, 12)), ("", 1.0 * pulses(rate))]
    numbered = [(str(number), values) for number, (_, values) in enumerate(columns)]
    epochs = load_epochs(write_table(tmp_path / "a.csv", numbered, header, separator="\t"), EVENTS)
    assert_trials(epochs, channels=exg(channels), rate=rate)
    assert epochs.metadata["onset"].tolist() == [2, 7, 12, 17]


def test_emotiv(tmp_path):
    count, at_cue = rows(128), pulses(128) > 0
    columns = [("Timestamp", 1.7e9 + count / 128), ("OriginalTimestamp", arrivals(128))]
    columns += [("EEG.Counter", count % 128), ("EEG.Interpolated", 1 * (count // 64 == 17))]
    columns += [*signals(["EEG.FC5", "EEG.FC6"], 128, 4200), ("EEG.RawCq", count % 7)]
    for name, values in (("Index", at_cue.cumsum()), ("Type", 1), ("ValueInt", pulses(128))):
        columns.append((f"Marker{name}", np.where(at_cue, np.asarray(values).astype(str), "")))
    columns += [("CQ.FC5", 4), ("POW.FC5.BetaL", np.where(count % 16, "", "1.5"))]
    above = "title:a, headset type:EPOCX, sampling rate:eeg_128;mot_32, samples:2944\n"
    with pytest.warns(DataWarning, match="1 marked as filled in"):
        epochs = load_epochs(write_table(tmp_path / "a.csv", columns, above=above), EVENTS)
    assert_trials(epochs, [1, 3, 4], ["FC5", "FC6"], 128)


@pytest.mark.parametrize("header", [False, True])
def test_unicorn(tmp_path, header):
    labels = [f"EEG {number}" for number in range(1, 9)]
    motion = [(f"{kind} {axis}", 0.5) for kind in ("Accelerometer", "Gyroscope") for axis in "XYZ"]
    state = [("Battery Level", 80), ("Counter", rows(250) + 1), ("Validation Indicator", 1)]
    columns = [*signals(labels, 250), *motion, *state, ("Trigger", pulses(250, 9))]
    epochs = load_epochs(write_table(tmp_path / "a.csv", columns, header), EVENTS)
    assert_trials(epochs, channels=labels, rate=250)


MUSE = ["TP9", "AF7", "AF8", "TP10"]


def test_muselsl(tmp_path):
    steps_back = np.random.default_rng(0).normal(0, 0.01, 500)[rows(256) // 12]
    columns = [("timestamps", (1.7e9 + rows(256) / 256 + steps_back).round(3))]
    columns += [*signals([*MUSE, "Right AUX"], 256), ("Marker0", pulses(256))]
    epochs = load_epochs(write_table(tmp_path / "a.csv", columns), EVENTS)
    assert_trials(epochs, channels=MUSE, rate=256)


def test_mind_monitor_keeps_markers_in_rows_of_their_own(tmp_path):
    columns = [("TimeStamp", clock(arrivals(256, 12), "%Y-%m-%d %H:%M:%S.%f")), ("Alpha_TP9", 0.7)]
    columns += [*signals([f"RAW_{name}" for name in MUSE], 256, 800), ("HSI_TP9", 1)]
    path = write_table(tmp_path / "a.csv", columns)
    header, *lines = path.read_text().splitlines()
    for row in reversed(np.flatnonzero(pulses(256))):
        lines.insert(row + 1, f"{lines[row][:23]},,,,,,,/Marker/{pulses(256)[row]}")
    path.write_text("\n".join([f"{header},Elements", *lines]))
    epochs = load_epochs(path, EVENTS)
    assert_trials(epochs, channels=MUSE, rate=256)
    assert epochs.metadata["onset"].tolist() == [2, 7, 12, 17]
    path.write_text("\n".join([f"{header},Elements", *lines[::256]]))
    with pytest.raises(ValueError, match="too few for EEG"):
        load_epochs(path, EVENTS, sfreq=256)


def test_openvibe_events_share_rows_and_go_by_their_dates(tmp_path):
    ids, dates = np.full((2, 23 * 128), "", object)
    for row in np.flatnonzero(pulses(128)):
        ids[row - 9], dates[row - 9] = f"786:{768 + pulses(128)[row]}", f"{row / 128}:{row / 128}"
    columns = [("Time:128Hz", rows(128) / 128), ("Epoch", rows(128) // 32), *signals(MOTOR, 128)]
    columns += [("Event Id", ids), ("Event Date", dates), ("Event Duration", dates)]
    epochs = load_epochs(write_table(tmp_path / "a.csv", columns))
    assert_trials(epochs, channels=MOTOR, rate=128)
    assert epochs.metadata["onset"].tolist() == [2, 7, 12, 17]


@pytest.mark.parametrize(("channels", "accelerometers"), [(8, 0), (8, 3), (4, 3), (5, 0)])
def test_neuroelectrics(tmp_path, channels, accelerometers):
    columns = [("", (1000 * row).astype(int)) for row in microvolts(channels, 500)]
    columns += [("", 9800)] * accelerometers + [
        ("", pulses(500)),
        ("", 17 * 10**11 + 2 * rows(500)),
    ]
    path = write_table(tmp_path / "a.easy", columns, False, separator="\t")
    assert_trials(load_epochs(path, EVENTS), channels=[f"Channel {n + 1}" for n in range(channels)])
    sites = [*MOTOR, *MUSE, "Pz"][:channels]
    montage = "".join(f"\tChannel {number}: {site}\n" for number, site in enumerate(sites, 1))
    path.with_suffix(".info").write_text(f"EEG sampling rate: 500 Samples/second\n{montage}")
    assert_trials(load_epochs(path, EVENTS), channels=sites, rate=500)


def test_columns_that_count_or_stand_still_are_no_eeg_whatever_their_names(tmp_path):
    count = rows(128)
    columns = [("time", count / 128), *signals(MOTOR, 128), ("marker", pulses(128))]
    columns += [("nr", count % 200), ("Versuch", count // 640), ("Kontakt", 3 + count // 99 % 2)]
    with pytest.warns(DataWarning, match="left out nr, Versuch, Kontakt"):
        epochs = load_epochs(write_table(tmp_path / "a.csv", columns), EVENTS)
    assert_trials(epochs, channels=MOTOR)


@pytest.mark.parametrize("line", [2, 900])
@pytest.mark.parametrize("row", ["#DIV/0!,1,2,3,0", "#VALUE!,#VALUE!,#VALUE!,#VALUE!,0"])
def test_an_error_cell_is_no_comment(tmp_path, line, row):
    columns = [("time", rows(128) / 128), *signals(MOTOR, 128), ("marker", pulses(128))]
    lines = write_table(tmp_path / "a.csv", columns).read_text().splitlines()
    (tmp_path / "a.csv").write_text("\n".join([*lines[: line - 1], row, *lines[line:]]))
    with pytest.raises(ValueError, match=f"line {line}: '#"):
        load_epochs(tmp_path / "a.csv", EVENTS)


@pytest.mark.parametrize("row", ["#N/A,#N/A,#N/A,#N/A", "nan,nan,nan,0", ",,,0"])
def test_a_first_row_without_values_is_still_a_sample(tmp_path, row):
    path = write_table(tmp_path / "a.csv", [*signals(MOTOR, 128), ("marker", pulses(128))])
    header, _, *lines = path.read_text().splitlines()
    path.write_text("\n".join([header, row, *lines]))
    assert load_epochs(path, EVENTS, sfreq=128).metadata["onset"].tolist() == [2, 7, 12, 17]
