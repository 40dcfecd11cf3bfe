import os

import torch
from helpers import python

from abl_eeg.cli import main


def test_a_sound_device_passes_and_a_missing_one_fails_alone(capsys):
    assert main(["doctor", "cpu", "cuda:99"]) == 1
    out, err = capsys.readouterr()
    assert f"torch {torch.__version__}" in out and "ok      SWI-Prolog: version " in out
    assert out.count("ok      cpu, ") == out.count("FAILED  cuda:99, ") == 8
    assert "8 of 16 checks failed" in err


def test_it_says_why_prolog_does_not_start(tmp_path):
    (tmp_path / "boot.prc").touch()
    wrong = {"SWI_HOME_DIR": str(tmp_path), "LIBSWIPL_PATH": str(tmp_path / "libnothing.so")}
    done = python("-m", "abl_eeg", "doctor", env=os.environ | wrong)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "FAILED  SWI-Prolog" in done.stdout and "libnothing.so" in done.stdout
