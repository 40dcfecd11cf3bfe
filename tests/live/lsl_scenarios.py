"""Sessions over real LSL streams. `streams.run_isolated` runs each in a network namespace."""

import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

if [name for _, name in socket.if_nameindex()] != ["lo"]:
    sys.exit("LSL broadcasts, so this runs only in a network namespace with nothing but loopback.")

import pylsl

SFREQ, SPEED, CHUNK = 128, 6, 16
PATIENCE = 120


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)


@contextmanager
def command(line, *prefix):
    """Start abl-eeg in a process group, as a shell does, with its output in two files."""
    with open("out.txt", "w") as out, open("err.txt", "w") as err:
        arguments = [*prefix, sys.executable, "-m", "abl_eeg", *line.split()]
        process = subprocess.Popen(arguments, stdout=out, stderr=err, process_group=0)
    try:
        yield process
    finally:
        process.kill()
        print(Path("err.txt").read_text(), Path("out.txt").read_text())


def hear(text):
    until(lambda: text in Path("err.txt").read_text(), repr(text))


def decisions():
    return [json.loads(line) for line in Path("out.txt").read_text().split("\n")[:-1]]


class Amplifier:
    """Sends microvolts, a counter and a trigger channel at six times real time, from a thread."""

    def __init__(self):
        self.time, self.spoil = pylsl.local_clock(), lambda chunk: chunk
        self._rng, self._sending = np.random.default_rng(0), threading.Lock()
        self._quiet, self._trigger = (0, 0.0), 0
        self.switch_on()
        threading.Thread(target=self._send, daemon=True).start()

    def switch_on(self, labels=("EEG C3", "EEG Cz", "EEG C4", "n", "TRIGGER")):
        info = pylsl.StreamInfo("amp", "EEG", len(labels), SFREQ, pylsl.cf_float32, "")
        info.set_channel_labels(list(labels))
        self._outlet = pylsl.StreamOutlet(info)

    def switch_off(self):
        with self._sending:
            self._outlet = None

    def _send(self):
        while True:
            time.sleep(CHUNK / SFREQ / SPEED)
            with self._sending:
                times = self.time + np.arange(1, CHUNK + 1) / SFREQ
                chunk = np.c_[self._rng.normal(0, 10, (CHUNK, 3)), times * SFREQ, 0 * times]
                chunk[times < self._quiet[1], self._quiet[0]] *= 0.3
                chunk[:, 4], self._trigger, self.time = self._trigger, 0, times[-1]
                if self._outlet and (chunk := self.spoil(chunk)) is not None:
                    self._outlet.push_chunk(chunk, times.tolist())

    def trial(self, hand, outlet=None, marker=None):
        """Cue a hand on a marker stream or the trigger channel, and return the decision."""
        with self._sending:
            onset = self.time + 1 / SFREQ
            self._quiet = ({"left_hand": 2, "right_hand": 0}[hand], onset + 1.1)
            if outlet:
                outlet.push_sample([marker], onset)
            else:
                self._trigger = marker
        count = len(decisions())
        until(lambda: len(decisions()) > count and self.time > onset + 2.5, "a decision")
        return decisions()[-1] | {"onset": onset}


def marker_outlet(name, kind):
    return pylsl.StreamOutlet(pylsl.StreamInfo(name, "Markers", 1, 0, kind, ""))


def subscribe(kind):
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("type", kind, 1, PATIENCE)[0])
    inlet.open_stream()
    return inlet


