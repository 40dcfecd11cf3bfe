"""Each recipe of the cookbook on an effect planted for it, and the cursor example's rule."""

import re
from itertools import groupby

import mne
import numpy as np
import pytest
from helpers import HANDS, ROOT, names, quick

from abl_eeg import RuleWarning, audit_rules, load_epochs

PAGE = (ROOT / "docs/reference/cookbook.md").read_text(encoding="utf-8")
RECIPES = {code.split()[1]: code for code in re.findall(r"```prolog\n(.*?)```", PAGE, re.DOTALL)}
MONTAGE = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CP4", "Oz"]
TIMES = np.arange(-128, 4 * 128) / 128
FIRST = (np.arange(24) % 2 == 0)[:, None]


def wave(hertz):
    return np.sin(2 * np.pi * hertz * TIMES + np.arange(24)[:, None])


def planted(classes=HANDS, **microvolts):
    """White noise of 3 microvolts, plus signals by channel. Even trials are the first class."""
    data = np.random.default_rng(0).normal(0, 3, (24, len(MONTAGE), len(TIMES)))
    for channel, added in microvolts.items():
        data[:, MONTAGE.index(channel)] += added
    events = np.c_[np.arange(24) * 1000, np.zeros(24, int), 2 - FIRST]
    info, codes = mne.create_info(MONTAGE, 128, "eeg"), dict(zip(classes, (1, 2), strict=True))
    return mne.EpochsArray(1e-6 * data, info, events, -1, codes)


def quieted(trials):
    return 10 * wave(11) * np.where(trials & (TIMES > 0.3), 0.4, 1)


LATERAL = {"C4": quieted(FIRST), "C3": quieted(~FIRST)}
EFFECTS = {
    "erd.pl": (HANDS, LATERAL),
    "laplacian.pl": (HANDS, LATERAL),
    "own_band.pl": (HANDS, LATERAL),
    "lesion.pl": (HANDS, {"C3": quieted(~FIRST), "Cz": quieted(FIRST)}),
    "readiness.pl": (HANDS, {"C4": -3 * FIRST * (TIMES > 0), "C3": -3 * ~FIRST * (TIMES > 0)}),
    "coupling.pl": (
        HANDS,
        {"FCz": 5 * wave(11), "C4": 5 * wave(11) * FIRST, "C3": 5 * wave(11) * ~FIRST},
    ),
    "mixture.pl": (["rest", "right_hand"], {"C3": quieted(~FIRST)}),
}


@pytest.fixture
def recipe(rules):
    return lambda name: ["motor_imagery", rules(RECIPES[name], name)]


def test_every_recipe_is_tested():
    assert set(RECIPES) == {*EFFECTS, "artefacts.pl", "network.pl", "design.pl"}


@pytest.mark.parametrize("name", EFFECTS)
def test_a_recipe_reads_its_effect(recipe, name):
    classes, signals = EFFECTS[name]
    table = audit_rules(recipe(name), planted(classes, **signals)).rules
    [right] = table["right"][table["file"].str.endswith(name)]
    assert right > 0.9


def test_artefacts_are_left_out(recipe):
    spikes = 200 * (np.arange(24) < 3)[:, None] * (np.abs(TIMES - 2) < 0.05)
    epochs = planted(C3=LATERAL["C3"] + spikes, C4=LATERAL["C4"])
    with pytest.warns(RuleWarning, match="forbid every label for 3 trials"):
        decoder = quick(kb=recipe("artefacts.pl"), classes=HANDS).fit(epochs, [None] * 24)
    assert decoder.excluded_.tolist() == [0, 1, 2]


def test_the_network_is_asked(recipe):
    epochs = planted(**LATERAL)
    decoder = quick(kb=recipe("network.pl"), classes=HANDS).fit(epochs, [None] * 24)
    assert decoder.revisions_["rules"].str.contains("good_company").all()
    assert (decoder.revisions_["revised_label"] == names(epochs)).all()


def test_the_cue_design_is_kept(rules):
    epochs = planted()  # noise, so only the design can balance the labels
    kb = ["motor_imagery", "cue_design", rules(RECIPES["design.pl"])]
    labels = quick(kb=kb, classes=HANDS).fit(epochs, [None] * 24).revisions_["revised_label"]
    assert labels.value_counts().tolist() == [12, 12]
    assert max(len(list(repeat)) for _, repeat in groupby(labels)) <= 4


def test_outcomes_recover_real_commands(real):
    epochs = load_epochs(real / "bci-iv-2b/B0103-epo.fif")
    steps = np.where(names(epochs) == HANDS[1], 1, -1).reshape(-1, 5)
    epochs.metadata = epochs.metadata.assign(
        sequence=np.arange(120) // 5, ended_at=steps.sum(axis=1).repeat(5)
    )
    blind, told = (
        np.where(
            quick(kb=kb, classes=HANDS).fit(epochs, [None] * 120).revisions_["revised_label"]
            == HANDS[1],
            1,
            -1,
        ).reshape(-1, 5)
        for kb in ("motor_imagery", ["motor_imagery", ROOT / "examples/cursor_outcomes.pl"])
    )
    assert (told.sum(axis=1) == steps.sum(axis=1)).all()
    assert np.mean(told == steps) > np.mean(blind == steps) + 0.03
