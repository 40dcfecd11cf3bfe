"""Sessions as they really end, and what they leave."""

import http.client
import json
import os
import re
import signal
import subprocess
import sys
import threading
import time
import warnings
from contextlib import suppress
from dataclasses import replace

import mne
import pytest
from helpers import names
from streams import SFREQ, json_lines, tape, trained

from abl_eeg import AbductiveDecoder, load_epochs
from abl_eeg._utils.options import named_as
from abl_eeg.cli import main
from abl_eeg.cli.session import run_in_terminal
from abl_eeg.io.readers import read_recording
from abl_eeg.io.readers.base import ReadOptions
from abl_eeg.live import Replay, SessionOptions, run_session
from abl_eeg.live.protocol_file import read_protocol

REPLAY = ["replay", "a_raw.fif", "--model", "model.abl", "--out", "out"]
on_posix = pytest.mark.skipif(sys.platform == "win32", reason="needs SIGHUP and a pseudo-terminal")


@pytest.fixture
def out(tmp_path, monkeypatch):
    """The folder of a session that replays 20 minutes, which no test waits for."""
    monkeypatch.chdir(tmp_path)
    played = tape(400)
    raw = mne.io.RawArray(played.samples, played.info)
    onsets, cues = zip(*played.cues, strict=True)
    raw.set_annotations(mne.Annotations(onsets, 0, cues)).save("a_raw.fif")
    trained().save("model.abl")
    return tmp_path / "out"


def started(*before, **streams):
    command = [*before, sys.executable, "-m", "abl_eeg", *REPLAY, "--speed", "4"]
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, **streams)


def n_decisions(out):
    with suppress(FileNotFoundError):
        return (out / "decisions.jsonl").read_text().count("\n")
    return 0


def wait_for_decisions(process, out, count):
    while n_decisions(out) < count:
        assert process.poll() is None
        time.sleep(0.05)


def assert_kept(out, reason):
    assert f"The session has ended, as {reason}" in (out / "session.log").read_text()
    n_trials = AbductiveDecoder.load(out / "model.abl").assess().n_trials
    assert n_trials == n_decisions(out) > 0
    recorded = read_recording(out / "recording.xdf", ReadOptions())
    assert recorded.data.shape[1] > (3 * n_trials - 1) * SFREQ


@on_posix
def test_the_terminal_closes(out):
    near, far = os.openpty()
    # As in a real terminal, the kernel sends SIGHUP and then fails every write.
    process = started(
        stdout=far,
        stderr=far,
        start_new_session=True,
        preexec_fn=lambda: (
            signal.signal(signal.SIGHUP, signal.SIG_DFL),
            os.close(os.open(os.ttyname(far), os.O_RDWR)),
        ),
    )
    os.close(far)
    wait_for_decisions(process, out, 2)
    os.close(near)
    while "has ended" not in (out / "session.log").read_text() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGHUP)  # the shell's own
    assert process.wait(120) == 0 and (out / "report.html").is_file()
    assert_kept(out, "its terminal was closed")


@on_posix
def test_nohup_goes_on_until_the_reader_of_the_output_quits(out):
    with started("nohup", stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        wait_for_decisions(process, out, 1)
        process.send_signal(signal.SIGHUP)
        wait_for_decisions(process, out, n_decisions(out) + 2)
        process.stdout.close()
        assert "as the program that read its output has quit" in process.stderr.read()
    assert process.returncode == 0
    assert_kept(out, "the program that read its output has quit")


def run_here(line_of):
    """Replay in this process as the command does, with another line for each decision."""
    source = Replay(tape(6), speed=float("inf"))
    run_in_terminal(source, trained(), SessionOptions(out="out"), line_of)


def test_the_reader_of_the_messages_quits_and_the_report_fails(out, monkeypatch):
    reading, writing = os.pipe()

    def quit_reading(_):
        (out / "report.html").mkdir()
        os.close(reading)
        warnings.warn("Is anybody there?", stacklevel=1)

    with open(writing, "w", buffering=1) as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", pipe)
        run_here(quit_reading)
    assert_kept(out, "the program that read its messages has quit")
    log = (out / "session.log").read_text()
    assert "Is anybody there?" in log and "The report could not be written" in log


def test_an_error_ends_it(out):
    with pytest.raises(ZeroDivisionError):
        run_here(lambda decision: 1 / 0)
    assert_kept(out, "an error occurred: division by zero")


def take_part(port, trials, done):
    """Press Start, and report each phase as a participant's window does."""
    address = f"127.0.0.1:{port}"

    def post(command):
        connection = http.client.HTTPConnection(address)
        connection.request("POST", "/command", command, {"Origin": f"http://{address}"})
        with connection.getresponse() as response:
            return response.status == 204

    with suppress(OSError):
        while not (post("seen 0 sound") and post(f"start {trials}")) and not done.is_set():
            time.sleep(0.05)
        events = http.client.HTTPConnection(address)
        events.request("GET", "/events")
        shown = 0
        for line in filter(bytes.strip, events.getresponse()):
            shown = json.loads(line.removeprefix(b"data:")).get("stage", {}).get("number", shown)
            post(f"seen {shown} sound")


def test_a_protocol_ends_with_its_report_and_can_be_fitted(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.toml").write_text(
        'classes = ["rest", "feet"]\nfeedback = [false, true]\n'
        "baseline = 2\ncross = 0.2\nbeep = 0.2\ncue = 1\nimagery = 1\npause = 0.5\nrun_break = 1"
    )
    done, out = threading.Event(), tmp_path / "out"

    def notify(message):
        print(message, file=sys.stderr)
        if address := re.search(r":(\d+)/participant", message):
            threading.Thread(target=take_part, args=[address[1], 6, done], daemon=True).start()

    source = Replay(replace(tape(800), cues=[]), speed=20)
    options = SessionOptions(protocol="p.toml", page=0, out="out")
    try:
        with named_as({}):  # as in a command
            run_session(source, AbductiveDecoder("none", verbose=False), options, notify=notify)
    finally:
        done.set()

    said, protocol = capsys.readouterr().err, read_protocol(out / "protocol.toml")
    cues = [cue for run in protocol.schedule() for cue, _ in run]
    decisions = json_lines((out / "decisions.jsonl").read_text())
    assert [each["cue"] for each in decisions] == cues and len(cues) == 12
    assert list(names(load_epochs(out / "recording.xdf", tmax=2))) == cues
    [markers] = read_recording(out / "recording.xdf", ReadOptions()).markers.values()
    assert {"protocol:baseline", "protocol:feedback_off", "protocol:end"} <= {m for _, m in markers}
    assert "no cue" not in said and "the protocol is complete" in said
    n_right = sum(each["label"] == each["cue"] for each in decisions)
    assert re.search(rf"\n{n_right} right, .* 2\.0 s to a decision\. \S+ bits a minute", said)
    assert f"The report is {out / 'report.html'}" in said
    assert "Blue is desynchronisation" in (out / "report.html").read_text()
    log = (out / "session.log").read_text()
    assert "The operator's page is at" in log and all(
        message in log for message in said.splitlines()
    )
    fit = re.search("abl-eeg (fit .*)", said)[1].split()
    assert main([*fit, "--perception", "none"]) == 0
