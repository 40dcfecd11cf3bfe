"""Commands that only read must start quickly."""

import pytest
from helpers import continuous, python


@pytest.mark.parametrize(
    "code",
    [
        "assert main(['info', 'a.edf']) == 0",
        "assert main(['rules', 'check', 'motor_imagery']) == 0",
        "abl_eeg.load_epochs('a.edf', {1: 'left_hand', 2: 'right_hand'})",
    ],
)
def test_reading_imports_no_heavy_library(code, tmp_path):
    continuous().export(tmp_path / "a.edf")
    script = (
        f"import sys, abl_eeg; from abl_eeg.cli import main; {code}\n"
        "print('loaded:', *{'torch', 'pyriemann', 'matplotlib'} & set(sys.modules))"
    )
    assert python("-c", script, cwd=tmp_path, check=True).stdout.endswith("loaded:\n")
