"""A model reads new files as it read its own, and says how to make it again."""

import hashlib
import zipfile

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, LATERALITY, SWAPPED, continuous, hide, names, small_subject

from abl_eeg import AbductiveDecoder, DataWarning, load_epochs
from abl_eeg.cli import main
from abl_eeg.data.reading import STREAM, Reading
from abl_eeg.evaluation import fit_group
from abl_eeg.io.remembered import remembered_names
from abl_eeg.live import StreamingDecoder
from abl_eeg.live.amplifier import Amplifier, Description
from abl_eeg.live.cues import CueCodes, remembered_events

EVENTS = {"1": "left_hand", "2": "right_hand"}
SITES = ["C3", "Cz", "C4"]
SOCKETS = ["Ch1", "Ch2", "Ch3"]
FLAGS = "--events 1=left_hand 2=right_hand --ch-names C3 Cz C4"

# These recordings hold no imagery.
pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning", "ignore:.*overrule")


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        found = main(command.split())
        captured = capsys.readouterr()
        assert found == status, captured.err
        return captured.err if status else captured.out

    return run


def recorded(path, markers="12" * 8, ch_names=SOCKETS):
    path.parent.mkdir(parents=True, exist_ok=True)
    continuous(markers, ch_names=ch_names).save(path)
    return path


def fitted(epochs):
    return AbductiveDecoder("tangent", verbose=False).fit(epochs)


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    epochs = load_epochs(recorded(folder / "a_raw.fif"), EVENTS, ch_names=SITES, band=(2, 40))
    fitted(epochs[:16]).save(folder / "model.abl")
    return folder / "model.abl"


def test_commands_need_no_flags_again(model, run, tmp_path):
    recorded(tmp_path / "b_raw.fif", "2112")
    assert run(f"predict {model} b_raw.fif") == run(f"predict {model} b_raw.fif {FLAGS}")
    assert "Trial 3" in run(f"explain {model} b_raw.fif")
    assert "Wrote" in run(f"report {model} {model.parent}/a_raw.fif")
    assert run(f"replay b_raw.fif --model {model} --speed inf").count('"cue"') == 4


def test_what_is_given_counts_first(model, tmp_path):
    decoder = AbductiveDecoder.load(model)
    file = recorded(tmp_path / "b_raw.fif", "2112")
    assert load_epochs(file, like=decoder).info["highpass"] == 2
    epochs = load_epochs(file, {2: "feet"}, ch_names=SITES[::-1], band=(1.0, 50.0), like=decoder)
    assert list(names(epochs)) == ["feet"] * 2
    assert (epochs.ch_names, epochs.info["highpass"]) == (SITES[::-1], 1)


def test_names_go_only_to_the_channels_that_they_fit(model, tmp_path):
    decoder = AbductiveDecoder.load(model)
    for own in (SITES[::-1], SOCKETS[::-1]):
        file = recorded(tmp_path / f"{own[0]}_raw.fif", "12", own)
        assert load_epochs(file, like=decoder).ch_names == SITES[::-1]
    with pytest.warns(DataWarning, match="by their order"):
        load_epochs(recorded(tmp_path / "x_raw.fif", "12", ["In1", "In2", "In3"]), like=decoder)


def test_a_renaming_is_not_forced_on_another_file(tmp_path):
    first = recorded(tmp_path / "a_raw.fif", ch_names=["C4", "Ref", "C3"])
    epochs = load_epochs(first, EVENTS, ch_names={"C4": "C3", "C3": "C4", "Ref": "Cz"})
    decoder = fitted(epochs)
    epochs.save(tmp_path / "a-epo.fif")
    with pytest.warns(DataWarning, match="not renamed"):
        assert load_epochs(tmp_path / "a-epo.fif", like=decoder).ch_names == SITES
    other = recorded(tmp_path / "b_raw.fif", "12", ["P3", "P4"])
    assert load_epochs(other, like=decoder).ch_names == ["P3", "P4"]


def test_standard_cues_count_where_the_markers_do_not_fit(model, tmp_path):
    decoder = AbductiveDecoder.load(model)
    file = recorded(tmp_path / "b_raw.fif", ["770", "769"])
    assert list(names(load_epochs(file, like=decoder))) == HANDS[::-1]
    file = recorded(tmp_path / "c_raw.fif", ["1", "770", "769"])
    with pytest.warns(DataWarning, match="standard cues"):
        assert list(names(load_epochs(file, like=decoder))) == HANDS[::-1]
    codes = CueCodes(remembered_events(decoder), decoder.state_.model.classes)
    assert [codes[marker] for marker in ("1", "770", "left")] == [*HANDS, HANDS[0]]


def test_a_rate_and_axes_go_only_to_files_that_lack_them(tmp_path):
    epochs = small_subject(24, ch_names=SITES)
    data, rate = epochs.get_data(), epochs.info["sfreq"]
    labels = list(names(epochs))
    np.savez(tmp_path / "a.npz", eeg=data.transpose(2, 1, 0), y=labels)
    given = {"ch_names": SITES, "sfreq": rate, "axes": "time,channel,trial", "variable": "eeg"}
    first = load_epochs(tmp_path / "a.npz", **given)
    decoder = fitted(first)
    assert np.array_equal(load_epochs(tmp_path / "a.npz", like=decoder), first)
    np.savez(tmp_path / "b.npz", x=data.repeat(2, axis=2), y=labels, sfreq=2 * rate)
    with pytest.raises(ValueError, match="sfreq"):
        np.save(tmp_path / "c.npy", data)
        load_epochs(tmp_path / "c.npy", like=decoder)
    assert load_epochs(tmp_path / "b.npz", like=decoder).get_data().shape == data.shape


