"""What the cookbook's recipes give on real recordings, left hand against right, with no labels.

    python benchmarks/cookbook.py DATA_DIR

For each: how often its rule alone is right, and the labels that a tangent-space decoder recovers
without and with it, in percent and averaged over people.
"""

import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from abl_eeg import AbductiveDecoder, audit_rules, load_epochs

HANDS = ["left_hand", "right_hand"]
PAGE = (Path(__file__).parents[1] / "docs/reference/cookbook.md").read_text(encoding="utf-8")
RECIPES = {code.split()[1]: code for code in re.findall(r"```prolog\n(.*?)```", PAGE, re.DOTALL)}


def recordings(data: Path) -> Iterator[tuple[str, mne.BaseEpochs]]:
    events = dict(zip(("T1", "T2"), HANDS, strict=True))
    for folder in sorted((data / "physionet").glob("S*")):
        files = [folder / f"{folder.name}R{run:02}.edf" for run in (4, 8, 12)]
        epochs = load_epochs(files, events, tmin=-1)
        yield from (
            (f"{name}.pl", epochs) for name in ("erd", "laplacian", "artefacts", "coupling")
        )
        yield "readiness.pl", load_epochs(files, events, tmin=-1, band=(0.05, 50))
    for path in sorted((data / "bci-iv-2b").glob("B0?03-epo.fif")):
        epochs = load_epochs(path)
        yield from (("own_band.pl", epochs), ("network.pl", epochs))
        # No lesion was recorded: C4 is handed round among the trials, so that it says nothing.
        order = np.random.default_rng(0).permutation(len(epochs))
        yield (
            "lesion.pl",
            epochs.copy().apply_function(lambda x, to=order: x[to], "C4", channel_wise=False),
        )


def recovered(epochs: mne.BaseEpochs, kb: list) -> float:
    """A rejected trial is left out of the count."""
    decoder = AbductiveDecoder("tangent", kb, HANDS, verbose=False).fit(
        epochs, [None] * len(epochs)
    )
    labels = decoder.revisions_["revised_label"]
    truth = np.where(epochs.events[:, 2] == epochs.event_id[HANDS[0]], *HANDS)
    return (labels == truth)[labels.notna()].mean()


def main() -> None:
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    rows, shipped = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for name, epochs in recordings(Path(sys.argv[1])):
            (path := Path(folder) / name).write_text(RECIPES[name])
            if shipped.get("epochs") is not epochs:
                shipped = {"epochs": epochs, "without": recovered(epochs, ["motor_imagery"])}
                # Audited apart, as a recipe may switch it off.
                shipped["alone"] = audit_rules("motor_imagery", epochs).rules["right"].iloc[0]
            table = audit_rules(["motor_imagery", path], epochs).rules
            own = table[table["file"] == str(path)]
            rows.append(
                {
                    "recipe": name,
                    "fires": own["fires"].mean(),
                    "rule alone": own["right"].mean(),
                    "shipped rule alone": shipped["alone"],
                    "without": shipped["without"],
                    "with": recovered(epochs, ["motor_imagery", path]),
                }
            )
    print((100 * pd.DataFrame(rows).groupby("recipe", sort=False).mean()).round(1).to_string())


if __name__ == "__main__":
    main()
