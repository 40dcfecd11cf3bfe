"""BIDS folders, split files and arrays, as laboratories have them."""

import json
import tracemalloc

import numpy as np
import pytest
from helpers import HANDS, burst_numbers, continuous, names
from scipy.io import savemat

from abl_eeg import DataWarning, load_dataset, load_epochs
from abl_eeg.cli.arguments import build_parser
from abl_eeg.cli.options import load_options

CODES = dict(zip((1, 2), HANDS, strict=True))
CUES = [(2 + 5 * n, 1 + n % 2) for n in range(6)]
TRUTH = HANDS * 3


@pytest.fixture
def path(tmp_path):
    (tmp_path / "sub-01/eeg").mkdir(parents=True)
    path = tmp_path / "sub-01/eeg/sub-01_task-mi_eeg.fif"
    continuous().save(path)
    return path


def side(path, kind, header, rows):
    lines = [header.split(), *rows]
    text = "".join("\t".join(map(str, line)) + "\n" for line in lines)
    path.with_name(f"sub-01_task-mi_{kind}.tsv").write_text(text)


def with_answers(path, cue, answer):
    """Half a second after each cue comes another event, with the other value."""
    rows = [row for at, code in CUES for row in ((at, cue, code), (at + 0.6, answer, 3 - code))]
    side(path, "events", "onset trial_type value", rows)


def keyed(start):
    return {f"{start}{code}": name for code, name in CODES.items()}


@pytest.mark.parametrize(
    ("cue", "answer", "start"),
    [
        ("stimulus", "response", "stimulus/"),
        ("Stimulus", "feedback", ""),
        ("arrow", "key_press", ""),
        ("arrow", "feedback", "arrow/"),
    ],
)
def test_other_kinds_of_event_are_no_cues(path, cue, answer, start):
    with_answers(path, cue, answer)
    epochs = load_epochs(path, keyed(start))
    assert list(names(epochs)) == TRUTH and burst_numbers(epochs) == [1, 2, 3, 4, 5, 6]
    answers = load_epochs(path, keyed(f"{answer}/"), tmax=1)
    assert list(names(answers)) == TRUTH[::-1]


def test_spellings_of_a_kind_are_one(path):
    kinds = ["stimulus", "Stimulus", "stimulus."] * 2
    rows = [(at, kind, code) for (at, code), kind in zip(CUES, kinds, strict=True)]
    side(path, "events", "onset trial_type value", rows)
    assert list(names(load_epochs(path, CODES))) == TRUTH


def test_a_mistyped_stimulus_is_named(path):
    kinds = ["stimulus"] * 5 + ["stimuls"]
    rows = [(at, kind, code) for (at, code), kind in zip(CUES, kinds, strict=True)]
    side(path, "events", "onset trial_type value", rows)
    with pytest.warns(DataWarning, match="line 7: stimuls is not"):
        assert list(names(load_epochs(path, CODES))) == TRUTH[:5]


def test_kinds_of_equal_standing_are_named(path):
    with_answers(path, "arrow", "feedback")
    with pytest.warns(DataWarning, match="arrow, feedback share .*arrow/1"):
        load_epochs(path, CODES, tmax=1)
    assert len(load_epochs(path, keyed("value:"), tmax=1)) == 12


def test_columns_are_never_mixed(path):
    header = "onset trial_type value"
    side(path, "events", header, [(2, 1, 7), (7, 8, 2), (12, 1, 7)])
    with pytest.raises(ValueError, match=r"ambiguous .*(value.*trial_type|trial_type.*value)"):
        load_epochs(path, CODES)
    rows = [row for at, code in CUES for row in ((at, code, 1), (at + 1, 9, 1))]
    side(path, "events", header, rows)
    assert list(names(load_epochs(path, CODES))) == TRUTH


