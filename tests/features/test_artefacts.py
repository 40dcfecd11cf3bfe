import numpy as np
import pytest
from helpers import HANDS, graz, quick, small_subject, with_data

from abl_eeg import AbductiveDecoder

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning", "ignore:.*far outside")

SHAPES = {
    "burst": lambda n: np.random.default_rng(0).normal(size=n),
    "swing": lambda n: 2 * np.sin(4 * np.pi * np.arange(n) / n) * np.hanning(n),
    "spike": lambda n: 9 * (np.arange(n) == n // 3),
}


def spoilt(epochs, channel, shape):
    """Add a second of 12 times the channel's usual amplitude to every tenth trial."""
    data, hit = epochs.get_data(copy=True), np.arange(len(epochs)) % 10 == 3
    row, rate = epochs.ch_names.index(channel), round(epochs.info["sfreq"])
    data[hit, row, rate : 2 * rate] += 12 * np.median(data[:, row].std(axis=1)) * shape(rate)
    return with_data(epochs, data), hit


@pytest.mark.parametrize("cause", SHAPES)
def test_an_artefact_is_named_gets_no_decision_and_is_never_suggested(epochs, cause, tmp_path):
    epochs, hit = spoilt(epochs, "CP3", SHAPES[cause])
    quick(classes=HANDS).fit(epochs, [None] * 80).save(tmp_path / "model.abl")
    decoder = AbductiveDecoder.load(tmp_path / "model.abl")
    table, decided = decoder.revisions_, decoder.decide(epochs, min_confidence=0)
    assert table["artefact"].tolist() == decided["artefact"].tolist() == hit.tolist()
    for texts in (table["artefact_cause"], decided["reason"]):
        assert texts[hit].str.contains(rf"CP3 has .* at 1\.\d s: .*{cause}").all()
    assert decided["label"].isna().tolist() == hit.tolist() and "CP3" in decoder.explain(3).story
    assert sorted(decoder.suggest(80)) == np.flatnonzero(~hit).tolist()
    assert set(decoder.predict(epochs[hit])) <= set(HANDS)


def test_a_stream_flags_artefacts_too(epochs):
    epochs, hit = spoilt(epochs, "C3", SHAPES["burst"])
    assert quick().partial_fit(epochs).revisions_["artefact"].tolist() == hit.tolist()


def test_a_channel_whose_peaks_are_common_and_muscle_channels_are_not_flagged():
    epochs = small_subject(emg=40)
    data = epochs.get_data(copy=True)
    data[::3, 0, 128:256] += 8 * data[:, 0].std() * SHAPES["swing"](128)
    epochs = with_data(epochs, data, ch_types=epochs.get_channel_types())
    assert not quick().fit(epochs).revisions_["artefact"].any()


@pytest.mark.filterwarnings("ignore:.*overrule")
def test_few_real_trials_are_flagged(real):
    sessions = [graz(real, f"{person}03") for person in range(1, 10)]
    flagged = [AbductiveDecoder("none", rounds=1).fit(s).revisions_["artefact"] for s in sessions]
    assert np.mean(flagged) < 0.02
