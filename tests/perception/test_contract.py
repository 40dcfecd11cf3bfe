"""What every perception model must do."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import HANDS, TWO_FOLDS, hide, small_subject

from abl_eeg import AbductiveDecoder
from abl_eeg.data.channels import BCI_IV_2A
from abl_eeg.perception.registry import MODELS

SIXTY_FOUR = [
    f"{row}{place}"
    for row in ("AF", "F", "FC", "C", "CP", "P", "PO", "FCC", "CCP")
    for place in "z123456"
] + ["Oz"]
FOUR = [*HANDS, "both_hands", "feet"]
NEURAL = [name for name in MODELS if name != "tangent"]
pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning")


def brief(name, steps=3, **settings):
    params = {} if name == "tangent" else {"max_steps": steps}
    return AbductiveDecoder(name, perception_params=params, settings=TWO_FOLDS, **settings)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("montage", "sfreq", "classes"),
    [(["C3", "Cz", "C4"], 250, HANDS), (BCI_IV_2A, 125, FOUR), (SIXTY_FOUR, 160, HANDS)],
    ids=["3", "22", "64"],
)
def test_shapes_seeds_and_saving(name, montage, sfreq, classes, tmp_path):
    epochs = small_subject(12, classes, ch_names=montage, sfreq=sfreq, seconds=2)
    first, second = (brief(name, rounds=1).fit(epochs, hide(epochs, 1)) for _ in range(2))
    probabilities = first.predict_proba(epochs, use="network")
    assert probabilities.shape == (12, len(classes))
    assert np.ptp(probabilities, axis=0).all()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)
    np.testing.assert_array_equal(second.predict_proba(epochs, use="network"), probabilities)
    np.testing.assert_allclose(
        first.predict_proba(epochs[3], use="network")[0], probabilities[3], atol=1e-4
    )
    assert (
        len(first.state_.model.exemplars.features) == 12
        and np.ptp(first.state_.model.exemplars.features, axis=0).any()
    )
    first.save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    np.testing.assert_array_equal(loaded.predict_proba(epochs), first.predict_proba(epochs))


@pytest.mark.parametrize("name", MODELS)
def test_it_learns_from_the_rules_soft_labels_alone(name):
    train, test = (small_subject(n, seconds=2, effect=0.7, random_state=n) for n in (80, 120))
    decoder = brief(name, 120, rounds=1, classes=HANDS)
    if name == "sse":
        decoder.perception_params["shortcut"] = 0  # the transformer itself
    decoder.fit(train, hide(train, 0))
    assert (
        np.mean(decoder.predict(test, use="network") == decoder.classes_[test.events[:, 2] - 1])
        > 0.8
    )


@pytest.mark.parametrize("name", NEURAL)
def test_no_tensor_is_tied_to_the_cpu(name, decoder):
    """The meta device holds no data, and refuses to mix with tensors that stayed behind."""
    task = replace(decoder.perception_.spec, device="meta")
    model, measurement = MODELS[name](task, max_steps=2), decoder.state_.record.signals.measurement
    model.train_on(
        model.inputs(measurement), np.full((80, 2), 0.5), np.ones(80), np.zeros(80, bool)
    )
    assert {tensor.device.type for tensor in model.network.state_dict().values()} == {"meta"}
    assert model.network(torch.as_tensor(model.inputs(measurement), device="meta")).is_meta


@pytest.mark.parametrize("name", ["csanet", "sstacnet"])
def test_a_short_trial_is_told_the_minimum(name):
    with pytest.raises(ValueError, match=f"too short for {name}: the minimum is") as raised:
        brief(name).fit(small_subject(8, seconds=0.6))
    minimum = float(str(raised.value).split("minimum is ")[1].split()[0])
    assert brief(name).fit(small_subject(8, seconds=minimum)).classes_.tolist() == HANDS


@pytest.mark.parametrize("name", ["csanet", "sstacnet", "hbcinet", "transformer"])
def test_the_papers_recipes_run(name):
    params = {"recipe": "paper", "epochs": 1}
    decoder = AbductiveDecoder(name, rounds=0, perception_params=params, settings=TWO_FOLDS)
    decoder.fit(small_subject(8, ch_names=["C3", "C4"], sfreq=250, seconds=1.5))
    assert (decoder.perception_.recipe.batch_size, decoder.perception_.shape[3]) == (64, 250)