def test_onsets_in_another_unit(path):
    side(path, "events", "onset value", [(1000 * (at - 2), code) for at, code in CUES])
    with pytest.raises(ValueError, match="in milliseconds"):
        load_epochs(path, CODES)
    side(path, "events", "onset value", [(128 * at, code) for at, code in CUES])
    with pytest.raises(ValueError, match="in samples"):
        load_epochs(path, CODES)
    side(path, "events", "onset value", [(1000 * at, code) for at, code in CUES])
    (path.parents[2] / "task-mi_events.json").write_text(json.dumps({"onset": {"Units": "ms"}}))
    path.with_name("sub-01_task-mi_events.json").write_text(json.dumps({"value": {}}))
    assert burst_numbers(load_epochs(path, CODES)) == [1, 2, 3, 4, 5, 6]
    sheet = path.with_name("labels.csv")
    sheet.write_text("onset,label\n2000,feet\n7000,rest\n")
    with pytest.raises(ValueError, match="in milliseconds"):
        load_epochs(path, CODES, labels=sheet)


def test_channels_in_another_spelling_or_under_other_names(path):
    header = "name type status"
    side(path, "channels", header, [("c4.", "EEG", "bad"), ("EEG C3", "EEG", "good")])
    assert load_epochs(path, CODES).info["bads"] == ["C4"]
    rows = [("F3", "EEG", "good"), ("Fz", "EEG", "good"), ("F4", "EEG", "bad")]
    side(path, "channels", header, rows)
    with pytest.warns(DataWarning, match="channels.tsv .* by their order"):
        assert load_epochs(path, CODES).info["bads"] == ["C4"]
    assert load_epochs(path, CODES, ch_names=["F4", "F3", "Fz"]).info["bads"] == ["F4"]
    side(path, "channels", header, [("C3", "EEG", "good"), ("Z", "EEG", "bad")])
    with pytest.warns(DataWarning, match="channels.tsv lists Z.* not used"):
        assert not load_epochs(path, CODES).info["bads"]


@pytest.mark.parametrize("naming", ["bids", "neuromag"])
def test_the_parts_of_a_split_file_count_once(tmp_path, naming):
    raw = continuous(sfreq=2048.0)
    raw.save(tmp_path / "sub-01_task-mi_eeg.fif", split_size="1.3MB", split_naming=naming)
    parts = sorted(tmp_path.glob("*.fif"), reverse=True)
    assert len(parts) > 2
    assert burst_numbers(load_epochs(parts, CODES)) == [1, 2, 3, 4, 5, 6]
    (tmp_path / "study.csv").write_text("file,subject\n" + "".join(f"{p.name},a\n" for p in parts))
    assert len(load_dataset(tmp_path / "study.csv", "a", events=CODES)) == 6


def test_a_later_part_alone_is_named(tmp_path):
    name = tmp_path / "sub-01_task-mi_eeg.fif"
    continuous(sfreq=2048.0).save(name, split_size="1.5MB", split_naming="bids")
    second = tmp_path / "sub-01_task-mi_split-02_eeg.fif"
    with pytest.warns(DataWarning, match="continues an earlier part"):
        load_epochs(second, CODES)
    side(second, "events", "onset value", CUES)
    with pytest.warns(DataWarning), pytest.raises(ValueError, match="later part"):
        load_epochs(second, CODES)


@pytest.mark.parametrize("variable", [None, "y"])
def test_a_mat_file_of_gtec(tmp_path, variable):
    signals = continuous().get_data().T * 1e6
    trig = np.zeros((len(signals), 1))
    for at, code in CUES:
        trig[128 * at : 128 * (at + 4)] = 3 - 2 * code
    savemat(tmp_path / "a.mat", {"fs": 128, "y": signals, "trig": trig})
    words = "info a.mat --events 1=left_hand -1=right_hand --ch-names C3 Cz C4 --tmin -1e-3"
    options = load_options(build_parser().parse_args(words.split()))
    epochs = load_epochs(tmp_path / "a.mat", variable=variable, **options)
    assert list(names(epochs)) == TRUTH and burst_numbers(epochs) == [1, 2, 3, 4, 5, 6]


def test_reading_holds_few_copies_of_the_signal(tmp_path, path):
    raw = continuous(sfreq=2000.0, ch_names=("C3", "Cz", "C4", "FC3", "FC4", "CP3", "CP4", "Pz"))
    raw.save(tmp_path / "fast_raw.fif")
    load_epochs(path, CODES)
    tracemalloc.start()
    load_epochs(tmp_path / "fast_raw.fif", CODES)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 3.5 * raw.get_data().nbytes
