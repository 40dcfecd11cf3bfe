from dataclasses import replace

import mne
import numpy as np
import pytest
import torch
from helpers import TWO_FOLDS, hide, small_subject, with_data

from abl_eeg import AbductiveDecoder, Settings, report
from abl_eeg.perception import SSTACNet
from abl_eeg.perception.sstacnet import SSTACNetPerception


@pytest.fixture(scope="module")
def short():
    return small_subject(24, ch_names=["C3", "C4"], sfreq=250, seconds=1.6)


@pytest.fixture(scope="module")
def setting(short):
    """A model's spec, the measured trials and their one-hot labels."""
    state = AbductiveDecoder("tangent", rounds=0).fit(short).state_
    return (
        state.model.perception.spec,
        state.record.signals.measurement,
        np.eye(2)[state.record.revision.given],
    )


def spells(model, measurement, targets, weights):
    """Fit, and return the arguments of each spell of training."""
    seen, train_on = [], model.train_on
    model.train_on = lambda *arguments: (seen.append(arguments), train_on(*arguments))
    model.fit(measurement, targets, weights)
    return seen


def test_the_tcn_is_causal():
    torch.manual_seed(0)
    tcn, x = SSTACNet(3, 1000, 2).tcn.eval(), torch.randn(5, 2, 13, 32)
    changed = x.clone()
    changed[:, :, 9:] += 1
    torch.testing.assert_close(tcn(x)[:, :, :9], tcn(changed)[:, :, :9])
    assert not torch.allclose(tcn(x)[:, :, 9], tcn(changed)[:, :, 9])


def test_self_selection_drops_corrupted_real_trials(real, tmp_path):
    epochs = mne.read_epochs(real / "bci-iv-2b/B0401-epo.fif")
    data, planted = epochs.get_data(), [7, 50, 93]
    data[planted] += 5 * data.std() * np.random.default_rng(0).standard_normal(data[:3].shape)
    decoder = AbductiveDecoder("sstacnet", rounds=0, perception_params={"max_steps": 2})
    decoder.fit(with_data(epochs, data)).save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    assert loaded.perception_.dropped_.tolist() == planted
    axes = report.plot_latent(loaded).axes[0]
    np.testing.assert_array_equal(axes.lines[7].get_ydata(), decoder.perception_.latent_[7])
    assert [patch.get_x() + 0.5 for patch in axes.patches] == planted


def test_self_selection_goes_by_the_autoencoder_and_not_by_power(short):
    data, rng = short.get_data(), np.random.default_rng(0)
    data += 20 * data.std() * np.sin(2 * np.pi * 6 * short.times)
    noise = mne.filter.filter_data(rng.normal(size=data[:2].shape), 250, 10, 20, method="iir")
    data[[3, 17]] = 0.2 * data.std() * noise / noise.std()
    epochs = with_data(short, data)
    state = AbductiveDecoder("tangent", rounds=0).fit(epochs).state_
    model = SSTACNetPerception(state.model.perception.spec, recipe="paper", epochs=1, keep=22 / 24)
    model.fit(state.record.signals.measurement, np.eye(2)[state.record.revision.given], np.ones(24))
    quietest = model.inputs(state.record.signals.measurement).var(axis=(1, 2)).argsort()[:2]
    assert model.dropped_.tolist() == sorted(quietest) == [3, 17]
    latent = model.latent_.to_numpy()
    assert np.isfinite(latent).all() and np.ptp(latent, axis=0).all()


@pytest.mark.parametrize("augmented", [True, False])
def test_each_kept_trial_gains_a_copy_with_its_reconstruction(setting, augmented):
    spec, measurement, targets = setting
    model = SSTACNetPerception(
        spec, max_steps=1, keep=1, vae_augmentation=augmented, validation=0.25
    )
    [(inputs, lessons, _, held_back)] = spells(model, measurement, targets, np.ones(24))
    copied = ~held_back[:24] & augmented  # a validation trial's copy would give it away
    assert held_back.sum() == 6 and len(inputs) == 24 + copied.sum()
    rebuilt = model.run(lambda batch: model._vae(batch)[0], inputs[:24])
    np.testing.assert_allclose(inputs[24:], (inputs[:24] + rebuilt)[copied], atol=1e-5)
    np.testing.assert_array_equal(lessons[24:], targets[copied])


@pytest.mark.parametrize("pseudo_labels", [True, False])
def test_confident_guesses_join_one_more_spell(setting, pseudo_labels):
    spec, measurement, targets = setting
    spec = replace(spec, settings=Settings(confidence_gate=0.5))
    options = {"max_steps": 2, "keep": 1, "vae_augmentation": False, "pseudo_labels": pseudo_labels}
    seen = spells(
        SSTACNetPerception(spec, **options), measurement, targets, 1.0 * (np.arange(24) < 8)
    )
    assert [weights.sum() for _, _, weights, _ in seen] == [8, 24][: 1 + pseudo_labels]


def test_semi_supervised_shows_it_the_unlabelled_trials(short):
    options = {"perception_params": {"max_steps": 1}, "settings": TWO_FOLDS}
    for strategy, rounds, count in (("semi_supervised", 3, 24), ("abduction", 0, 8)):
        decoder = AbductiveDecoder("sstacnet", rounds=rounds, strategy=strategy, **options)
        assert len(decoder.fit(short, hide(short)).perception_.latent_) == count
        assert decoder.history_.empty and decoder.rule_weights_.empty


def test_max_norm_reaches_every_convolution(setting):
    spec, measurement, targets = setting
    model = SSTACNetPerception(spec, max_steps=1, max_norm=0.1)
    model.fit(measurement, targets, np.ones(24))
    front, tcn = model.network.convolution, model.network.tcn
    norms = [front[0].temporal_weight.norm(dim=1), front[6].weight.norm(dim=(1, 2))]
    norms += [layer.kernel.norm(dim=1) for block in tcn for layer in block.convolutions]
    assert [float(each.detach().max()) for each in norms] == pytest.approx([0.1] * 6)


def test_the_paper_recipe_adds_the_l2_penalties(setting):
    spec, measurement, targets = setting
    model = SSTACNetPerception(spec, recipe="paper")
    with torch.no_grad():
        for parameter in model.network.parameters():
            parameter.zero_()
        model.network.head.kernel[0, 0] = 2
        model.network.tcn[1].convolutions[0].kernel[0, 0, 0] = 10
        loss = model.loss(torch.as_tensor(model.inputs(measurement)), torch.as_tensor(targets))
    assert float(loss) == pytest.approx(np.log(2) + 0.5 * 8 + 0.009 * 100)
    assert (model.recipe.validation, model.recipe.plateau, model.recipe.max_norm) == (0.2, 20, 0.6)
