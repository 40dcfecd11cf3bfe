"""Decisions as UDP datagrams, and the example game that they steer."""

import json
import socket
import subprocess
import sys

import mne
import pytest
from helpers import ROOT
from streams import TMAX, json_lines, tape, trained

from abl_eeg.cli import main
from abl_eeg.cli.arguments import build_parser
from abl_eeg.live import Decision
from abl_eeg.live.session.outputs import UdpOutput

N_TRIALS = 6


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    """Return a function that replays six plain trials with more flags, and their cues."""
    folder, played = tmp_path_factory.mktemp("game"), tape(N_TRIALS)
    onsets, cues = zip(*played.cues, strict=True)
    raw = mne.io.RawArray(played.samples, played.info)
    raw.set_annotations(mne.Annotations(onsets, 0, cues)).save(folder / "a_raw.fif")
    trained().save(folder / "model.abl")
    line = f"replay {folder}/a_raw.fif --model {folder} --no-learning --speed max --tmax {TMAX}"
    return lambda *flags: main([*line.split(), *map(str, flags)]), list(cues)


@pytest.fixture
def listener():
    with socket.socket(type=socket.SOCK_DGRAM) as opened:
        opened.bind(("127.0.0.1", 0))
        opened.settimeout(30)
        yield opened


def test_the_game_is_steered_to_each_coin(replay):
    run, cues = replay
    command = [sys.executable, "-I", "-S", ROOT / "examples/game/catch.py", "0", "--coins", "6"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as game:
        try:
            assert run("--udp", game.stdout.readline().split()[-1], "--feedback", 0.1) == 0
            shown = game.communicate(timeout=30)[0].splitlines()
        finally:
            game.kill()
    assert shown[-1].endswith("caught: 6 of 6")
    ends = [row for row, line in enumerate(shown) if "caught" in line]
    for start, end, cue in zip([-1, *ends], ends, cues, strict=False):
        # The basket starts at the centre, and is on its way before the final decision.
        first, *_, late, final = (line.index("[") - 21 for line in shown[start + 1 : end])
        side = {"left_hand": -1, "right_hand": 1}[cue]
        assert first == 0 and side * late > 5 and side * final == 20


def test_datagrams_hold_the_printed_decisions_and_those_between(replay, listener, capsys):
    run, _ = replay
    assert run("--udp", f"127.0.0.1:{listener.getsockname()[1]}", "--feedback", 0.5) == 0
    printed, received = json_lines(capsys.readouterr().out), []
    while sum(decision["final"] for decision in received) < N_TRIALS:
        received.append(json.loads(listener.recv(1400)))
    finals = [{key: each[key] for key in printed[0]} for each in received if each["final"]]
    assert finals == printed and len(received) >= 4 * N_TRIALS


def test_a_session_needs_no_listener(replay, listener, capsys):
    port = listener.getsockname()[1]
    listener.close()
    assert replay[0]("--udp", port, "--feedback", 1) == 0
    assert len(json_lines(capsys.readouterr().out)) == N_TRIALS


def test_a_datagram_that_cannot_be_sent_is_reported_once(listener):
    messages = []
    output = UdpOutput(*listener.getsockname(), messages.append)
    for reason in ("too long " * 10_000, "too long " * 10_000, "short"):
        output(Decision(0.0, None, reason))
    output.close()
    assert json.loads(listener.recv(1400))["reason"] == "short"
    assert len(messages) == 1 and "udp=" in messages[0]


def test_the_address_is_this_machine_unless_another_is_given(capsys):
    parse = build_parser().parse_args
    assert parse(["live", "--udp", "5005"]).udp == ("127.0.0.1", 5005)
    assert parse(["replay", "a.edf", "--udp", "[::1]:9"]).udp == ("::1", 9)
    for wrong in ("0", "65536", "localhost"):
        with pytest.raises(SystemExit):
            parse(["live", "--udp", wrong])
        assert "HOST:PORT" in capsys.readouterr().err
