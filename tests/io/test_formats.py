"""Where binary formats keep their markers, types and names."""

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
    struct_array,
    write_bci2000,
    write_brainvision,
    write_edf,
    write_set,
    write_xdf,
)
from helpers import burst_numbers, continuous, names
from scipy.io import savemat

from abl_eeg import DataWarning, load_dataset, load_epochs
from abl_eeg.data.trials import as_trials

ONSETS = [onset for onset, _ in CUES]
CODES = [code for _, code in CUES]


def trials(before=0):
    """(trials, channels, times), from `before` seconds ahead of each cue to 4 s after it."""
    return np.array([microvolts()[:, (t - before) * RATE : (t + 4) * RATE] for t in ONSETS])


def cell(*items):
    array = np.empty(len(items), object)
    for position, item in enumerate(items):
        array[position] = item
    return array


@pytest.mark.parametrize(("unit", "rate"), [("uV", RATE), ("mV", RATE), ("", RATE), ("uV", 16)])
def test_edf_markers_in_a_signal(tmp_path, unit, rate):
    signals = motor_signals(Trigger=pulses(rate, 2))
    epochs = load_epochs(write_edf(tmp_path / "a.edf", signals, units={"Trigger": unit}), EVENTS)
    assert_trials(epochs, channels=MOTOR)
    assert epochs.metadata["onset"].tolist() == ONSETS


def test_biosemi_triggers_with_unwired_lines(tmp_path):
    path = write_edf(tmp_path / "a.bdf", motor_signals(Status=0x10FF00 + pulses(width=3)))
    assert_trials(load_epochs(path, EVENTS))
    assert_trials(load_epochs(path, {0xFF00 + code: name for code, name in EVENTS.items()}))


def test_edf_channels_that_are_no_eeg(tmp_path):
    noise = microvolts(4)[3]
    others = dict.fromkeys(["HEO", "TimestampMs", "CQ_C3", "Belt"], noise)
    signals = motor_signals(**others, MarkerType=pulses() > 0, MarkerValueInt=pulses())
    epochs = load_epochs(write_edf(tmp_path / "a.edf", signals, units={"Belt": "mm"}), EVENTS)
    assert_trials(epochs, channels=[*MOTOR, "HEO"])
    assert epochs.get_channel_types()[-1] == "eog"


def test_several_events_on_one_sample(tmp_path):
    notes = [(onset, 0, f"beep\x14cue\x14{code}\x14{code}0") for onset, code in CUES]
    path = write_edf(tmp_path / "a.edf", motor_signals(), notes)
    assert_trials(load_epochs(path, EVENTS | {"cue": None, 10: "left_hand"}))
    merged = {"1/beep": 1, "beep/2": 2}
    events = np.c_[range(4), [0] * 4, CODES]
    mne.EpochsArray(trials(), continuous().info, events, 0, merged).save(tmp_path / "a-epo.fif")
    assert_trials(load_epochs(tmp_path / "a-epo.fif", EVENTS))


def test_openvibe_names_are_a_convention(real):
    epochs = load_epochs(real / "hand-rest/S02/S02-run1.edf")
    assert (len(epochs["right_hand"]), len(epochs["tongue"])) == (20, 20)
    assert len(load_epochs(real / "hand-rest/S02/S02-run1.edf", {"OVTK_GDF_Tongue": "rest"})) == 20


STAMPS = [90 + onset for onset in ONSETS]


@pytest.mark.parametrize(
    "others",
    [
        [cue_stream(CUES[:1]), cue_stream(CUES[1:])],
        [cue_stream(CUES[::2], "left"), cue_stream(CUES[1::2], "right")],
        [("cues", "Markers", 100, ["cue"], STAMPS, [[code] for code in CODES])],
        [("cues", "Events", 0, ["block", "cue"], STAMPS, [["1", str(code)] for code in CODES])],
        [("port", "Trigger", RATE, ["line"], eeg_stream()[4], pulses(width=9)[:, None])],
        [("box", "AUX", RATE, ["x", "Trigger"], eeg_stream()[4], np.c_[pulses(), pulses(width=9)])],
    ],
    ids=["restarted", "one per class", "numbers", "two channels", "held", "among signals"],
)
def test_xdf_markers_wherever_they_are(tmp_path, others):
    epochs = load_epochs(write_xdf(tmp_path / "a.xdf", [eeg_stream(), *others]), EVENTS)
    assert_trials(epochs)
    assert epochs.metadata["onset"].tolist() == ONSETS


