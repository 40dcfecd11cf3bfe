import numpy as np
import pandas as pd
import pytest
from helpers import continuous, hide, names, quick

from abl_eeg import DataWarning, load_epochs

EXPECTED = ["left_hand", "unlabelled", "feet", "unlabelled", "left_hand", "unlabelled"]
CLEAN = "trial,label\n1,left_hand\n2,\n3,feet\n4,\n5,left_hand\n6,\n"


@pytest.fixture
def read(tmp_path):
    continuous("111111").save(tmp_path / "a_raw.fif")

    def read(content, name="labels.csv", events=(1,), **options):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        return names(
            load_epochs(tmp_path / "a_raw.fif", events, labels=tmp_path / name, **options)
        ).tolist()

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.upper().replace(",", " ; ").encode("utf-16"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-8-sig"),
        ("Étiquettes, séance 1\n\n" + CLEAN.replace("3,", ",\n\n3,")).encode("cp1252"),
        "Labels\n" + CLEAN.replace("2,", "2,n/a"),
        "trial,label\n4,left_hand\n0,left_hand\n2.0,feet\n",
        "label\nleft_hand\n\nfeet\n\nleft_hand\n\n",
        'label\nleft_hand\n""\n\nfeet\n""\nleft_hand\n""\n\n',
        "left_hand\n\nfeet\n\nLeft Hand\n\n",
        "Onset (s);Class;notes\n22,0;left_hand;fine\n2,01;left_hand;\n12;feet;a, b\n",
    ],
)
def test_same_result_as_the_clean_sheet(read, content):
    assert read(content) == EXPECTED


def test_a_sheet_without_labels_is_pointed_out(read):
    with pytest.warns(DataWarning, match="holds no label"):
        assert set(read("trial,label\n0,\n")) == {"unlabelled"}


def test_workbook_and_marker_codes(read, tmp_path):
    codes = pd.DataFrame({"Trial": range(1, 7), "Label": [7, None, 8, None, 7, None]})
    codes.to_excel(tmp_path / "labels.xlsx", index=False, startrow=2)
    with pytest.warns(DataWarning, match=r"7, 8.*events=.*no recording"):
        assert read(None, "labels.xlsx", {1: None, 7: "left_hand", 8: "feet"}) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        ("trial,label\n1,left_hand\n3,feet\n5,left_hand\n", "from 0 or from 1", {"first_trial": 1}),
        ("label\nleft_hand\nfeet\n", "2 labels for 6 trials", None),
        (CLEAN + "7,feet\n", "line 8 names trial 7", None),
        (CLEAN + "1,feet\n", "line 8 gives a trial a second", None),
        (CLEAN + ",feet\n", "names no trial", None),
        (CLEAN.replace("3,", "three,"), "line 4: 'three'", None),
        (CLEAN.replace("feet", "füße").encode("cp1252"), "encoding=", None),
        ("trial,first,second\n1,a,b\n", "which of the columns", None),
        ("trial,note\n0,tired\n", "which of the columns", None),
        ("onset,label\n4.5,feet\n", "0 cues lie at 4.5", None),
        ("onset,file,label\n2,b.edf,feet\n", "not one of the recordings", None),
        ("Anna\nleft_hand\n\nfeet\n\nleft_hand\n", "label or a heading", None),
    ],
)
def test_ambiguity_is_named(read, content, message, remedy):
    with pytest.raises(ValueError, match=message):
        read(content)
    assert remedy is None or read(content, **remedy) == EXPECTED


def test_a_corrected_export_reads_back_across_dropped_trials(tmp_path):
    raw = continuous(["left_hand", "right_hand"] * 6, ch_names=("C3", "C4"))
    raw.annotations.append(8, 1, "bad")
    raw.save(tmp_path / "a_raw.fif")
    with pytest.warns(DataWarning, match="dropped 1"):
        epochs = load_epochs(tmp_path / "a_raw.fif")
    quick().fit(epochs, hide(epochs, 1)).export_revisions(tmp_path / "r.csv")
    table = pd.read_csv(tmp_path / "r.csv")
    table.loc[5, "revised_label"], table.loc[6, "given"] = "feet", "tongue"
    expected = table["revised_label"].where(table.index != 6, "tongue").tolist()
    for edited in (table, table.drop(columns=["file", "onset"])):
        edited.sort_values("confidence").to_csv(
            tmp_path / "r.csv", index=False, sep=";", decimal=","
        )
        with pytest.warns(DataWarning, match="dropped 1"):
            assert (
                names(load_epochs(tmp_path / "a_raw.fif", labels=tmp_path / "r.csv")).tolist()
                == expected
            )


def test_names_are_exported_as_text_and_come_back(epochs, tmp_path):
    y = [{"left_hand": "=1+1", "right_hand": "@sum(a1)"}[name] for name in names(epochs)]
    epochs.save(tmp_path / "a-epo.fif")
    quick(rounds=0).fit(epochs, y, groups=["-x"] * 80).export_revisions(tmp_path / "r.csv")
    cells = pd.read_csv(tmp_path / "r.csv")[["group", "given", "pseudo_label", "revised_label"]]
    assert set(cells.to_numpy().ravel()) == {"'=1+1", "'@sum(a1)", "'-x"}
    assert names(load_epochs(tmp_path / "a-epo.fif", labels=tmp_path / "r.csv")).tolist() == y


@pytest.mark.parametrize(
    "content",
    [
        "trial,label\n" + "".join(f"{n},left_hand|feet\n" for n in range(6)),
        "label\n" + "feet | left_hand\n" * 6,
        "left_hand|feet\n" + "Feet|LEFT_HAND\n" * 4 + "feet|Left Hand\n",
        "trial|label\n" + "".join(f'{n}|"left_hand|feet"\n' for n in range(6)),
    ],
)
def test_a_bar_in_a_cell_makes_a_partial_label(read, content):
    assert read(content) == ["feet|left_hand"] * 6


def test_partial_labels_reach_a_fit_from_the_events(tmp_path):
    continuous("111111").save(tmp_path / "a_raw.fif")
    labels = [{"left_hand", "feet"}, "right_hand", None, "feet|left_hand", "feet", "left_hand"]
    epochs = load_epochs(tmp_path / "a_raw.fif", [1], labels=labels)
    for y in (None, epochs.events[:, 2]):
        decoder = quick(rounds=0).fit(epochs, y)
        assert decoder.classes_.tolist() == ["feet", "left_hand", "right_hand"]
        assert np.isinf(decoder.explain(0).costs).tolist() == [False, False, True]
