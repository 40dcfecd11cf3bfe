"""Simulated streams, and the network namespace in which alone LSL may run."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from helpers import HANDS, ROOT, STRIP, names, quick, small_subject, with_data

from abl_eeg._utils.errors import collected_warnings
from abl_eeg.live import StreamingDecoder
from abl_eeg.live.playback import Tape

SFREQ, TMAX = 128, 2
_LSL_SETTINGS = """\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -3
"""


def _plain_subject(n_trials, classes, seed):
    """A subject so plain that no test of streaming turns on how good the decoder is."""
    epochs = small_subject(n_trials, classes, effect=0.8, random_state=seed)
    quieted = {"left_hand": "4", "right_hand": "3", "both_hands": "34", "rest": ""}
    gains = [[0.3 if c[-1] in quieted[name] else 1 for c in STRIP] for name in names(epochs)]
    return with_data(epochs, epochs.get_data() * np.array(gains)[..., None])


def tape(n_trials=12, classes=HANDS):
    """A cue every 3 s from 0 s on. Trials are decoded up to `TMAX`."""
    return replace(Tape.of_epochs("simulated", _plain_subject(n_trials, classes, 0)), span=None)


@cache
def trained(*classes):
    """A decoder for such tapes. Tests must not change it."""
    with collected_warnings():  # that the strip lacks some of the rules' regions
        return quick().fit(_plain_subject(24, classes or HANDS, 1).crop(0, TMAX))


def start(played, decoder=None, **options):
    """Return a streaming decoder for a tape, and the list to which it adds its messages."""
    messages = []
    decoder = decoder or quick(classes=played.cued)
    options = {"tmax": TMAX, "notify": messages.append} | options
    return StreamingDecoder(decoder, played.info, **options), messages


def feed(stream, played, first=0.0, last=np.inf):
    """Push the samples and cues from one time up to another."""
    part = (first <= played.times) & (played.times < last)
    cues = [cue for cue in played.cues if first <= cue[0] < last]
    return stream.push(played.samples[:, part], played.times[part], cues)


def decode(played, decoder=None, **options):
    """Return the decisions on a whole tape, and the messages."""
    stream, messages = start(played, decoder, **options)
    with stream:
        return stream.push(played.samples, played.times, played.cues), messages


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def _in_namespace(*command):
    as_root = ["--map-root-user"] * (os.geteuid() != 0)
    script = 'PATH="$PATH:/usr/sbin:/sbin" ip link set lo up && exec "$@"'
    return ["unshare", *as_root, "--net", "sh", "-c", script, "sh", *map(str, command)]


def run_isolated(scenario, folder):
    """Run a function of lsl_scenarios.py with nothing but loopback, as liblsl broadcasts."""
    pytest.importorskip("pylsl")
    if not shutil.which("unshare") or subprocess.run(_in_namespace("true")).returncode:
        pytest.skip("LSL is tested only in a network namespace, and unshare and ip made none")
    (folder / "lsl.cfg").write_text(_LSL_SETTINGS)
    paths = [ROOT, ROOT / "tests"]
    settings = {
        "LSLAPICFG": str(folder / "lsl.cfg"),
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
    }
    command = _in_namespace(sys.executable, ROOT / "tests/live/lsl_scenarios.py", scenario)
    done = subprocess.run(
        command, cwd=folder, env=os.environ | settings, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stdout + done.stderr