def test_xdf_with_a_restarted_amplifier_and_typed_channels(tmp_path):
    channels = ["C3/EEG", "C4/EEG", "knee/Goniometer", "arm/EMG"]
    pieces = [eeg_stream(rows, channels=channels) for rows in (slice(1000), slice(1400, None))]
    with pytest.warns(DataWarning, match="1 gap"):
        epochs = load_epochs(write_xdf(tmp_path / "a.xdf", [*pieces, cue_stream()]), EVENTS)
    assert_trials(epochs, [1, 3, 4], ["C3", "C4", "arm"], RATE)


def test_a_renamed_brainvision_set(tmp_path):
    path = write_brainvision(tmp_path / "new.vhdr", inner="old")
    assert_trials(load_epochs(path.with_suffix(".eeg"), EVENTS))
    write_brainvision(tmp_path / "old.vhdr", data=0 * microvolts())
    with pytest.warns(DataWarning, match=r"names old\.\w+, but new\.\w+ was read"):
        assert_trials(load_epochs(path, EVENTS))


def test_eeglab_epochs_go_by_the_event_at_time_zero(tmp_path):
    inside = [
        [(0, 1)],
        [(-0.5, "fixation"), (0, 2), (3, 1)],
        [(0, "go"), (0, 1)],
        [(0, 2), (1, "key")],
    ]
    events = [
        ((5 * trial + 1 + second) * RATE + 1, kind)
        for trial, own in enumerate(inside)
        for second, kind in own
    ]
    data = trials(1).transpose(1, 2, 0)
    path = write_set(tmp_path / "a.set", data, events, -1.0, ("EEG", "EEG", "Force"))
    assert_trials(load_epochs(path, EVENTS, tmin=0), channels=MOTOR[:2])


@pytest.mark.parametrize("state", ["TargetCode", "StimulusCode"])
def test_bci2000(tmp_path, state):
    epochs = load_epochs(write_bci2000(tmp_path / "a.dat", state), EVENTS, band=None)
    assert_trials(epochs, channels=["C3", "Cz", "EMG arm"], rate=RATE)
    np.testing.assert_allclose(1e6 * epochs.get_data()[..., :-1], trials(), atol=0.051)
    assert mne.io.read_raw_bci2k(tmp_path / "a.dat", preload=True).n_times == 23 * RATE


def test_bbci(tmp_path):
    cnt, samples = (10 * microvolts().T).round().astype("i2"), RATE * np.array(ONSETS) + 1
    nfo, classes = {"fs": RATE, "clab": cell(*MOTOR)}, cell("left_hand", "right_hand")
    one_hot = {"time": 1000 * samples / RATE, "y": np.eye(2)[[0, 1, 0, 1]].T, "className": classes}
    for number, stored in enumerate(
        [
            {
                "cnt": cnt,
                "mrk": {"pos": samples, "y": [-1, 1] * 2},
                "nfo": nfo | {"classes": classes},
            },
            {"cnt": nfo | {"x": microvolts().T}, "mrk": one_hot},
        ]
    ):
        savemat(tmp_path / f"{number}.mat", stored)
        epochs = load_epochs(tmp_path / f"{number}.mat")
        assert_trials(epochs, channels=MOTOR)
        assert epochs.metadata["onset"].tolist() == ONSETS
    withheld = {"pos": samples, "y": [1, 2, np.nan, np.nan], "className": cell("right", "foot")}
    savemat(tmp_path / "a.mat", {"cnt": cnt, "mrk": withheld, "nfo": nfo})
    assert names(load_epochs(tmp_path / "a.mat")).tolist() == ["right", "foot", *["unlabelled"] * 2]


def test_fieldtrip(tmp_path):
    times, label = np.arange(-RATE, 4 * RATE) / RATE, cell(*MOTOR)
    starts = [0, RATE, 0, 0]
    data = {
        "trial": cell(*(trial[:, start:] for trial, start in zip(trials(1), starts, strict=True))),
        "time": cell(*(times[start:] for start in starts)),
        "label": label,
        "trialinfo": np.c_[1:5, CODES],
        "sampleinfo": [[(t - 1) * RATE + s + 1, 0] for t, s in zip(ONSETS, starts, strict=True)],
    }
    savemat(tmp_path / "a.mat", {"clean": data})
    with pytest.warns(DataWarning, match=r"kept.* 0 to 4 s"):
        epochs = load_epochs(tmp_path / "a.mat", EVENTS)
    assert_trials(epochs, channels=MOTOR, rate=RATE)
    assert epochs.metadata["onset"].tolist() == ONSETS

    event = struct_array(type=["cue"] * 4, sample=[t * RATE + 1 for t in ONSETS], value=CODES)
    whole = {"trial": cell(microvolts()), "time": cell(np.arange(23 * RATE) / RATE), "label": label}
    savemat(tmp_path / "b.mat", {"data": whole | {"fsample": RATE, "cfg": {"event": event}}})
    assert_trials(load_epochs(tmp_path / "b.mat", EVENTS))


