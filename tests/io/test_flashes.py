"""A speller's flashes, from markers, BIDS columns and BCI2000's states."""

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import names, speller
from scipy.io import savemat

from abl_eeg import DataWarning, load_epochs
from abl_eeg.cli import main
from abl_eeg.rules.shipped_rules import grid_facts

RATE = 120
CHANNELS = ["Cz", "Pz"]
KB = speller()


def flashes(pause=2.0, between_repetitions=0.0):
    """Three selections of two repetitions, whose targets are the stimuli 1 and 7."""
    rng = np.random.default_rng(0)
    selection, repetition, _ = np.indices((3, 2, 12)).reshape(3, -1)
    stimulus = rng.permuted(np.tile(np.arange(1, 13), (6, 1)), axis=1).ravel()
    waits = pause * selection + between_repetitions * (2 * selection + repetition)
    table = pd.DataFrame({"selection": selection, "repetition": repetition, "stimulus": stimulus})
    label = np.where(np.isin(stimulus, (1, 7)), "target", "nontarget")
    return table.assign(onset=1 + 0.2 * np.arange(72) + waits, label=label)


def signal(table):
    return np.random.default_rng(0).normal(0, 10, (2, round((table["onset"].max() + 6) * RATE)))


def written(path, table, markers):
    raw = mne.io.RawArray(1e-6 * signal(table), mne.create_info(CHANNELS, RATE, "eeg"))
    onsets, texts = zip(*markers, strict=True)
    raw.set_annotations(mne.Annotations(onsets, 0, list(map(str, texts)))).save(path / "a_raw.fif")
    return path / "a_raw.fif"


def marked(table, text="{stimulus}"):
    return [(row["onset"], text.format(**row)) for row in table.to_dict("records")]


def starts(table, text):
    return [(at, text) for at in table.groupby("selection")["onset"].min()]


def assert_read(epochs, table, labelled):
    columns = ["selection", "repetition", "stimulus"]
    assert epochs.metadata[columns].to_numpy().tolist() == table[columns].to_numpy().tolist()
    np.testing.assert_allclose(epochs.metadata["onset"], table["onset"], atol=1e-3)
    assert names(epochs).tolist() == table["label"].where(labelled, "unlabelled").tolist()


def every(table, value):
    return pd.Series(value, table.index)


