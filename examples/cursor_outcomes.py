"""Only where a cursor ended up after five moves is known; abduction recovers each command.

Imagining the right hand moves it one step right, the left hand one step left. No trial has a label.

    python examples/cursor_outcomes.py            # a simulated person
    python examples/cursor_outcomes.py DATA_DIR   # BCI IV 2b: each person's third session
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from abl_eeg import AbductiveDecoder, load_dataset, simulate

HANDS, RULES = ["left_hand", "right_hand"], Path(__file__).with_suffix(".pl")

if len(sys.argv) > 1:
    people = [load_dataset("bci-iv-2b", subject, sys.argv[1]) for subject in range(1, 10)]
    people = [epochs[(epochs.metadata["session"] == 3).to_numpy()] for epochs in people]
else:
    print("A simulated person.")
    people = [simulate(60, ch_names=["C3", "Cz", "C4"])]

right = []
for epochs in people:
    went_right = epochs.events[:, 2] == epochs.event_id["right_hand"]
    table = pd.DataFrame({"sequence": np.arange(len(epochs)) // 5, "step": 2 * went_right - 1})
    table["ended_at"] = table.groupby("sequence")["step"].transform("sum")
    epochs.metadata = table.drop(columns="step")
    right.append([])
    for kb in ("motor_imagery", ["motor_imagery", RULES]):
        decoder = AbductiveDecoder(kb=kb, classes=HANDS).fit(epochs, [None] * len(epochs))
        right[-1].append(np.mean((decoder.revisions_["revised_label"] == HANDS[1]) == went_right))

print(
    "Commands recovered: {:.1%} from the signal, {:.1%} with the outcomes.".format(
        *np.mean(right, 0)
    )
)
print(decoder.explain(int(decoder.revisions_["rules"].str.contains("outcome").argmax())))
