"""Finding SWI-Prolog in copies of the layouts that its macOS installers make."""

import os
import shutil
import sys
from pathlib import Path

import pytest

from abl_eeg.rules.engine import client, process
from abl_eeg.rules.engine.process import application_variables

APP, FRAMEWORK = "Applications/SWI-Prolog.app/Contents", "Frameworks/swipl.framework/Versions/A"
LAYOUTS = [
    (f"{APP}/swipl", f"{APP}/Frameworks/libswipl.9.dylib"),
    (f"{APP}/Resources/swipl", f"{APP}/Frameworks/libswipl.10.0.2.dylib"),
    *(
        (f"{above}/{FRAMEWORK}/Resources/swipl", f"{above}/{FRAMEWORK}/swipl")
        for above in ("Library", "Applications/swipl-win.app/Contents")
    ),
]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay this machine's SWI-Prolog out in the home folder, and hide it everywhere else."""
    own = client.running().whereabouts
    for name in ("SWI_HOME_DIR", "LIBSWIPL_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("HOME", str(tmp_path))

    def lay_out(*places):
        home, library = (tmp_path / place for place in places)
        for folder in (home, library.parent):
            folder.mkdir(parents=True, exist_ok=True)
        for entry in Path(own["home"]).iterdir():
            (home / entry.name).symlink_to(entry)
        shutil.copy(own["library"], library)
        return {"home": str(home), "library": str(library)}

    return lay_out


@pytest.mark.parametrize("layout", LAYOUTS)
def test_prolog_starts_from_each_layout(install, layout, monkeypatch):
    wanted = install(*layout)
    monkeypatch.setattr(sys, "platform", "darwin")
    child = process.Child()
    child.end()
    assert wanted.items() <= child.whereabouts.items()


def test_the_users_own_choice_comes_first(install, tmp_path, monkeypatch):
    old, new = install(*LAYOUTS[1]), install(*LAYOUTS[2])
    assert application_variables(tmp_path)["SWI_HOME_DIR"] == new["home"]
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/swipl").touch(0o755)  # as Homebrew's
    assert application_variables(tmp_path) == {}
    monkeypatch.setenv("SWI_HOME_DIR", old["home"])
    assert application_variables(tmp_path)["LIBSWIPL_PATH"] == old["library"]
    monkeypatch.setenv("LIBSWIPL_PATH", os.devnull)
    assert application_variables(tmp_path) == {}