def troubled_session():
    """One session through every kind of marker and mishap, ended by Ctrl-C."""
    amplifier, words = Amplifier(), marker_outlet("words", pylsl.cf_string)
    with command("live --list") as listing:
        assert listing.wait() == 0
    listed = Path("out.txt").read_text()
    assert "amp (EEG, 5 numeric channels, 128 Hz" in listed and "words (Markers, 1 text" in listed

    # Where the kernel can, abl-eeg gets a clock that is far from the amplifier's.
    elsewhen = ["unshare", "--time", "--monotonic", "1000"]
    offset = 0 if subprocess.run([*elsewhen, "true"]).returncode else 1000
    line = (
        "live --rules mine.pl --perception none --tmax 1 --page 0 --out run --min-confidence 0 "
        "--events links=left_hand rechts=right_hand 1=left_hand 2=right_hand"
    )
    with command(line, *elsewhen * bool(offset)) as live:
        hear("Decoding left_hand, right_hand")
        hear("left out n")
        numbers = marker_outlet("numbers", pylsl.cf_int32)
        hear("Taking markers from numbers")
        published, numeric = subscribe("Decisions"), subscribe("Probabilities")
        assert numeric.info().get_channel_labels() == ["left_hand", "right_hand"]
        cues = [("left_hand", words, "links"), ("right_hand", numbers, 2), ("left_hand", None, 1)]
        for hand, *marker in [*cues, ("right_hand", words, "rechts")] * 2:
            decision = amplifier.trial(hand, *marker)
            assert decision["cue"] == hand
            assert abs(decision["time"] - offset - decision["onset"] - 1) < 0.02

        def recovers():
            time.sleep(1.5 / SPEED)
            assert amplifier.trial(*cues[0])["label"] == "left_hand"

        recovers()
        for reason, spoil in {
            "every channel is NaN": lambda chunk: chunk * [np.nan, np.nan, np.nan, 1, 1],
            "C3, C4 are flat": lambda chunk: chunk * [0, 1, 0, 1, 1],
            "dropped": lambda chunk: None if round(chunk[0, 3] / CHUNK) % 3 == 0 else chunk,
        }.items():
            amplifier.spoil = spoil
            hear(reason)
            decision = amplifier.trial(*cues[0])
            assert decision["label"] is None and reason in decision["reason"]
            amplifier.spoil = lambda chunk: chunk
            recovers()

        amplifier.spoil = lambda chunk: chunk * [1, np.nan, 1, 1, 1]
        hear("Cz is flat or NaN, and left out")
        assert amplifier.trial(*cues[0])["label"] == "left_hand"
        amplifier.spoil = lambda chunk: chunk

        words.push_sample(["stamped by the calendar"], time.time())
        hear("clock is")

        amplifier.switch_off()
        hear("amp has stalled")
        until(lambda: decisions()[-1]["reason"] == "the stream has stalled", "no decision")
        amplifier.switch_on(["C4", "Cz", "C3", "n", "TRIGGER"])
        hear("other channels")
        amplifier.switch_off()
        amplifier.switch_on()
        hear("amp is back after")
        recovers()

        rules = Path("mine.pl").read_text()
        Path("mine.pl").write_text(rules + "oops(")
        hear("The old rules stay")
        recovers()
        Path("mine.pl").write_text(rules.replace("laterality", "renamed"))
        hear("The new rules are in use")
        assert "renamed" in amplifier.trial(*cues[0])["reason"]

        rows, n_decisions = numeric.pull_chunk(0, 10_000)[0], len(decisions())
        assert len(rows) > 3 * n_decisions and np.allclose(np.sum(rows, axis=1), 1)
        for decision in decisions()[:-1]:
            sent = list(decision["probabilities"].values()) or [0.5, 0.5]
            assert np.isclose(rows, sent).all(axis=1).any()

        os.killpg(live.pid, signal.SIGINT)
        received = [json.loads(published.pull_sample(5)[0][0]) for _ in decisions()]
        assert live.wait() == 0 and received == decisions()


def killed_session():
    amplifier = Amplifier()
    with command("live --model model.abl --events 1=left_hand --no-learning --out run") as live:
        hear("Decoding")
        assert amplifier.trial("left_hand", None, 1)["cue"] == "left_hand"
        sent = amplifier.time
        time.sleep(1)
        live.kill()
    Path("sent.txt").write_text(str(sent))


def replay():
    line = "replay a-epo.fif --lsl --speed max --perception tangent --tmax 2"
    with command(line) as process:
        assert process.wait() == 0


def replayed_flashes():
    with command("replay a_raw.fif --rules p300 --perception none --lsl --speed max") as process:
        assert process.wait(PATIENCE) == 0


def stopped_speller():
    """The outlet names each symbol once, after the first of two repetitions."""
    amplifier, flashes = Amplifier(), marker_outlet("flashes", pylsl.cf_int32)
    line = "live --model model.abl --no-learning --stop-at 0.02 --ch-names C3=Oz --out run"
    with command(line):
        hear("Decoding a symbol")
        hear("Taking markers from flashes")
        published, numeric = subscribe("Decisions"), subscribe("Probabilities")
        assert len(numeric.info().get_channel_labels()) == 36
        for part in range(2):
            onset = amplifier.time + 6
            for count in range(24):
                flashes.push_sample([1 + count % 12], onset + 0.1 * count)
            [text], _ = published.pull_sample(PATIENCE)
            decision = json.loads(text)
            assert (decision["part"], decision["n_trials"]) == (part, 12), decision
            assert decision["text"][part] == decision["label"]


def wrong_streams():
    from abl_eeg.live.lsl.source import LslSource

    def complaint(name):
        try:
            LslSource(name, None, print, wait=0)
        except OSError as error:
            return str(error)

    kept = [marker_outlet("words", pylsl.cf_string)]
    assert "no stream is of type EEG" in complaint(None)
    kept += [Amplifier(), Amplifier()]
    assert "2 streams are of type EEG" in complaint(None)
    assert "words is no signal" in complaint("words")


