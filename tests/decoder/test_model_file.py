import copy
import io
import json
import pickle

import mne
import numpy as np
import pandas as pd
import pytest
from helpers import LATERALITY, ROOT, hide, python, quick, rewritten

from abl_eeg import AbductiveDecoder, RuleError, simulate

FIXTURES = ROOT / "tests/fixtures"


@pytest.fixture
def saved(decoder, tmp_path):
    decoder.save(tmp_path / "model.abl")
    return tmp_path / "model.abl"


def test_another_process_predicts_and_explains_alike_without_the_rule_file(rules, epochs, tmp_path):
    path = rules(LATERALITY)
    decoder = (
        AbductiveDecoder(kb=path).fit(epochs, hide(epochs), np.arange(80) % 2).adapt(epochs[:30])
    )
    decoder.save(tmp_path / "model.abl")
    epochs.save(tmp_path / "x-epo.fif", fmt="double")
    path.unlink()
    code = (
        "import mne; from abl_eeg import AbductiveDecoder as D; d = D.load('model.abl')\n"
        "e = mne.read_epochs('x-epo.fif', verbose=False)\n"
        "print(d.predict_proba(e).round(5), d.explain(50))"
    )
    explanation = str(decoder.explain(50)).replace(str(path), path.name)  # no folder is saved
    assert (
        python("-c", code, cwd=tmp_path).stdout
        == f"{decoder.predict_proba(epochs).round(5)} {explanation}\n"
    )
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    for name in ("revisions_", "history_", "weights_"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(decoder, name))
    assert "laterality" in loaded.fit(epochs).rule_weights_


def test_settings_and_numeric_classes_survive(epochs, tmp_path):
    classes = {1: "left_hand", 2: "right_hand"}
    decoder = quick(classes=classes, rounds=2, sfreq=128, ch_names=np.array(epochs.ch_names))
    decoder.fit(epochs.get_data(), epochs.events[:, 2]).set_params(perception="csanet").save(
        tmp_path / "m"
    )
    loaded = AbductiveDecoder.load(tmp_path / "m")
    assert (loaded.classes, loaded.rounds, loaded.perception) == (classes, 2, "tangent")
    assert loaded.predict(epochs.get_data()).tolist() == decoder.predict(epochs.get_data()).tolist()


def test_a_parameter_that_is_set_after_the_fit_is_saved(decoder, tmp_path):
    copy.copy(decoder).set_params(learn_weights=False).save(tmp_path / "m")
    assert AbductiveDecoder.load(tmp_path / "m").learn_weights is False


