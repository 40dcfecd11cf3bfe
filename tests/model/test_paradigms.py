"""Closed eyes, flicker and evoked responses, from a rule file alone."""

import copy
import warnings

import mne
import numpy as np
import pytest
from helpers import hide, names, with_data
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score

from abl_eeg import AbductiveDecoder, KnowledgeBase, RuleWarning, simulate
from abl_eeg.features.signal_measures import canonical_correlation
from abl_eeg.perception.evoked import block_toeplitz_covariance

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")

EYES = ["eyes_closed", "eyes_open"]
FLICKERS = ["flicker_13", "flicker_17", "flicker_21"]
FLICKER_FACTS = "flicker(flicker_13, 13). flicker(flicker_17, 17). flicker(flicker_21, 21).\n"
FLASHES = ["nontarget", "target"]
DIP = """
region(back, ['PO7', 'PO8']). window(before, 0, 0.1). window(dip, 0.15, 0.25).
supports(T, target, dip, S) :- z_score(T, slow_amplitude(back, dip, before), Z), S is -0.5 * Z.
supports(_, nontarget, dip, 0).
"""


@pytest.fixture(params=["eyes", "flicker", "flashes"])
def experiment(request, rules):
    """A decoder, and simulated trials for training and for a test."""
    kb, classes, count = {
        "eyes": ("eyes_closed", EYES, 60),
        "flicker": (["ssvep", rules(FLICKER_FACTS)], FLICKERS, 36),
        "flashes": ("p300", FLASHES, 180),
    }[request.param]
    epochs = simulate(2 * count, classes, effect=0.8, seconds=1 if classes == FLASHES else 2)
    return AbductiveDecoder(kb=kb, classes=classes, rounds=1), epochs[:count], epochs[count:]


def auc(decoder, epochs, **options):
    truth = names(epochs)[:, None] == decoder.classes_
    return roc_auc_score(truth, decoder.predict_proba(epochs, **options))