PAUSED, UNBROKEN, SLOW = flashes(), flashes(0), flashes(4, 1.5)
SHIFTED = {100 + code: code for code in range(1, 13)}
KINDS = {
    "the grid's codes": (PAUSED, marked(PAUSED), {"kb": KB}, False),
    "listed codes": (PAUSED, marked(PAUSED), {"events": range(1, 13), "tmax": 0.8}, False),
    "BrainVision's codes": (PAUSED, marked(PAUSED, "Stimulus/S {stimulus:2}"), {"kb": KB}, False),
    "tags": (PAUSED, marked(PAUSED, "{label}/{stimulus}"), {"kb": KB}, True),
    "two markers": (PAUSED, marked(PAUSED) + marked(PAUSED, "{label}"), {"kb": KB}, True),
    "other codes": (PAUSED, marked(PAUSED, "1{stimulus:02}"), {"kb": KB, "events": SHIFTED}, False),
    "a marker": (UNBROKEN, marked(UNBROKEN) + starts(UNBROKEN, "selection/3"), {"kb": KB}, False),
    "a named marker": (
        SLOW,
        marked(SLOW) + starts(SLOW, 99),
        {"kb": KB, "events": {99: "selection"}},
        False,
    ),
    "repetitions": (UNBROKEN, marked(UNBROKEN), {"kb": KB, "repetitions": 2}, False),
    "a given pause": (SLOW, marked(SLOW), {"kb": KB, "pause": 3}, False),
    "noise": (PAUSED, [*marked(PAUSED) * 2, (2.1, "block/2"), (3.1, "key")], {"kb": KB}, False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_markers(tmp_path, kind):
    table, markers, options, labelled = KINDS[kind]
    epochs = load_epochs(written(tmp_path, table, markers), **options)
    assert_read(epochs, table, every(table, labelled))


def test_lost_markers_part_no_selection_and_a_run_ends_at_its_marker(tmp_path):
    table = PAUSED.drop(index=[5, 6, 7])
    path = written(tmp_path, table, [*marked(table), (PAUSED["onset"][48] - 1, "run")])
    found = load_epochs(path, kb=KB).metadata
    assert found["selection"].tolist() == table["selection"].tolist()
    assert found["run"].tolist() == (table["selection"] == 2).tolist()


def test_a_flash_whose_class_is_mistyped_is_named(tmp_path):
    labels = marked(PAUSED, "{label}")
    labels[5] = (labels[5][0], "nontagret")
    with pytest.warns(DataWarning, match="flashes at 2 s are unlabelled"):
        epochs = load_epochs(written(tmp_path, PAUSED, marked(PAUSED) + labels), kb=KB)
    assert_read(epochs, PAUSED, PAUSED.index != 5)


def test_bids_columns_keep_their_numbers(tmp_path):
    table = UNBROKEN.assign(selection=UNBROKEN["selection"] + 5)
    path = written(tmp_path, table, [(0, "start")])
    sheet = table.rename(columns={"label": "trial_type"}).drop(columns="repetition")
    sheet.to_csv(tmp_path / "a_raw_events.tsv", sep="\t", index=False)
    assert_read(load_epochs(path, kb=KB), table, every(table, True))
    first = table[table["repetition"] == 0]
    assert_read(load_epochs(path, kb=KB, repetitions=1), first, every(first, True))
    assert "stimulus" not in load_epochs(path, kb="p300").metadata


def states(table, n_times):
    """The last selection is spelled freely."""
    found = {name: np.zeros(n_times, int) for name in ("StimulusCode", "StimulusType")}
    found["PhaseInSequence"] = np.ones(n_times, int)
    for selection, own in table.groupby("selection"):
        samples = (own["onset"] * RATE).round().astype(int).to_numpy()[:, None] + np.arange(12)
        found["StimulusCode"][samples] = own[["stimulus"]]
        found["StimulusType"][samples] = (own[["label"]] == "target") & (selection < 2)
        found["PhaseInSequence"][samples.min() - 2 : samples.max()] = 2
    return found


def test_bci2000s_states_in_its_own_file(tmp_path):
    data = signal(UNBROKEN)
    own = states(UNBROKEN, data.shape[1])
    lines = [f"{name} 8 0 {byte} 0" for byte, name in enumerate(own)]
    lines += [f"Source int SamplingRate= {RATE}Hz", "Source list ChannelNames= 2 Cz Pz", ""]
    first = "BCI2000V= 1.1 HeaderLen= {:4} SourceCh= 2 StatevectorLen= 3 DataFormat= float32\r\n"
    header = "\r\n".join(lines)
    frames = np.empty(data.shape[1], [("signal", "<f4", 2), ("states", "u1", 3)])
    frames["signal"], frames["states"] = data.T, np.transpose(list(own.values()))
    path = tmp_path / "a.dat"
    path.write_bytes((first.format(len(first) + len(header)) + header).encode() + frames.tobytes())
    assert_read(load_epochs(path, kb=KB), UNBROKEN, UNBROKEN["selection"] < 2)
    cued = load_epochs(path, {1: "left_hand", 2: "right_hand"})
    assert set(cued.event_id) == {"left_hand", "right_hand"} and "stimulus" not in cued.metadata


def test_bci2000s_states_in_an_export_whose_clock_gives_the_rate(tmp_path):
    data = signal(PAUSED)
    clock = (60000 + np.arange(data.shape[1]) // 6 * 6000 // RATE) % 2**16
    own = states(PAUSED, data.shape[1]) | {"SourceTime": clock}
    savemat(tmp_path / "a.mat", {"signal": data.T, **own}, oned_as="column")
    for kb in (KB, None):
        epochs = load_epochs(tmp_path / "a.mat", ch_names=CHANNELS, kb=kb, tmax=0.8)
        assert epochs.info["sfreq"] == RATE
        assert_read(epochs, PAUSED, PAUSED["selection"] < 2)


def test_an_export_with_a_row_for_each_selection(tmp_path):
    one = PAUSED[PAUSED["selection"] == 0]
    data = signal(one)
    own = {name: np.tile(row, (3, 1)) for name, row in states(one, data.shape[1]).items()}
    del own["PhaseInSequence"]
    savemat(tmp_path / "a.mat", {"Signal": np.stack([data.T, 2 * data.T, 3 * data.T]), **own})
    found = load_epochs(tmp_path / "a.mat", ch_names=CHANNELS, sfreq=RATE, kb=KB).metadata
    assert found["selection"].tolist() == PAUSED["selection"].tolist()
    assert found["stimulus"].tolist() == 3 * one["stimulus"].tolist()


@pytest.mark.parametrize(
    ("table", "kb", "said"),
    [(SLOW, KB, "after each repetition"), (PAUSED, speller(11), "markers 12.*lights")],
)
def test_doubtful_flashes_are_named(tmp_path, table, kb, said):
    with pytest.warns(DataWarning, match=said):
        load_epochs(written(tmp_path, table, marked(table)), kb=kb)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"kb": KB}, "which markers are flashes.*'row7'"),
        ({"kb": KB, "repetitions": 0}, "whole number"),
        ({"kb": KB, "pause": -1}, "seconds above 0"),
        ({"events": {"row1": "left", "row2": "right"}, "pause": 1}, "speller"),
    ],
)
def test_what_cannot_be_read_as_flashes_is_refused(tmp_path, options, said):
    with pytest.raises(ValueError, match=said):
        load_epochs(written(tmp_path, PAUSED, marked(PAUSED, "row{stimulus}")), **options)


def test_the_wadsworth_export_spells_cat_without_its_labels(real, tmp_path, capsys):
    rows = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]
    grid = tmp_path / "grid.pl"
    grid.write_text(grid_facts(dict(enumerate([*zip(*rows, strict=True), *rows], 1))))
    words = ["fit", real / "formats/wadsworth-speller.mat", "--ch-names", "wadsworth64"]
    words += ["--rules", "speller", grid, "--hide-labels", "--out", tmp_path / "out"]
    assert main([*map(str, words), "--rounds", "1"]) == 0
    said = capsys.readouterr().out
    assert "symbol: CAT" in said and "540 trials, 0 labelled" in said
