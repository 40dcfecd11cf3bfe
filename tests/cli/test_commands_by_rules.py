"""The commands take their paradigm from the rules."""

import pytest
from experiments import FLICKERS, eyes, flashes, flickers, saved

from abl_eeg.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("name", ["eyes_closed", "ssvep", "p300"])
def test_a_new_file_starts_from_a_shipped_one(run, name):
    run(f"rules new mine.pl --from {name}")
    said = run("rules check mine.pl")
    assert said.startswith("OK") and "warning" not in said and "These fire" in said


def test_checking_shipped_files(run, rules):
    rules(FLICKERS)
    for files in ("eyes_closed", "p300", "ssvep+mine.pl"):
        said = run(f"rules check {files}")
        assert said.startswith("OK") and "warning" not in said
    assert "left, up, rest" in said
    assert "flicker(left, 13)" in run("rules check ssvep", 1)
    assert "p300" in run("rules new other.pl --from p30", 1)


@pytest.mark.parametrize(
    ("make", "files", "cue"),
    [
        (eyes, "eyes_closed", "eyes_open"),
        (flickers, "ssvep+mine.pl", "up"),
        (flashes, "p300", "target"),
    ],
)
def test_info_knows_the_cues_and_the_rules(run, rules, tmp_path, make, files, cue):
    rules(FLICKERS)
    saved(make(), tmp_path)
    said = run(f"info a_raw.fif --rules {files}")
    assert f"{cue}={cue}" in said and "cannot apply" not in said


def test_flashes_are_audited_without_further_flags(run, tmp_path):
    saved(flashes(), tmp_path)
    assert "240" in run("rules audit p300 a_raw.fif")


def test_flicker_is_fitted_and_predicted_without_further_flags(run, rules, tmp_path):
    rules(FLICKERS)
    saved(flickers(), tmp_path)
    assert "20 trials" in run("fit a_raw.fif --rules ssvep+mine.pl --perception none --out out -q")
    assert "100.0%" in run("predict out a_raw.fif --out labels.csv")
    assert "signal: tones" in run("info out")