def test_it_learns_without_labels_adapts_and_is_saved(experiment, tmp_path):
    decoder, train, test = experiment
    decoder.fit(train, [None] * len(train))
    assert auc(decoder, test, use="network") > 0.75
    why = decoder.explain(3)
    np.testing.assert_allclose(why.terms.groupby("label")["cost"].sum(), why.costs)
    decoder.adapt(with_data(test, 5 * test.get_data())).save(tmp_path / "model.abl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    louder = with_data(test, 5 * test.get_data())
    np.testing.assert_allclose(loaded.predict_proba(louder), decoder.predict_proba(louder))
    assert auc(loaded, louder) > 0.75


def test_it_learns_trial_by_trial_and_serves_as_a_prior(experiment):
    decoder, train, test = experiment
    streamed = copy.copy(decoder).partial_fit(train[0]).partial_fit(train[1:])
    assert auc(streamed, test) > 0.75
    other_cap = test.copy().drop_channels("O1").resample(100)
    with pytest.warns(UserWarning, match="prior uses what it has in common"):
        helped = decoder.set_params(prior=streamed, perception="none").fit(other_cap)
    assert auc(helped, other_cap, use="network") > 0.7


def test_declared_shares_are_the_class_prior_and_chance():
    epochs = simulate(120, FLASHES, effect=0)
    decoder = AbductiveDecoder(kb="p300", classes=FLASHES, rounds=1).fit(epochs, [None] * 120)
    assert decoder.assess().chance == pytest.approx(5 / 6) and not decoder.assess().above_chance
    assert decoder.predict_proba(epochs)[:, 1].mean() == pytest.approx(1 / 6, abs=0.05)
    assert decoder.revisions_["revised"].mean() < 0.1
    with pytest.warns(UserWarning, match="far outside"):
        far = decoder.predict_proba(with_data(epochs, 20 * epochs.get_data()))
    np.testing.assert_allclose(far[:, 1], 1 / 6, atol=0.01)


@pytest.mark.parametrize("perception", ["sse", "csanet", LinearDiscriminantAnalysis("lsqr", 0.5)])
def test_models_read_only_the_trial_window(perception, rules):
    epochs = simulate(120, FLASHES, effect=1, seconds=3)
    data = epochs.get_data(copy=True)
    data[..., -128:] = data[..., -128:][..., ::-1]
    kb = ["p300", rules("trial_window(0, 1.2).")]
    decoder = AbductiveDecoder(perception, kb, rounds=0).fit(epochs)
    before, after = (decoder.predict_proba(each) for each in (epochs, with_data(epochs, data)))
    assert np.abs(before - after).max() < 0.02 < before[:, 1].std()


@pytest.mark.parametrize("perception", ["tangent", "bert", "meet"])
def test_a_network_that_reads_only_power_refuses_a_waveform(perception):
    with pytest.raises(ValueError, match=r"only power.*signal\(waveform\).*'sse'"):
        AbductiveDecoder(perception, "p300").fit(simulate(24, FLASHES))


def test_a_channel_without_the_response_loses_its_weight():
    epochs = simulate(300, FLASHES, effect=1)
    data = epochs.get_data(copy=True)
    row = epochs.ch_names.index("PO7")
    data[:, row] = np.random.default_rng(0).permutation(data[:, row])
    weights = AbductiveDecoder("none", "p300").fit(with_data(epochs, data)).channel_contributions_
    assert weights["PO7"] < 0.6 * weights["PO8"]


@pytest.mark.parametrize("seed", range(3))
def test_canonical_correlation_finds_a_tone_that_noise_hides_in_every_channel(seed):
    rng = np.random.default_rng(seed)
    tone = np.sin(2 * np.pi * 13 * np.arange(256) / 128 + rng.uniform(0, 6))
    sources = np.vstack([tone, 30 * rng.normal(size=(3, 256))])
    mixed = (rng.normal(size=(4, 4)) @ sources)[None]
    assert canonical_correlation(mixed, 128, 13) > 0.9 > 0.4 > canonical_correlation(mixed, 128, 17)


def test_the_block_toeplitz_covariance_is_stationary_and_positive_from_one_trial():
    covariance = block_toeplitz_covariance(np.random.default_rng(0).normal(size=(1, 3, 5)))
    assert np.allclose(covariance, covariance.T) and np.linalg.eigvalsh(covariance).min() > 0
    pairs = covariance.reshape(3, 5, 3, 5)
    np.testing.assert_allclose(pairs[:, :-1, :, :-1], pairs[:, 1:, :, 1:])


def test_a_noisy_channel_loses_its_weight_for_flicker_too(rules):
    epochs = simulate(48, FLICKERS, ch_names=["O1", "Oz", "O2"], seconds=2, effect=0.8)
    data = epochs.get_data()
    data[:, 0] = np.random.default_rng(0).normal(0, data.std(), data[:, 0].shape)
    decoder = AbductiveDecoder(kb=["ssvep", rules(FLICKER_FACTS)], classes=FLICKERS, rounds=2)
    shares = decoder.fit(with_data(epochs, data), [None] * 48).channel_contributions_
    assert shares["O1"] < 0.6 * min(shares["Oz"], shares["O2"])


@pytest.mark.parametrize("effect", [0, 1.5])
def test_a_waveforms_halves_and_mean_show_a_response_only_if_there_is_one(effect):
    epochs = simulate(600, FLASHES, ch_names=["Cz", "Pz", "PO7", "PO8"], effect=effect)
    found = AbductiveDecoder("none", "p300", rounds=1).fit(epochs, [None] * 600).assess()
    assert "halves" in found.basis
    assert found.above_chance == ("response" not in found.concerns) == bool(effect)


def test_a_response_that_decodes_is_not_called_missing():
    epochs = simulate(300, FLASHES, ch_names=["Cz", "Pz", "PO7", "PO8"], effect=1.5)
    data = epochs.get_data()
    found = AbductiveDecoder("none", "p300", rounds=1).fit(with_data(epochs, data - data.mean(0)))
    assert found.assess().above_chance and "response" not in found.assess().concerns


def test_a_rule_on_a_waveform_under_power_is_named(rules):
    with pytest.warns(RuleWarning, match=r"Add the fact signal\(waveform\)"):
        AbductiveDecoder("none", rules(DIP)).fit(simulate(24, FLASHES))


def test_the_check_names_a_missing_signal_before_there_is_a_recording(rules):
    with pytest.warns(RuleWarning, match=r"Add the fact signal\(waveform\)"):
        KnowledgeBase(rules(DIP)).check()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        KnowledgeBase(rules(f"signal(waveform). {DIP}")).check()
        # One rule of another kind may add to the rest.
        KnowledgeBase("motor_imagery", rules(DIP)).check()


@pytest.mark.filterwarnings("ignore:.*overrule")
def test_a_flicker_that_the_rate_or_a_filter_hides_is_named(rules):
    epochs = simulate(24, FLICKERS, seconds=2)
    too_fast = ["ssvep", rules(FLICKER_FACTS.replace("21)", "70)"))]
    with pytest.warns(RuleWarning) as said:
        AbductiveDecoder("none", too_fast).fit(epochs)
    assert any("70 Hz, record at over 156 Hz" in str(each.message) for each in said)
    filtered = epochs.copy().filter(
        None, 14, method="iir", iir_params={"order": 8, "ftype": "butter"}
    )
    with pytest.warns(RuleWarning, match="was filtered away") as said:
        AbductiveDecoder("none", ["ssvep", rules(FLICKER_FACTS)]).fit(filtered)
    text = " ".join(str(each.message) for each in said)
    assert "(21 Hz)" in text and "(13 Hz)" not in text


def test_classes_in_blocks_are_named_with_their_declaration(rules):
    kb = ["eyes_closed", rules("class_order(shuffled).")]
    epochs = simulate(80, EYES, effect=0.8)
    for y, concern in ((None, "blocks"), ([None] * 80, "drift")):
        found = AbductiveDecoder("none", kb, EYES).fit(epochs, y).assess().concerns
        assert "class_order(blocks)" in found[concern]
    assert not AbductiveDecoder("none", "eyes_closed").fit(epochs).assess().concerns


def test_another_kind_of_signal_needs_another_fit(rules):
    epochs = simulate(24, FLASHES)
    decoder = AbductiveDecoder("none", "p300").fit(epochs)
    with pytest.raises(ValueError, match="trial_window has changed"):
        decoder.reload_rules(["p300", rules("trial_window(0, 0.6).")])
    with pytest.raises(ValueError, match=r"prior was fitted under signal\(waveform\)"):
        AbductiveDecoder("none", rules(DIP), prior=decoder).fit(epochs)


@pytest.mark.parametrize("hertz", [(13, 17, 21), (15, 19, 24)])
def test_real_flicker_is_above_chance_only_at_its_own_frequencies(real, rules, hertz):
    epochs = mne.read_epochs(real / "ssvep/S03-epo.fif")[FLICKERS]
    facts = "".join(f"flicker({name}, {hz}).\n" for name, hz in zip(FLICKERS, hertz, strict=True))
    decoder = AbductiveDecoder(kb=["ssvep", rules(facts)], classes=FLICKERS)
    said = decoder.fit(epochs, [None] * len(epochs)).assess()
    is_shown = hertz[0] == 13
    assert said.above_chance == is_shown == ("flicker" not in said.concerns)
    assert (np.mean(decoder.revisions_["revised_label"] == names(epochs)) > 0.9) == is_shown


def test_real_closed_eyes_keep_their_block(real):
    epochs = mne.read_epochs(real / "eyes/S001-epo.fif")
    decoder = AbductiveDecoder(kb="eyes_closed", classes=EYES).fit(epochs, [None] * len(epochs))
    assert np.mean(decoder.revisions_["revised_label"] == names(epochs)) > 0.9
    assert decoder.assess().above_chance


@pytest.mark.filterwarnings("ignore:.*far outside")  # blinks
def test_real_flashes_are_ranked_better_than_by_the_rule_alone(real):
    epochs = mne.read_epochs(real / "speller/u05-epo.fif")["repetition <= 4"]
    train, test = epochs["run < 2"], epochs["run >= 2"]
    decoder = AbductiveDecoder(kb="p300").fit(train, hide(train, 10))
    assert auc(decoder, test) > auc(decoder, test, use="rules") + 0.05


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_weak_response_is_assessed_by_its_auc(real, rules, is_shuffled):
    epochs = mne.read_epochs(real / "oddball/V1-epo.fif")
    y = np.random.default_rng(0).permutation(names(epochs)) if is_shuffled else None
    text = DIP.replace("'PO7', 'PO8'", "'TP9', 'TP10'").replace("0.15, 0.25", "0.3, 0.45")
    kb = rules(f"signal(waveform). class_share(nontarget, 5). {text}")
    with warnings.catch_warnings(action="ignore", category=RuleWarning):  # of overruled rules
        said = AbductiveDecoder(kb=kb, rounds=1).fit(epochs, y).assess()
    assert (said.auc is None) == is_shuffled == ("may be guessing" in str(said))
    assert is_shuffled or 0.65 < said.auc < 0.9
