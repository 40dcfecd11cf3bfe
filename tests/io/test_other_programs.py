"""What another program marked or stored is honoured, and what it leaves open is asked about."""

import numpy as np
import pandas as pd
import pytest
from amplifiers import EVENTS, MOTOR, RATE, write_set
from helpers import burst_numbers, continuous, names
from scipy.io import savemat

from abl_eeg import DataWarning, load_epochs
from abl_eeg.data.channels import channel_type, strangers

NOISE = np.random.default_rng(0).normal(0, 10, (4, 3, 2 * RATE))


@pytest.mark.parametrize("kind", ["rejmanual", "rejthresh", "rejglobal", "icarejkurt"])
def test_eeglabs_rejections(tmp_path, kind):
    events = [(2 * RATE * trial + 1, 1 + trial % 2) for trial in range(3)]
    reject = {kind: [0.0, 1, 0], "rejjp": [], "rejmanualcol": [1, 1, 0.8]}
    path = write_set(tmp_path / "a.set", NOISE[:3].transpose(1, 2, 0), events, reject=reject)
    with pytest.warns(DataWarning, match="1 rejected in the file"):
        assert load_epochs(path, EVENTS).metadata["cue_number"].tolist() == [0, 2]
    assert len(load_epochs(path, EVENTS, keep_rejected=True)) == 3


def test_projectors_are_applied(tmp_path):
    raw = continuous("1212").set_eeg_reference(projection=True)
    raw.save(tmp_path / "a_raw.fif")
    raw.apply_proj().save(tmp_path / "b_raw.fif")
    waiting, applied = (load_epochs(tmp_path / f"{n}_raw.fif", EVENTS).get_data() for n in "ab")
    np.testing.assert_allclose(waiting, applied, atol=1e-10)


@pytest.mark.parametrize("name", ["vx", "HandPosX", "wrist_y", "Force1", "GazeLeft", "Quat W"])
def test_a_tracker_is_known_by_name(name):
    assert channel_type(name) == "misc"


def test_a_stranger_among_electrodes_is_left_out(tmp_path):
    continuous("1212", ch_names=(*MOTOR, "lever")).save(path := tmp_path / "a_raw.fif")
    with pytest.warns(DataWarning, match=r"left out lever.*ch_names="):
        assert load_epochs(path, EVENTS).ch_names == MOTOR
    assert load_epochs(path, EVENTS, ch_names={"lever": "EEG1"}).ch_names == [*MOTOR, "EEG1"]
    assert strangers([*MOTOR, "CB1", "EEG 7", "C3'", "LM", "Ch9"]) == ["Ch9"]
    assert not strangers([*MOTOR, "E1", "E2", "E3"]) and not strangers(["front", "back"])


def test_two_columns_of_trialinfo_are_asked_about(tmp_path):
    data = {"trial": NOISE, "time": np.arange(2 * RATE) / RATE, "label": np.array(MOTOR, object)}
    data["trialinfo"] = np.c_[[1, 1, 2, 2], [2, 1, 2, 1], 1:5, [1] * 4]
    savemat(path := tmp_path / "a.mat", {"data": data})
    with pytest.raises(ValueError, match=r"column 1, trialinfo column 2 holds.*column_2:1"):
        load_epochs(path, EVENTS)
    events = {"trialinfo_column_2:1": "a", "trialinfo_column_2:2": "b"}
    assert names(load_epochs(path, events)).tolist() == list("baba")


def test_two_columns_of_an_events_file_are_asked_about(tmp_path):
    continuous("0000").save(path := tmp_path / "a_raw.fif")
    table = pd.DataFrame({"onset": [2, 7, 12, 17], "block": [1, 1, 2, 2], "hand": [2, 1, 2, 1]})
    table.to_csv(tmp_path / "a_raw_events.tsv", sep="\t", index=False)
    with pytest.raises(ValueError, match=r"ambiguous.*hand:1"):
        load_epochs(path, EVENTS)
    epochs = load_epochs(path, {"hand:1": "a", "hand:2": "b"})
    assert (names(epochs).tolist(), burst_numbers(epochs)) == (list("baba"), [1, 2, 3, 4])
    phases = pd.concat([table.assign(block=1), table.assign(block=2, onset=table["onset"] + 1)])
    phases.to_csv(tmp_path / "a_raw_events.tsv", sep="\t", index=False)
    with pytest.raises(ValueError, match="ambiguous"):
        load_epochs(path, EVENTS)
