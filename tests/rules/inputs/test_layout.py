import numpy as np
import pytest
from helpers import LATERALITY, TWO_FOLDS, hide, quick, small_subject

from abl_eeg import AbductiveDecoder

SLOW = {"rhythm": (4.5, 5.5), "effect": 0.9}


@pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning")
@pytest.mark.parametrize("declaration", ["band(alpha, 4, 6).", "band(slow, 4, 6)."])
@pytest.mark.parametrize("model", ["tangent", "hbcinet"])
def test_a_declared_band_reaches_covariances_and_pass_band(rules, declaration, model):
    train, test = (small_subject(100, seconds=3, random_state=seed, **SLOW) for seed in (0, 1))
    params = {"max_steps": 40} if model == "hbcinet" else {}
    scores = [
        AbductiveDecoder(model, rules(text), rounds=0, perception_params=params, settings=TWO_FOLDS)
        .fit(train)
        .score(test)
        for text in ("band(alpha, 11, 14).", declaration)
    ]
    assert scores[1] > max(scores[0] + 0.1, 0.75)


def test_a_declared_band_moves_the_alignment(rules, epochs):
    usual, moved = (
        quick(kb=kb).fit(epochs, hide(epochs)).state_.session.reference.alignment.whitener
        for kb in ("motor_imagery", ["motor_imagery", rules("band(alpha, 13, 15).")])
    )
    assert np.abs(usual - moved).max() > 0.05


def test_undeclared_bands_are_the_shipped_ones(rules, epochs):
    own, shipped = (
        quick(kb=kb, rounds=0).fit(epochs).state_.model.layout
        for kb in (rules(LATERALITY), "motor_imagery")
    )
    assert (own.bands.eeg, own.frequencies) == (shipped.bands.eeg, shipped.frequencies)


def test_the_region_eyes_guides_the_ica(rules, epochs):
    decoder = quick(kb=["motor_imagery", rules("region(eyes, ['FC3']).")], remove_eyes=True)
    assert decoder.fit(epochs).state_.model.extractor.eye_filter.shape == (7, 7)
