import numpy as np
import pandas as pd
import pytest
from helpers import burst_numbers, continuous, names

from abl_eeg import DataWarning, load_epochs

EVENTS = {1: "left_hand", 2: "right_hand"}


@pytest.fixture(scope="module")
def table():
    raw = continuous("121", 125.0)
    table = pd.DataFrame((1e6 * raw.get_data().T).round(2), columns=["C3", "Cz", "C4"])
    table.insert(0, "time", raw.times.round(3))
    table["marker"] = 0
    table.loc[[250, 875, 1500], "marker"] = [1, 2, 1]
    return table


def load(tmp_path, content, **options):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_epochs(tmp_path / "a.csv", EVENTS, **options)


@pytest.mark.parametrize(
    "write",
    [
        lambda t: t.to_csv(index=False).encode("utf-16"),
        lambda t: t.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
        lambda t: t.rename(columns={"C3": "C3 (µV)"}).to_csv(index=False).encode("cp1252"),
        lambda t: t.to_csv(index=False, sep=";", decimal=","),
        lambda t: t.to_csv(index=False, sep="\t", decimal=","),
        lambda t: t.to_csv(index=False, decimal=","),
        lambda t: t.to_csv(index=False, sep=" "),
        lambda t: t.rename(columns=str.upper).to_csv(),
        lambda t: (
            "Session 3, Monday\n\n" + t.to_csv(index=False).replace("\n1.0,", "\n,,,,\n\n1.0,")
        ),
        lambda t: "sep=;\n" + t.to_csv(index=False, sep=";").replace("\n", ";\n"),
        lambda t: "# " + t.assign(time=t["time"] * 1000).to_csv(index=False),
        lambda t: t.assign(marker=t["marker"].replace(0, None).ffill(limit=99)).to_csv(index=False),
    ],
)
def test_every_way_of_saving_gives_the_clean_result(tmp_path, table, write):
    clean, other = load(tmp_path, table.to_csv(index=False)), load(tmp_path, write(table))
    assert (burst_numbers(clean), clean.info["sfreq"]) == ([1, 2, 3], 125)
    assert (other.ch_names, names(other).tolist()) == (clean.ch_names, names(clean).tolist())
    np.testing.assert_array_equal(other.get_data(), clean.get_data())


@pytest.mark.parametrize(
    ("write", "message", "remedy"),
    [
        (lambda t: t.drop(columns="time").to_csv(index=False), "sfreq=", {"sfreq": 125}),
        (
            lambda t: t.to_csv(index=False, header=False),
            "no header",
            {"ch_names": ["time", "C3", "Cz", "C4", "marker"]},
        ),
        (lambda t: "C3;marker\n" + "1,234;1\n" + "2,345;0\n" * 700, "ambiguous.*decimal=", None),
        (lambda t: t.to_csv(index=False)[:-12], "truncated", None),
        (lambda t: t.to_csv(index=False).replace("\n9.0,", "\n9.0,x"), "line 1127: 'x", None),
        (lambda t: t.to_csv(index=False).replace("\n0.0,", "\n0.0,#"), "line 2: '#", None),
        (lambda t: t[::-1].to_csv(index=False), "runs backwards", None),
    ],
)
def test_what_cannot_be_known_is_asked(tmp_path, table, write, message, remedy):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, write(table))
    assert remedy is None or burst_numbers(load(tmp_path, write(table), **remedy)) == [1, 2, 3]


def test_missing_rows_are_a_gap(tmp_path, table):
    with pytest.warns(DataWarning, match="1 gap"):
        assert burst_numbers(load(tmp_path, table.drop(range(900, 950)).to_csv(index=False))) == [
            1,
            3,
        ]


@pytest.mark.parametrize("version", ["current", "old"])
def test_openbci(tmp_path, table, version):
    columns = {"Sample Index": np.arange(len(table)) % 256}
    columns |= {
        f"EXG Channel {n}": table[name] + 6e4 for n, name in enumerate(["C3", "Cz", "C4", "C4"])
    }
    columns |= {f"Accel Channel {n}": 0.1 for n in range(3)}
    columns |= {"Timestamp (Formatted)": "12:00:01.5", "Timestamp": 1.6e9 + table["time"].round()}
    if version == "current":
        columns["Marker Channel"] = table["marker"]
    else:
        (tmp_path / "a_events.tsv").write_text("onset\tvalue\n2\t1\n7\t2\n12\t1\n")
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 125 Hz\n"
    body = pd.DataFrame(columns).drop([300]).to_csv(index=False, header=version == "current")
    epochs = load(tmp_path, head + body.replace(",", ", "), ch_names=["C3", "Cz", "C4", "Pz"])
    assert (burst_numbers(epochs), epochs.metadata["onset"].tolist()) == ([1, 2, 3], [2, 7, 12])
    assert epochs.ch_names == ["C3", "Cz", "C4", "Pz"]