def test_the_version_1_fixture_still_opens_whole():
    expected = json.loads((FIXTURES / "model-v1.json").read_text())
    decoder = AbductiveDecoder.load(FIXTURES / "model-v1.abl")
    times = np.arange(128) / 64
    trials = np.sin(np.arange(40, 148, 9).reshape(4, 3, 1) * times) + np.sin(70 * times)
    np.testing.assert_allclose(decoder.predict_proba(trials), expected["probabilities"], atol=1e-4)
    assert decoder.revisions_["revised_label"].tolist() == expected["labels"]
    story, costs = str(decoder.explain(11)).split("\n\n")
    assert story == "Trial 11: right_hand (confidence 0.96), as the network guessed at first."
    assert costs.splitlines()[1:] == expected["explanation"].splitlines()[1:]


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("v1/*.abl")), ids=lambda path: path.stem)
def test_each_released_network_answers_as_it_did_also_when_saved_again(path, tmp_path):
    expected = json.loads((FIXTURES / "v1/answers.json").read_text())[path.stem]
    times = np.arange(1000) / 250
    trials = np.sin(np.arange(40, 148, 9).reshape(4, 3, 1) * times) + np.sin(70 * times)
    epochs = mne.EpochsArray(trials, mne.create_info(["C3", "Cz", "C4"], 250, "eeg"))
    AbductiveDecoder.load(path).save(tmp_path / "again.abl")
    for decoder in map(AbductiveDecoder.load, (path, tmp_path / "again.abl")):
        np.testing.assert_allclose(decoder.predict_proba(epochs)[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("v[23]/*.abl")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_version_2_or_3_model_answers_as_it_did_and_goes_on(path, tmp_path, rules):
    expected = json.loads((path.parent / "answers.json").read_text())[path.stem]
    epochs = simulate(40, ch_names=["C3", "C4"], sfreq=64, seconds=2, effect=0.7, random_state=9)
    AbductiveDecoder.load(path).save(tmp_path / "again.abl")
    for decoder in map(AbductiveDecoder.load, (path, tmp_path / "again.abl")):
        for use in ("both", "network", "rules"):
            found = decoder.predict_proba(epochs[:4], use)[:, 0]
            np.testing.assert_allclose(found, expected[use], atol=1e-4)
        said = decoder.assess()
        assert [said.accuracy, *said.interval] == pytest.approx(expected["assessment"], abs=1e-4)
        np.testing.assert_allclose(
            decoder.revisions_["confidence"][-4:], expected["confidence"], atol=1e-4
        )
        assert copy.copy(decoder).adapt(epochs).score(epochs) > 0.8
        assert copy.copy(decoder).partial_fit(epochs[:20], [None] * 20).score(epochs) > 0.8
    own = [rules(s.text, "own.pl") for s in decoder.kb_._program.sources if not s.shipped]
    reversal = rules("rule_weight(contralateral_erd, -1).")
    edited = decoder.reload_rules(["motor_imagery", *own, reversal])
    assert not edited.assess().above_chance or edited.score(epochs) > 0.7


def test_damage_anywhere_is_noticed(saved, decoder, epochs):
    whole, rng = saved.read_bytes(), np.random.default_rng(0)
    for cut in (10, len(whole) // 2, len(whole) - 5):
        saved.write_bytes(whole[:cut])
        with pytest.raises(ValueError, match="damaged"):
            AbductiveDecoder.load(saved)
    for position in rng.integers(len(whole), size=25):
        saved.write_bytes(
            whole[:position] + bytes([whole[position] ^ 0xFF]) + whole[position + 1 :]
        )
        try:
            loaded = AbductiveDecoder.load(saved)
        except ValueError as error:
            assert "damaged" in str(error)
        else:  # the byte was a time stamp or the like
            np.testing.assert_array_equal(
                loaded.predict_proba(epochs[:3]), decoder.predict_proba(epochs[:3])
            )


def test_newer_or_incomplete_files(saved):
    with pytest.raises(ValueError, match="damaged"):
        AbductiveDecoder.load(rewritten(saved, lambda manifest: manifest.pop("extractor")))
    with pytest.raises(ValueError, match=r"version 99.*Upgrade"):
        AbductiveDecoder.load(rewritten(saved, lambda manifest: manifest.update(version=99)))


class Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_loading_runs_no_pickle(saved, tmp_path):
    buffer = io.BytesIO()
    np.save(buffer, np.array([Tripwire(tmp_path / "ran")]), allow_pickle=True)
    (tmp_path / "pickled.abl").write_bytes(pickle.dumps(Tripwire(tmp_path / "ran")))
    for path in (
        rewritten(saved, members={"arrays/0.npy": buffer.getvalue()}),
        tmp_path / "pickled.abl",
    ):
        with pytest.raises(ValueError, match="damaged"):
            AbductiveDecoder.load(path)
    assert not (tmp_path / "ran").exists()


def test_stored_rules_stay_sandboxed(saved):
    def tamper(manifest):
        manifest["rules"][0]["text"] += ":- getenv('PATH', _)."
        manifest["trusted"] = True

    with pytest.raises(RuleError, match="sandbox"):
        AbductiveDecoder.load(rewritten(saved, tamper))
    assert AbductiveDecoder.load(saved, trusted=True).rounds == 3


def test_an_interrupted_save_keeps_the_old_file(saved, decoder, monkeypatch):
    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    before = saved.read_bytes()
    monkeypatch.setattr(np, "save", interrupt)
    with pytest.raises(KeyboardInterrupt):
        decoder.save(saved)
    assert [path.read_bytes() for path in saved.parent.iterdir()] == [before]
