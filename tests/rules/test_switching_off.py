"""A rule whose weight is 0 is as good as absent."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import HANDS, LATERALITY, hide, quick, small_subject

from abl_eeg import (
    AbductiveDecoder,
    KnowledgeBase,
    RuleError,
    RuleWarning,
    audit_rules,
    diff_rules,
)

# They come first, so that the other rule's number changes when they are left out.
RULES = """
supports(T, left_hand, graded, S) :- energy(T, left_motor, Z), S is -5 * Z.
supports(_, left_hand, fixed, 9).
supports(T, left_hand, silent, 1) :- energy(T, left_motor, Z), Z > 99.
supports(_, left_hand, Name, 9) :- atom_concat(made, '_up', Name).
forbids(T, _, rejects) :- energy(T, left_motor, Z), Z > 0.
violation(L, soft, 9) :- member(_-left_hand, L).
violation(L, hard, inf) :- member(_-right_hand, L).
violation(L, Name, inf) :- member(Name, [computed]), member(_-right_hand, L).
"""
NAMES = ["graded", "fixed", "silent", "made_up", "rejects", "soft", "hard", "computed"]
OFF = RULES + LATERALITY + "".join(f"rule_weight({name}, 0).\n" for name in NAMES)


@pytest.fixture(scope="module")
def trials():
    return small_subject(32)


@pytest.fixture
def files(tmp_path):
    texts = {"plain": LATERALITY, "off": OFF, "on": RULES + LATERALITY}
    for name, text in texts.items():
        (tmp_path / f"{name}.pl").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuleWarning)
        yield [tmp_path / f"{name}.pl" for name in texts]


def test_it_changes_no_fit_update_or_prediction(files, trials, tmp_path):
    given = hide(trials, 6)
    plain, off = (quick(kb=kb).fit(trials, given) for kb in files[:2])
    pd.testing.assert_frame_equal(plain.revisions_, off.revisions_)
    off.save(tmp_path / "model.abl")
    off = AbductiveDecoder.load(tmp_path / "model.abl")
    np.testing.assert_allclose(off.predict_proba(trials), plain.predict_proba(trials), atol=1e-5)
    assert not off.rule_weights_.reindex(NAMES, fill_value=0).any()

    plain, off = (quick(kb=kb, classes=HANDS).partial_fit(trials, given) for kb in files[:2])
    np.testing.assert_allclose(off.predict_proba(trials), plain.predict_proba(trials), atol=1e-5)
    assert not any(off.state_.model.weights.rules[name] for name in NAMES)


def test_reloading_switches_it_on_and_off(files, trials):
    decoder = quick(kb=files[1]).fit(trials, hide(trials, 6))
    before = decoder.predict(trials)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        decoder.reload_rules(files[2])
    assert (decoder.predict_proba(trials) == 0.5).any()
    decoder.reload_rules(files[1])
    assert not (decoder.predict_proba(trials) == 0.5).any()
    assert np.mean(decoder.predict(trials) == before) > 0.8


def test_the_tools_leave_it_out(files, trials):
    assert diff_rules(*files[:2], trials).empty
    audit = audit_rules(files[1], trials)
    assert not set(audit.rules["rule"]) & set(NAMES)
    assert audit.rules.query("fires > 0")["rule"].tolist() == ["laterality"]
    assert audit.rejections.empty and audit.conflicts.empty
    KnowledgeBase(files[1]).check()


def test_with_no_rule_left_the_error_names_the_weight(files, trials):
    files[0].write_text("rule_weight(contralateral_erd, 0).")
    decoder = quick(kb=["motor_imagery", files[0]], classes=HANDS)
    with pytest.raises(RuleError, match="switches off contralateral_erd"):
        decoder.fit(trials, [None] * len(trials))
    assert len(decoder.fit(trials, hide(trials, 12)).predict(trials)) == len(trials)


@pytest.mark.filterwarnings("ignore::abl_eeg.RuleWarning", "ignore::abl_eeg.DecodingWarning")
def test_exported_weights_do_not_switch_off_a_rule_that_forbids(epochs, rules, tmp_path):
    own = rules(
        "region(left, ['C3']). band(mu, 8, 14).\nforbids(T, _, loud) :- energy(T, left, Z), Z > 1."
    )
    first = quick(kb=own).fit(epochs, hide(epochs))
    first.export_weights(tmp_path / "weights.pl")
    assert len(quick(kb=[own, tmp_path / "weights.pl"]).fit(epochs, hide(epochs)).excluded_) > 3
