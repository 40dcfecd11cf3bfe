"""Floors on a few real subjects, to catch a loop that has stopped working."""

import numpy as np
import pytest

from abl_eeg import AbductiveDecoder, benchmark, load_epochs


@pytest.mark.parametrize(
    ("dataset", "subject", "floor"), [("bci-iv-2b", 4, 0.9), ("physionet-4", 7, 0.6)]
)
def test_no_labels(real, dataset, subject, floor):
    results = benchmark(dataset, ["sse"], [0], subjects=[subject], data_dir=real)
    assert results.summary()["mean"].min() > floor


def test_real_emg_with_drifting_eeg_beside_it(real):
    epochs = load_epochs(real / "eeg-emg/gestures-epo.fif")
    held_out = np.array(epochs.metadata["repetition"] == 3)
    decoder = AbductiveDecoder("tangent", rounds=0).fit(epochs[~held_out])
    assert decoder.score(epochs[held_out]) > 0.7
