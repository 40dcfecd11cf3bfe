"""Train on other people, then report how well each limb's imagery is recognised in a new one.

After the rehabilitation assessment that Huang et al. (2023) sketch. This is no clinical tool: low
recall is common in healthy people too, and nothing here has been validated on patients.

    python examples/limb_assessment.py            # simulated people
    python examples/limb_assessment.py DATA_DIR   # PhysioNet: subjects 1 to 6, then 7
"""

import sys

import numpy as np
from scipy.stats import binomtest

from abl_eeg import AbductiveDecoder, load_dataset, simulate

if len(sys.argv) > 1:
    *others, newcomer = (
        load_dataset("physionet-4", subject, sys.argv[1]) for subject in range(1, 8)
    )
else:
    print("Simulated people; the new one's left-hand imagery leaves no trace.")
    limbs = ["left_hand", "right_hand", "feet"]
    others = [simulate(45, limbs, effect=0.6, random_state=seed) for seed in range(3)]
    newcomer = simulate(90, limbs, effect=0.6, sources={"left_hand": []}, random_state=9)

people = np.repeat(range(len(others)), [len(epochs) for epochs in others])
decoder = AbductiveDecoder().fit(others, groups=people).adapt(newcomer)

print("Recall per limb, with 95% intervals. This is no clinical tool.")
for limb in decoder.classes_:
    hits = decoder.predict(newcomer[limb]) == limb
    low, high = binomtest(hits.sum(), len(hits)).proportion_ci(method="wilson")
    print(f"  {limb:11} {hits.mean():4.0%}  ({low:.0%} to {high:.0%}, {len(hits)} trials)")
