import os
import shutil
from pathlib import Path

import mne
import pytest
import torch
from helpers import hide, small_subject

from abl_eeg import AbductiveDecoder

mne.set_log_level("ERROR")
torch.set_num_threads(1)


def pytest_collection_modifyitems(items):
    """Start with the longest tests, so that no worker is left to run one alone at the end."""
    items.sort(key=lambda item: item.path.name != "test_real_recordings.py")


@pytest.fixture(scope="session")
def real():
    """The folder of real recordings."""
    folder = os.environ.get("ABL_EEG_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set ABL_EEG_TEST_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def epochs():
    return small_subject()


@pytest.fixture(scope="session")
def decoder(epochs):
    """A fitted default decoder. Tests must not change it."""
    return AbductiveDecoder().fit(epochs, hide(epochs))


@pytest.fixture
def rules(tmp_path):
    """Write rule text to a file, and return its path."""

    def write(text, name="mine.pl"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="module")
def browser():
    """One Chromium for a file's tests. Playwright's event loop must not outlast them."""
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if not program:
        pytest.skip("needs Chromium on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def page(browser):
    """A tab for a report, which must work offline and raise no error."""
    with browser.new_context(offline=True) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors
