"""Label 200 simulated trials from 6 labels, read the reasons, and decode a later session."""

import numpy as np

from abl_eeg import AbductiveDecoder, simulate

epochs = (
    simulate()
)  # for your own files: load_epochs("recording.edf", events={1: "left_hand", ...})
truth = np.array(list(epochs.event_id))[epochs.events[:, 2] - 1]
labels = [label if trial < 6 else None for trial, label in enumerate(truth)]

decoder = AbductiveDecoder(classes=["left_hand", "right_hand"]).fit(epochs, labels)
revisions = decoder.revisions_
print(revisions[revisions["changed"]].head())
print(decoder.explain(17))
print("Worth labelling next:", decoder.suggest(5))

next_day = simulate(random_state=1)
print(f"Accuracy on a later session (simulated): {decoder.adapt(next_day).score(next_day):.0%}")
