"""What differs on Windows, as far as another system can show it."""

import shlex
import socket
import sys

from abl_eeg._utils.shell import command_line
from abl_eeg.live.page.server import PageServer

WORDS = ["fit", r"C:\runs\a.fif", "--out", "C:\\my runs\\", "--events", "1=left|right", 'a"b']


def test_a_printed_command_is_quoted_for_the_shell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(command_line(*WORDS)) == ["abl-eeg", *WORDS]
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(*WORDS) == (
        r'abl-eeg fit C:\runs\a.fif --out "C:\my runs\\" --events "1=left|right" "a""b"'
    )


def test_the_page_asks_for_its_port_alone(monkeypatch):
    if not hasattr(socket, "SO_EXCLUSIVEADDRUSE"):  # a harmless option stands in for it
        monkeypatch.setattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_KEEPALIVE, raising=False)
    monkeypatch.setattr(sys, "platform", "win32")
    server = PageServer(0, bool)
    options = socket.SO_REUSEADDR, socket.SO_EXCLUSIVEADDRUSE
    found = [bool(server.socket.getsockopt(socket.SOL_SOCKET, option)) for option in options]
    server.close()
    assert found == [False, True]
