"""Hits, false activations and delay of self-paced decoding, on grasp imagery against rest.

python benchmarks/self_paced.py FOLDER

FOLDER holds a folder of four EDF runs for each person of OpenNeuro ds003810. The last two are
streamed without markers, and scored against their cues. The decoder starts on them from the rules
alone, or after learning from the cues of the first two.
Chance is what the same activations score when they are shifted in time against the cues.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from abl_eeg import AbductiveDecoder
from abl_eeg.live import SelfPaced, StreamingDecoder
from abl_eeg.live.playback import Tape

EVENTS = {"OVTK_GDF_Right": "right_hand", "OVTK_GDF_Tongue": "rest"}
# The part of a trial that the default rules weigh most.
WINDOW = {"tmin": 0.5, "tmax": 2.5}
# Imagery lasts 4 s. An activation is a hit from when the cue can take effect until 1 s after.
HIT_SECONDS = (0.5, 5.0)
SHIFTS = 200


def play(decoder: AbductiveDecoder, tape: Tape, cues: list, **options: object) -> tuple:
    """Return the decoder after a run, and the times of its activations."""
    with StreamingDecoder(
        decoder, tape.info, **WINDOW, new_session=False, notify=lambda _: None, **options
    ) as stream:
        decisions = stream.push(tape.samples, tape.times, cues)
    return stream.decoder, np.array([each.time for each in decisions if each.activation])


def count(activations: np.ndarray, tape: Tape) -> dict[str, float]:
    """Score one run's activations."""
    onsets = {name: np.array([t for t, cued in tape.cues if cued == name]) for name in tape.cued}
    after = {name: activations - times[:, None] for name, times in onsets.items()}
    within = {name: (HIT_SECONDS[0] <= d) & (d <= HIT_SECONDS[1]) for name, d in after.items()}
    hits = within["right_hand"]
    return {
        "trials": len(hits),
        "hits": hits.any(axis=1).sum(),
        "rest_trials": len(within["rest"]),
        "rest_hits": within["rest"].any(axis=1).sum(),
        "false": (~hits.any(axis=0)).sum(),
        "idle_minutes": (tape.times[-1] - len(hits) * np.ptp(HIT_SECONDS)) / 60,
        "delays": sum(
            d[h].min() for d, h in zip(after["right_hand"], hits, strict=True) if h.any()
        ),
    }


def score(folder: Path, n_cued_runs: int) -> dict[str, float]:
    """Return one person's figures."""
    tapes = [Tape.read(path, {"events": EVENTS}) for path in sorted(folder.glob("*.edf"))]
    decoder, runs = AbductiveDecoder(classes=sorted(EVENTS.values()), verbose=False), []
    for tape in tapes[:n_cued_runs]:
        decoder, _ = play(decoder, tape, tape.cues)
    for tape in tapes[2:]:
        decoder, activations = play(decoder, tape, [], self_paced=SelfPaced())
        shifts = np.linspace(0, tape.times[-1], SHIFTS + 2)[1:-1]
        by_chance = [count((activations + s) % tape.times[-1], tape)["hits"] for s in shifts]
        runs.append(count(activations, tape) | {"by_chance": np.mean(by_chance)})
    total = pd.DataFrame(runs).sum()
    return {
        "hits %": 100 * total["hits"] / total["trials"],
        "by chance %": 100 * total["by_chance"] / total["trials"],
        "in rest trials %": 100 * total["rest_hits"] / total["rest_trials"],
        "false a minute": total["false"] / total["idle_minutes"],
        "delay s": total["delays"] / (total["hits"] or np.nan),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    people = sorted(path for path in parser.parse_args().folder.iterdir() if path.is_dir())
    torch.set_num_threads(1)
    for name, n_cued_runs in (("After two cued runs", 2), ("From the rules alone", 0)):
        table = pd.DataFrame({person.name: score(person, n_cued_runs) for person in people}).T
        table.loc["mean"] = table.mean()
        print(f"{name}\n{table.round(1)}\n", flush=True)


if __name__ == "__main__":
    main()
