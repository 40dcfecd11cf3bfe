"""Hits against false activations in self-paced decoding, on grasp imagery against rest.

python benchmarks/self_paced.py FOLDER

FOLDER holds a folder of four EDF runs for each person of OpenNeuro ds003810. A decoder learns from
the cues of the first two, whose rest also sets the threshold and the dwell time. The last two are
streamed without markers, and scored against their cues. Running tangent space gets the same
trials, windows, unlabelled updates and switch. Chance is what the same activations score when they
are shifted in time against the cues.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import torch

from abl_eeg import AbductiveDecoder
from abl_eeg.data.labels import Classes
from abl_eeg.evaluation.running_tangent import RunningTangentSpace
from abl_eeg.live import Decision, SelfPaced, StreamingDecoder
from abl_eeg.live.false_rate import RestWindows, pace_for_rate
from abl_eeg.live.faults import flat_channels
from abl_eeg.live.pacing import Switch
from abl_eeg.live.playback import Tape
from abl_eeg.live.signal_kinds import LIVE_KINDS
from abl_eeg.live.windows import noise_trial

EVENTS = {"OVTK_GDF_Right": "right_hand", "OVTK_GDF_Tongue": "rest"}
NAMES = sorted(EVENTS.values())
CLASSES = Classes(NAMES, NAMES)
# The part of a trial that the default rules weigh most.
TMIN, TMAX = 0.5, 2.5
UNSMOOTHED = SelfPaced(smoothing=0)
UPDATE_SECONDS = 20
RATES = (0.5, 1, 2, 4)
SHIFTS = 200


class Ours:
    """The default decoder, as `abl-eeg live` runs it."""

    def __init__(self) -> None:
        self.decoder = AbductiveDecoder(classes=NAMES, verbose=False)

    def _play(self, tape: Tape, cues: list, **options: object) -> list[Decision]:
        options |= {"tmin": TMIN, "tmax": TMAX, "new_session": False, "notify": lambda _: None}
        with StreamingDecoder(self.decoder, tape.info, **options) as stream:
            decisions = stream.push(tape.samples, tape.times, cues)
        self.decoder = stream.decoder
        return decisions

    def learn(self, tape: Tape) -> None:
        self._play(tape, tape.cues)

    def windows(self, tape: Tape, learn: bool) -> list[Decision]:
        return self._play(tape, [], self_paced=UNSMOOTHED, learn=learn)


class Peer:
    """Running tangent space."""

    def __init__(self, info: mne.Info) -> None:
        self.model = RunningTangentSpace(NAMES)
        self.pattern = noise_trial(AbductiveDecoder(), info, TMIN, TMAX)
        self.n_times = self.pattern.data.shape[2]

    def _cut(self, tape: Tape, start: int) -> object:
        """Return a window, or None if a channel stands still in it."""
        samples = tape.samples[:, start : start + self.n_times]
        is_flat = flat_channels(samples, self.pattern.sfreq).any()
        return None if is_flat else replace(self.pattern, data=samples[None])

    def learn(self, tape: Tape) -> None:
        for onset, label in tape.cues:
            if trial := self._cut(tape, int(np.searchsorted(tape.times, onset + TMIN))):
                self.model.partial_fit(trial, [label])

    def windows(self, tape: Tape, learn: bool) -> list[Decision]:
        found, due = [], 0.0
        step = round(UNSMOOTHED.step * self.pattern.sfreq)
        for start in range(0, len(tape.times) - self.n_times + 1, step):
            time = tape.times[start + self.n_times - 1]
            if not (trial := self._cut(tape, start)):
                found.append(Decision(time, None, "flat"))
                continue
            probabilities = dict(zip(NAMES, self.model.predict_proba(trial)[0], strict=True))
            found.append(Decision(time, "rest", "", probabilities))
            if learn and time >= due:
                self.model.partial_fit(trial, [None])
                due = time + UPDATE_SECONDS
        return found


def imagery_onsets(tape: Tape) -> np.ndarray:
    return np.array([onset for onset, name in tape.cues if name != "rest"])


def count(activations: np.ndarray, tape: Tape) -> dict[str, float]:
    """Score one run's activations."""
    after = activations - imagery_onsets(tape)[:, None]
    start, end = LIVE_KINDS["power"].response_seconds
    hits = (start <= after) & (after <= end)
    return {
        "trials": len(hits),
        "hits": hits.any(axis=1).sum(),
        "false": (~hits.any(axis=0)).sum(),
        "idle_minutes": (tape.times[-1] - len(hits) * (end - start)) / 60,
        "delays": sum(d[h].min() for d, h in zip(after, hits, strict=True) if h.any()),
    }


def score(runs: list[tuple[Tape, list[Decision]]], pace: SelfPaced) -> dict[str, float]:
    """Return one person's figures."""
    counts = []
    for tape, windows in runs:
        switch, end = Switch(pace, CLASSES), tape.times[-1]
        activations = np.array([window.time for window in windows if switch.advance(window)])
        shifts = np.linspace(0, end, SHIFTS + 2)[1:-1]
        by_chance = [count((activations + shift) % end, tape)["hits"] for shift in shifts]
        counts.append(count(activations, tape) | {"by_chance": np.mean(by_chance)})
    total = pd.DataFrame(counts).sum()
    return {
        "hits %": 100 * total["hits"] / total["trials"],
        "by chance %": 100 * total["by_chance"] / total["trials"],
        "false a minute": total["false"] / total["idle_minutes"],
        "delay s": total["delays"] / (total["hits"] or np.nan),
    }


def rows(folder: Path) -> Iterator[dict[str, object]]:
    """Yield one person's figures, for each method and rate."""
    tapes = [Tape.read(path, {"events": EVENTS}) for path in sorted(folder.glob("*.edf"))]
    cued, later = tapes[:2], tapes[2:]
    for name, method in (("abl_eeg", Ours()), ("running tangent space", Peer(tapes[0].info))):
        for tape in cued:
            method.learn(tape)
        rest = [RestWindows.of(method.windows(tape, False), imagery_onsets(tape)) for tape in cued]
        runs = [(tape, method.windows(tape, True)) for tape in later]
        paces = {f"{rate:g}": pace_for_rate(rest, CLASSES, rate, SelfPaced()) for rate in RATES}
        for asked, pace in (paces | {"nothing": SelfPaced()}).items():
            yield {"method": name, "asked for": asked} | score(runs, pace)
    untrained = Ours()
    runs = [(tape, untrained.windows(tape, True)) for tape in later]
    yield {"method": "the rules alone", "asked for": "nothing"} | score(runs, SelfPaced())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    people = sorted(path for path in parser.parse_args().folder.iterdir() if path.is_dir())
    torch.set_num_threads(1)
    table = pd.DataFrame([row for person in people for row in rows(person)])
    summary = table.groupby(["method", "asked for"], sort=False).agg(["mean", "min", "max"])
    print(summary.round(1).to_string())


if __name__ == "__main__":
    main()