@pytest.mark.parametrize(
    ("meg", "more"),
    [
        (["MEG0111", "MLC11"], {}),
        (["A1", "A2"], {"grad": {"label": cell("A1", "A2")}}),
        (["A1", "X"], {"hdr": {"label": cell("A1", "X"), "chantype": cell("megmag", "unknown")}}),
    ],
)
def test_fieldtrips_meg_is_no_eeg(tmp_path, meg, more):
    data = {"trial": cell(np.r_[microvolts(5), [pulses()]]), "time": np.arange(23 * RATE) / RATE}
    savemat(tmp_path / "a.mat", {"data": data | {"label": cell(*MOTOR, *meg, "STI101")} | more})
    assert_trials(load_epochs(tmp_path / "a.mat", EVENTS), channels=MOTOR)


def test_current_source_density_keeps_its_type_and_its_size(tmp_path):
    raw = continuous("1212")
    raw.save(tmp_path / "volts_raw.fif")
    info = mne.create_info(MOTOR, RATE, "csd")
    mne.io.RawArray(1e4 * raw.get_data(), info).set_annotations(raw.annotations).save(
        tmp_path / "csd_raw.fif"
    )
    header = write_brainvision(tmp_path / "a.vhdr", data=1e4 * microvolts())
    header.write_text(header.read_text().replace(",uV", ",µV/m²"), "utf-8")
    wanted = 1e4 * load_epochs(tmp_path / "volts_raw.fif", EVENTS).get_data()
    for path in (tmp_path / "csd_raw.fif", header):
        epochs = load_epochs(path, EVENTS)
        assert epochs.get_channel_types() == ["csd"] * 3
        assert as_trials(epochs).ch_types == ["eeg"] * 3
        np.testing.assert_allclose(epochs.get_data(), wanted, atol=1e-5)
    with pytest.raises(ValueError, match=r"current source density.*voltage"):
        load_epochs([header, tmp_path / "volts_raw.fif"], EVENTS)


def test_another_format_goes_through_mne(tmp_path):
    (tmp_path / "a.head").write_text(
        f"elec_names=[C3,Cz,C4]\nsample_freq={RATE}\nnum_channels=3\nnum_samples={23 * RATE}\n"
        "conversion_factor=0.1\nstart_ts=2020-01-01 00:00:00.000\nrec_id=1\nadm_id=1\npat_id=1\n"
    )
    (10 * microvolts().T).round().astype("<i2").tofile(tmp_path / "a.data")
    (tmp_path / "a_events.tsv").write_text("onset\tvalue\n2\t1\n7\t2\n")
    assert_trials(load_epochs(tmp_path / "a.data", EVENTS), [1, 2], MOTOR)


def test_bids_sidecars_are_inherited_and_the_nearest_wins(tmp_path):
    folder = tmp_path / "set/sub-01/ses-1/eeg"
    folder.mkdir(parents=True)
    path = write_edf(folder / "sub-01_ses-1_task-mi_run-2_eeg.edf", motor_signals(), NOTES[:1])
    for name, text in {
        "events.tsv": "onset\ttrial_type\n2\tfeet\n",
        "set/sub-01/sub-01_task-other_events.tsv": "onset\ttrial_type\n2\tfeet\n",
        "set/task-mi_channels.tsv": "name\ttype\nC3\tEEG\nCz\tn/a\nC4\tGSR\n",
    }.items():
        (tmp_path / name).write_text(text)
    assert_trials(load_epochs(path), [1], MOTOR[:2])
    (tmp_path / "set/task-mi_events.tsv").write_text("onset\ttrial_type\n7\tright_hand\n")
    assert_trials(load_epochs(path), [2])
    (folder.parent / "sub-01_task-mi_events.tsv").write_text("onset\tcue\n12\tleft_hand\n")
    assert_trials(load_epochs(path), [3])


def test_a_manifest_saved_by_pandas(tmp_path):
    write_edf(tmp_path / "a.edf", motor_signals(), NOTES)
    (tmp_path / "manifest.csv").write_text("file,subject,session\na.edf,1.0,2.0\n")
    epochs = load_dataset(tmp_path / "manifest.csv", 1)
    assert (burst_numbers(epochs), set(epochs.metadata["session"])) == ([1, 2, 3, 4], {"2"})