def read_until(source, condition):
    """Return the chunks of a source, up to those that meet a condition."""
    chunks = []
    until(lambda: chunks.append(source.read()) or condition(chunks), "a source's chunks")
    return chunks


def markers_of(chunks):
    return sorted(marker for chunk in chunks for marker in chunk.markers)


def every_kind_of_stream():
    """An amplifier on Unix time that starts late, among marker streams and others."""
    from abl_eeg.live.lsl.outlets import DecisionOutlet, ProbabilityOutlet
    from abl_eeg.live.lsl.source import LslSource

    def outlet(name, kind, width, rate, form):
        return pylsl.StreamOutlet(pylsl.StreamInfo(name, kind, width, rate, form, ""))

    info = pylsl.StreamInfo("amp", "EEG", 3, SFREQ, "float32", "")
    info.set_channel_labels(["C3", "n", "C4"])
    info.set_channel_units(["nanovolts"] * 3)
    amplifier, messages = pylsl.StreamOutlet(info), []
    unity = outlet("unity", "LSL_Marker_Strings", 1, 0, "string")
    held = outlet("held", "Markers", 1, SFREQ, "int32")
    _others = [outlet("mouse", "Position", 2, 0, "int32"), DecisionOutlet("other")]
    _others.append(ProbabilityOutlet("other", {0: "feet"}))
    count = np.arange(2 * SFREQ)
    samples = np.random.default_rng(0).normal(0, 1e4, (len(count), 3))
    samples[:, 1], stamps = count, count / SFREQ

    def start_when_awaited(message):
        messages.append(message)
        if "whether n hold" in message:
            stamps[:] += time.time() - stamps[-1]
            amplifier.push_chunk(samples, stamps.tolist())

    source = LslSource(None, None, start_when_awaited, PATIENCE)
    assert source.info.ch_names == ["C3", "C4"] and abs(source.now() - time.time()) < PATIENCE
    until(lambda: unity.have_consumers() and held.have_consumers(), "the marker streams")
    unity.push_sample(["links"], stamps[10])
    held.push_chunk((0x930000 + 2 * (count // 50 % 2))[:, None], stamps.tolist())
    chunks = read_until(source, lambda chunks: len(markers_of(chunks)) >= 4)
    source.close()
    onsets, texts = zip(*markers_of(chunks), strict=True)
    assert texts == ("links", "2", "2", "2")
    np.testing.assert_allclose(onsets, stamps[[10, 50, 150, 250]], rtol=0, atol=0.02)
    assert chunks[0].samples.shape == (2, len(count)) and chunks[0].sent.units == ["nanovolts"] * 2
    said = " ".join(messages)
    assert said.count("Passing over") == said.count("Passing over mouse") == 1
    assert "abl_eeg" not in said


def board_with_markers():
    from abl_eeg.live import Board
    from abl_eeg.live.boards.source import BoardSource
    from abl_eeg.live.lsl.source import OnLslClock

    words, board = (
        marker_outlet("words", pylsl.cf_string),
        BoardSource(Board("synthetic"), print),
    )
    source = OnLslClock(board, ["words"], print)
    until(words.have_consumers, "the marker stream")
    words.push_sample(["links"])
    chunks = read_until(source, markers_of)
    source.close()
    board.close()
    [(onset, text)], stamps = markers_of(chunks), np.hstack([chunk.times for chunk in chunks])
    assert text == "links" and stamps[0] < onset <= source.now() + 0.1 < stamps[0] + PATIENCE


def stamps_in_milliseconds():
    from abl_eeg.live.lsl.source import LslSource

    info = pylsl.StreamInfo("amp", "EEG", 3, SFREQ, pylsl.cf_float32, "")
    info.set_channel_labels(["C3", "Cz", "C4"])
    amplifier, words = pylsl.StreamOutlet(info), marker_outlet("words", pylsl.cf_string)
    source = LslSource("amp", ["words"], print, PATIENCE)
    until(words.have_consumers, "the marker stream")
    seconds = 1.7e9 + np.arange(SFREQ) / SFREQ
    samples = np.random.default_rng(0).normal(0, 10, (SFREQ, 3))
    amplifier.push_chunk(samples, (1000 * seconds).tolist())
    words.push_sample(["links"], 1000 * seconds[64])
    chunks = read_until(
        source, lambda read: markers_of(read) and sum(len(each.times) for each in read) == SFREQ
    )
    source.close()
    [(onset, _)], stamps = markers_of(chunks), np.hstack([chunk.times for chunk in chunks])
    np.testing.assert_allclose([onset, *stamps], [seconds[64], *seconds], rtol=0, atol=0.001)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
