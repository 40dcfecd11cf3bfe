import numpy as np
import pytest
import pywt
from helpers import hide, quick, small_subject, with_data

from abl_eeg import Settings
from abl_eeg.data.trials import Trials
from abl_eeg.features.alignment import Alignment
from abl_eeg.features.filters import band_pass, remove_drift_and_hum
from abl_eeg.features.wavelets import WAVELET, WaveletBank
from abl_eeg.rules.inputs.layout import layout_for
from abl_eeg.rules.knowledge import current_program


@pytest.mark.parametrize("sfreq", [125, 160, 250])
def test_the_bank_matches_pywavelets(sfreq):
    signals = np.random.default_rng(0).standard_normal((2, 3, 6 * sfreq))
    frequencies, edges = [5, 10, 22, 40], np.arange(1, 5.1, 0.5)
    coefficients, _ = pywt.cwt(signals, sfreq / np.array(frequencies), WAVELET, precision=16)
    bounds = (edges * sfreq).round().astype(int)
    power = np.abs(np.moveaxis(coefficients, 0, 2)) ** 2
    expected = np.add.reduceat(power, bounds, axis=3)[..., :-1] / np.diff(bounds)
    ours = WaveletBank(frequencies, sfreq, 6 * sfreq).power(signals, edges)
    assert np.median(np.abs(ours / expected - 1)) < 0.02
    np.testing.assert_allclose(ours, expected, rtol=0.1, atol=0.04)


def test_filters_pass_the_rhythm_and_stop_the_rest():
    times = np.arange(1000) / 250
    rhythm = np.sin(2 * np.pi * 15 * times)
    dirty = rhythm + 1e4 + 50 * times + 100 * np.sin(2 * np.pi * 60.05 * times + 1)
    np.testing.assert_allclose(remove_drift_and_hum(dirty[None, None], 250)[0, 0], rhythm, atol=0.1)
    passed = band_pass((rhythm + np.sin(2 * np.pi * 2 * times))[None, None], 250, 8, 30)
    np.testing.assert_allclose(passed[0, 0, 100:-100], rhythm[100:-100], atol=0.03)


def test_alignment_decorrelates_and_ignores_channel_gains():
    rng = np.random.default_rng(0)
    signals = (rng.standard_normal((30, 4, 500)) + rng.standard_normal((30, 1, 500))).astype("f4")
    trials = Trials(signals, 125, 0, ["C3", "C4", "P3", "P4"], ["eeg"] * 4)
    layout, eeg = layout_for(trials, current_program(None), Settings()), np.zeros(4, bool)
    aligned, scaled = (
        Alignment.fit(x, layout, Settings()).apply(x, eeg)
        for x in (signals, signals * np.float32([[1], [9], [0.1], [3]]))
    )
    np.testing.assert_allclose(aligned, scaled, atol=1e-3)
    assert np.abs(np.triu(np.corrcoef(np.hstack(list(aligned))), 1)).max() < 0.15


def test_ica_removes_blinks_and_keeps_the_rhythm():
    montage = ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4"]
    epochs = small_subject(40, ch_names=montage)
    moments = np.random.default_rng(0).uniform(0.5, 2.5, (40, 1, 1))
    blinks = (
        3e-4 * np.exp(-(((epochs.times - moments) / 0.1) ** 2)) * np.c_[[1, 1, 0.6, 0.3, 0.3, 0.3]]
    )
    spoiled = with_data(epochs, epochs.get_data() + blinks)
    decoder = quick(remove_eyes=True).fit(spoiled, hide(epochs))
    extractor = decoder.state_.model.extractor
    blinks = blinks[:, [montage.index(name) for name in extractor.layout.ch_names]]
    assert np.abs(extractor.eye_filter @ blinks).max() < 0.1 * blinks.max()
    assert decoder.score(spoiled) > 0.85
    with pytest.raises(ValueError, match=r"removing the eyes needs.*remove_eyes"):
        quick(remove_eyes=True).fit(small_subject(20))
