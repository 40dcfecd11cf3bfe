import mne
import numpy as np
import pytest
from helpers import burst_numbers, continuous, names, write_xdf
from scipy.io import savemat

from abl_eeg import DataWarning, load_epochs

EVENTS = {1: "left_hand", 2: "right_hand"}
ALTERNATING = ["left_hand", "right_hand"] * 3


def save(raw, path):
    raw.save(path) if path.suffix == ".fif" else raw.export(path)
    return path


@pytest.fixture
def fif(tmp_path):
    return save(continuous(), tmp_path / "a_raw.fif")


@pytest.mark.parametrize("name", ["a_raw.fif", "a.edf", "a.bdf"])
@pytest.mark.parametrize(
    "markers", ["121212", ["1.000000", "2.0"] * 3, ["Stimulus/S  1", "S  2"] * 3]
)
def test_markers_in_any_spelling(tmp_path, name, markers):
    epochs = load_epochs(
        save(continuous(markers), tmp_path / name), {1: "left_hand", "2": "right_hand"}
    )
    assert (names(epochs).tolist(), burst_numbers(epochs)) == (ALTERNATING, [1, 2, 3, 4, 5, 6])
    assert epochs.metadata.iloc[1].tolist() == [name, 7.0, 1, "marker"]


def test_a_cropped_recording_keeps_its_cues_in_place(tmp_path):
    epochs = load_epochs(save(continuous().crop(6), tmp_path / "a_raw.fif"), EVENTS)
    assert burst_numbers(epochs) == [2, 3, 4, 5, 6]


def test_files_join_across_rates_orders_and_spellings(tmp_path, fif):
    other = continuous("21", 250.0, ("c4", "C3", "EEG Cz-REF", "Pz"))
    with pytest.warns(DataWarning, match="left out the channels Pz"):
        epochs = load_epochs([fif, save(other, tmp_path / "b_raw.fif")], EVENTS)
    assert (epochs.ch_names, epochs.info["sfreq"]) == (["C3", "Cz", "C4"], 128)
    assert burst_numbers(epochs) == [1, 2, 3, 4, 5, 6, 1, 2]
    assert epochs.metadata["file"].tolist() == ["a_raw.fif"] * 6 + ["b_raw.fif"] * 2


def test_it_filters_before_it_cuts(tmp_path):
    raw = continuous().apply_function(lambda x: x + 0.06 + np.linspace(0, 0.002, len(x)))
    assert (
        np.abs(load_epochs(save(raw, tmp_path / "a_raw.fif"), EVENTS).get_data(["Cz"])).max() < 1e-5
    )


def test_dropped_trials_are_counted_and_shift_no_label(tmp_path):
    raw = continuous().crop(0, 29)
    raw.annotations.append(13, 0.5, "BAD_blink")
    raw._data[:, 8 * 128 : 9 * 128] = np.nan
    path = save(raw, tmp_path / "a_raw.fif")
    with pytest.warns(DataWarning, match=r"3 of 6 trials: 1 gap.*1 marked BAD_blink, 1 outside"):
        epochs = load_epochs(path, ["1", "2"], labels=list("abcdef"))
    assert (burst_numbers(epochs), names(epochs).tolist()) == ([1, 4, 5], ["a", "d", "e"])
    assert epochs.drop_log[2] == ("marked BAD_blink",)


def test_bids_sidecars(tmp_path):
    path = save(continuous(), tmp_path / "sub-01_task-mi_eeg.edf")
    (tmp_path / "sub-01_task-mi_events.tsv").write_text(
        "onset\tduration\ttrial_type\tvalue\n"
        "7.0\t4\tfeet\t8\n10\tn/a\tn/a\tn/a\n17\t4\tLeft Hand\t9\n"
    )
    (tmp_path / "sub-01_task-mi_channels.tsv").write_text(
        "name\ttype\tstatus\nCz\tEEG\tbad\nC4\tVEOG\tgood\n"
    )
    epochs = load_epochs(path)
    assert (burst_numbers(epochs), names(epochs).tolist()) == ([2, 4], ["feet", "Left Hand"])
    assert (epochs.info["bads"], epochs.get_channel_types()) == (["Cz"], ["eeg", "eeg", "eog"])
    assert burst_numbers(load_epochs(path, {9: "tongue"})) == [4]


def test_xdf_follows_a_fast_clock_and_drops_only_the_dropout(tmp_path):
    raw = continuous("12" * 10, 126.0)
    kept = (raw.times < 13) | (raw.times > 13.5)
    stamps = 500 + raw.times + np.random.default_rng(0).uniform(0, 0.01, len(raw.times))
    markers = [(500 + note["onset"], note["description"] + ".000") for note in raw.annotations]
    path = write_xdf(tmp_path / "a.xdf", 1e6 * raw.get_data()[:, kept], stamps[kept], 125, markers)
    with pytest.warns(DataWarning, match="1 gap in the recording"):
        epochs = load_epochs(path, EVENTS, ch_names=["C3", "Cz", "C4"])
    assert burst_numbers(epochs) == [1, 2, *range(4, 21)]