def test_a_group_a_replay_and_a_stream_remember_too(run, tmp_path):
    files = [
        recorded(tmp_path / f"p{n}_raw.fif", markers * 6) for n, markers in enumerate(["12", "21"])
    ]
    continuous("21" * 6, 160, SOCKETS).save(files[1], overwrite=True)
    (tmp_path / "study.csv").write_text("file,subject\np0_raw.fif,1\np1_raw.fif,2\n")
    options = {"events": EVENTS, "ch_names": SITES}
    with pytest.warns(DataWarning):
        group = fit_group("study.csv", AbductiveDecoder("tangent"), load_options=options)
    group.save("group.abl")
    said = run("info group.abl")
    assert all(sha256(file) in said for file in [*files, tmp_path / "study.csv"])
    run(f"replay p0_raw.fif {FLAGS} --perception tangent --speed inf --out session")
    said = run("info session")
    assert "abl-eeg replay p0_raw.fif" in said and sha256(files[0]) in said
    for model in ("group.abl", "session"):
        assert run(f"predict {model} p1_raw.fif").count("p1_raw.fif") == 12

    raw = continuous("1212")
    with StreamingDecoder(AbductiveDecoder("tangent"), raw.info, events=EVENTS) as stream:
        notes = raw.annotations
        stream.push(raw.get_data(), raw.times, zip(notes.onset, notes.description, strict=True))
    assert stream.decoder.reading_.options["events"] == EVENTS


def test_an_amplifier_is_named_as_the_models_was(model):
    def named(labels, ch_names):
        return Amplifier(
            Description("amp", 128, labels, ["EEG"] * 3, [""] * 3), None, print, ch_names
        ).info

    of_file = remembered_names(AbductiveDecoder.load(model).reading_, STREAM)
    assert named(SOCKETS, of_file).ch_names == SITES
    board = ["Fp1", "Fp2", "O1"]
    assert named(board, of_file).ch_names == board
    of_stream = remembered_names(Reading.noted_in(named(board, SITES)["description"]), STREAM)
    assert named(board, of_stream).ch_names == SITES


def test_info_says_how_to_make_it_again_without_folders(model, run, tmp_path):
    home = tmp_path / "private"
    files = [recorded(home / day / "a_raw.fif", m * 6) for day, m in (("mon", "12"), ("tue", "21"))]
    continuous("21" * 6, 160, SOCKETS).save(files[1], overwrite=True)
    rules, sheet = home / "mine.pl", home / "labels.csv"
    rules.write_bytes(LATERALITY.replace("\n", "\r\n").encode())
    pd.DataFrame({"trial": range(24), "label": [*HANDS * 4, *[None] * 16]}).to_csv(
        sheet, index=False
    )
    run(
        f"fit {files[0]} {files[1]} {FLAGS} --rules=motor_imagery+{rules} --labels {sheet} "
        f"--prior {model} --groups file --perception tangent --seed 7 --out {home}/out"
    )
    said = run(f"info {home}/out")
    assert "abl-eeg fit mon/a_raw.fif tue/a_raw.fif --events 1=left_hand" in said
    assert "--rules=motor_imagery+mine.pl" in said and "seed: 7" in said
    assert f"MNE {mne.__version__}" in said and "SWI-Prolog " in said
    assert all(sha256(file) in said for file in [*files, rules, sheet, model])
    with zipfile.ZipFile(home / "out/model.abl") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    for folder in ("private", tmp_path.name, model.parent.name + "/"):
        assert folder.encode() not in content and folder.encode("utf-32-le") not in content

    loaded = AbductiveDecoder.load(home / "out/model.abl")
    assert set(loaded.revisions_["group"]) == {"mon/a_raw.fif", "tue/a_raw.fif"}
    loaded.export_revisions("again.csv")
    assert len(load_epochs(files, labels="again.csv", like=loaded)) == 24
    before = loaded.revisions_
    assert loaded.reload_rules(["motor_imagery", rules]).revisions_.equals(before)


def test_fit_writes_epochs_and_counts_artefacts(run, tmp_path, epochs):
    epochs[:40].save("a-epo.fif")
    assert "artefacts: 0 of 40" in run("fit a-epo.fif --perception tangent --epochs --out out")
    assert "confidence" in mne.read_epochs("out/revised-epo.fif").metadata
    assert "artefacts: 0 of 40" in run("predict out a-epo.fif --out p.csv")


def test_a_report_refuses_another_persons_signals(model, run):
    small_subject(16, ch_names=SITES, seconds=5).save("b-epo.fif")
    assert "training" in run(f"report {model} b-epo.fif", 1)


def test_rules_diff_can_refit(run, tmp_path, epochs, rules):
    epochs[:40].save("a-epo.fif")
    pd.DataFrame({"trial": range(40), "label": hide(epochs[:40], 1)}).to_csv("y.csv", index=False)
    a, b = rules(LATERALITY, "a.pl"), rules(SWAPPED, "b.pl")
    said = run(f"rules diff {a} {b} a-epo.fif --labels y.csv --refit --perception none")
    assert "\n  A: " in said and "\n  B: " in said and "change their revised label" in said