def test_arrays(tmp_path, epochs):
    data, channels, y = epochs.get_data(), epochs.ch_names, epochs.events[:, 2]
    np.savez(tmp_path / "a.npz", X=data, y=names(epochs).astype(str), fs=128, ch_names=channels)
    savemat(tmp_path / "b.mat", {"signal": 1e6 * data.T, "labels": y})
    np.save(tmp_path / "c.npy", data.transpose(1, 2, 0))
    described = {"sfreq": 128, "ch_names": channels}
    for loaded in (
        load_epochs(tmp_path / "a.npz"),
        load_epochs(tmp_path / "b.mat", EVENTS, **described),
        load_epochs(
            tmp_path / "c.npy", labels=names(epochs), axes="channel,time,trial", **described
        ),
    ):
        np.testing.assert_allclose(loaded.get_data(), data)
        assert (loaded.ch_names, names(loaded).tolist()) == (channels, names(epochs).tolist())
    with pytest.raises(ValueError, match=r"which axis.*axes="):
        load_epochs(tmp_path / "c.npy", **described)
    with pytest.raises(ValueError, match=r"1 name, but .* shape .* known caps are wadsworth64"):
        load_epochs(tmp_path / "c.npy", sfreq=128, ch_names=["bci2000"])
    np.save(tmp_path / "d.npy", np.array([{}]))
    with pytest.raises(ValueError, match="pickled"):
        load_epochs(tmp_path / "d.npy")


@pytest.mark.parametrize(
    "name", ["a_raw.fif", "a.edf", "a.bdf", "a-epo.fif", "a.npz", "a.mat", "a.xdf"]
)
@pytest.mark.parametrize("share", [0.01, 0.6, 0.95])
def test_truncated_files(tmp_path, epochs, name, share):
    path, raw = tmp_path / name, continuous()
    {
        "a-epo.fif": lambda: epochs.save(path),
        "a.npz": lambda: np.savez(path, X=epochs.get_data()),
        "a.mat": lambda: savemat(path, {"X": epochs.get_data()}),
        "a.xdf": lambda: write_xdf(path, raw.get_data(), raw.times, 128, [(2, "1"), (7, "2")]),
    }.get(name, lambda: save(raw, path))()
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_epochs(path, EVENTS, sfreq=128)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"'1' \(3 times\), '2' \(3 times\).*events="),
        ({"events": {7: "feet"}}, "none of the markers 7"),
        ({"events": EVENTS, "ch_names": ["C3"]}, "1 name, but .* 3 channels.*wadsworth64"),
        ({"events": EVENTS, "tmin": 2, "tmax": 1}, "before tmax"),
        ({"events": EVENTS, "tmax": 100}, "all 6 trials were dropped"),
        ({"events": EVENTS, "tmax": 4000}, "above the limit"),
        ({"events": EVENTS, "labels": ["a", "b"]}, "2 labels for 6 trials"),
    ],
)
def test_errors_name_the_option(fif, options, message):
    with pytest.raises(ValueError, match=message):
        load_epochs(fif, **options)


def test_missing_unknown_and_oversized_files(tmp_path):
    with pytest.raises(FileNotFoundError):
        load_epochs(tmp_path / "none.edf")
    (tmp_path / "a.docx").write_text("x")
    with pytest.raises(ValueError, match="unknown file type"):
        load_epochs(tmp_path / "a.docx")
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(2**31)
    with pytest.raises(ValueError, match="above the limit"):
        load_epochs(tmp_path / "huge.csv")


def test_real_formats(real):
    folder = real / "formats"
    graz = load_epochs(folder / "graz-left-right.gdf", ch_names=["C3", "Cz", "C4", "Pz"])
    assert (len(graz["left_hand"]), len(graz["right_hand"])) == (20, 20)
    assert 1e-6 < graz.get_data().std() < 1e-4
    events = {1: "right_hand", 2: "left_hand", 3: "rest"}
    for name, count in (("openbci-stim-raw.fif", 13), ("openbci.xdf", 16)):
        epochs = load_epochs(folder / name, events, tmax=3)
        assert (np.bincount(epochs.events[:, 2]).tolist(), len(epochs.ch_names)) == (
            [0, 20, 20, 20],
            count,
        )
    array = load_epochs(
        folder / "trials-last-axis.mat", EVENTS, sfreq=250, ch_names=["C3", "Cz", "C4"]
    )
    stored = mne.read_epochs(real / "bci-iv-2b/B0401-epo.fif")
    np.testing.assert_allclose(array.get_data(), stored.get_data(), atol=1e-10)
    assert names(array).tolist() == names(stored).tolist()
    copies = [
        load_epochs(folder / f"A01T-mini-real.{kind}", [276])
        for kind in ("edf", "bdf", "vhdr", "set")
    ]
    for copy in copies:
        assert copy.ch_names == ["Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3"]
        np.testing.assert_allclose(copy.get_data(), copies[0].get_data(), atol=1e-7)


@pytest.mark.parametrize(
    "name", ["graz-left-right.gdf", "A01T-mini-real.eeg", "A01T-mini-real.set"]
)
def test_real_files_truncated(real, tmp_path, name):
    for path in (real / "formats").glob(name.partition(".")[0] + ".*"):
        whole = path.read_bytes()
        (tmp_path / path.name).write_bytes(
            whole[: len(whole) * 2 // 3] if path.name == name else whole
        )
    with pytest.raises(ValueError, match="truncated or damaged"):
        load_epochs(tmp_path / name, [276, 769])


def test_physionet_cues_depend_on_the_run(real):
    epochs = load_epochs([real / f"physionet/S001/S001R{run:02}.edf" for run in (4, 6)])
    assert [set(names(epochs)[rows]) for rows in (slice(15), slice(15, 30))] == [
        {"left_hand", "right_hand"},
        {"both_hands", "feet"},
    ]
    assert epochs.ch_names[:4] == ["FC5", "FC3", "FC1", "FCz"]
