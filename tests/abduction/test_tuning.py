"""tunable/4 and tuned/2."""

import numpy as np
import pytest
from helpers import HANDS, LATERALITY, names, noise, quick, small_subject

from abl_eeg import AbductiveDecoder, KnowledgeBase, RuleError, RuleWarning, Settings
from abl_eeg.abduction import cross_validation

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")
DIFFERENCE = """\
band(alpha, 8, 14). region(l, ['C3']). region(r, ['C4']).
d(T, D) :- energy(T, l, alpha, L), energy(T, r, alpha, R), D is L - R.
"""
THRESHOLD = f"""{DIFFERENCE}tunable(cut, 1.8, -3, 3).
supports(T, left_hand, side, 1) :- d(T, D), tuned(cut, C), D > C.
supports(T, right_hand, side, 1) :- d(T, D), tuned(cut, C), D =< C.
"""
CAP = {"ch_names": ["C3", "Cz", "C4"], "effect": 0.6, "seconds": 2}


@pytest.fixture(scope="module")
def epochs():
    return small_subject(**CAP)


@pytest.fixture(scope="module")
def later():
    return small_subject(200, random_state=1, **CAP)


def test_labels_move_a_threshold_and_it_is_kept(rules, epochs, later, tmp_path):
    path = rules(THRESHOLD)
    fixed, tuned = (
        AbductiveDecoder("none", path, settings=Settings(tuning_evaluations=n)).fit(epochs)
        for n in (0, 48)
    )
    assert fixed.parameters_.to_dict() == {"cut": 1.8} and abs(tuned.parameters_["cut"]) < 0.6
    assert tuned.score(later) > fixed.score(later) + 0.1
    assert tuned.assess().accuracy == pytest.approx(tuned.score(later), abs=0.08)
    tuned.save(tmp_path / "model.abl")
    tuned.export_weights(tmp_path / "weights.pl")
    loaded = AbductiveDecoder.load(tmp_path / "model.abl")
    np.testing.assert_allclose(loaded.predict_proba(later), tuned.predict_proba(later))
    shown = f"cut = {tuned.parameters_['cut']:.3g}"
    assert shown in str(loaded.explain(0))
    assert f"<dd>{shown}</dd>" in loaded.report(tmp_path / "report.html").read_text()
    again = AbductiveDecoder("none", [path, tmp_path / "weights.pl"], learn_weights=False)
    for decoder in (loaded.reload_rules(rules(THRESHOLD + "% edited")), again.fit(epochs)):
        assert decoder.parameters_["cut"] == pytest.approx(tuned.parameters_["cut"])
    assert loaded.reload_rules(rules(THRESHOLD.replace("1.8", "1"))).parameters_["cut"] == 1


def test_held_out_pseudo_labels_move_it_without_any_label(rules, epochs):
    decoder = quick(kb=rules(THRESHOLD), classes=HANDS).fit(epochs, [None] * 80)
    assert abs(decoder.parameters_["cut"]) < 1
    untouched = AbductiveDecoder("none", rules(THRESHOLD), HANDS).fit(epochs, [None] * 80)
    assert untouched.parameters_["cut"] == 1.8


def test_a_stream_tunes_too(rules, epochs, later):
    decoder = AbductiveDecoder("none", rules(THRESHOLD)).partial_fit(epochs)
    assert abs(decoder.parameters_["cut"]) < 0.6 and decoder.score(later) > 0.85


@pytest.mark.filterwarnings("ignore:.*the labels overrule")
def test_labels_that_say_nothing_leave_a_value_near_its_start(rules):
    path = rules(THRESHOLD.replace("1.8, -3, 3", "0.8, -1, 1"))
    found = [AbductiveDecoder("none", path).fit(noise(n, 20), HANDS * 10) for n in range(8)]
    assert np.mean([abs(decoder.parameters_["cut"] - 0.8) for decoder in found]) < 0.3


def test_a_harmful_rule_cannot_win_by_never_firing(rules, epochs):
    text = f"""{LATERALITY}tunable(cut, 0, -1, 30).
    supports(T, right_hand, wrong, 9) :- energy(T, left_motor, Z), tuned(cut, C), Z > C."""
    with pytest.warns(RuleWarning, match="overrule the rule wrong"):
        decoder = AbductiveDecoder("none", rules(text)).fit(epochs)
    fired = sum("wrong" in set(decoder.explain(n).terms["rule"]) for n in range(80))
    assert decoder.parameters_["cut"] > 0.5 and fired >= 3


def test_a_folds_values_owe_nothing_to_its_labels(rules, epochs, monkeypatch):
    folds, tuned = [np.arange(80) // 20 == n for n in range(4)], cross_validation.Tuner.tuned
    monkeypatch.setattr(cross_validation, "make_folds", lambda *_: folds)
    seen = []

    def spy(self, targets, budget):
        self._rng = np.random.default_rng(0)
        seen.append(tuned(self, targets, budget))
        return seen[-1]

    monkeypatch.setattr(cross_validation.Tuner, "tuned", spy)
    runs, scores = [], []
    smooth = f"""{DIFFERENCE}tunable(cut, 1.8, -3, 3). supports(_, right_hand, side, 0).
    supports(T, left_hand, side, S) :- d(T, D), tuned(cut, C), S is tanh(3 * (D - C))."""
    for labels in (names(epochs), np.where(folds[3], HANDS[0], names(epochs))):
        rows = quick(kb=rules(smooth)).fit(epochs, labels).state_.session.trials.held_out
        runs.append(seen[-4:])
        scores.append(rows.sources["rules"][folds[3], 0])
    # The calibration gets that fold's scores by those values, in another unit at most.
    assert np.corrcoef(scores)[0, 1] == pytest.approx(1)
    assert runs[0][3] == runs[1][3] and runs[0][:3] != runs[1][:3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.8, -3, 3", "5, -3, 3", r":3: the tunable cut needs its starting value"),
        ("-3, 3).", "-3, 3). tunable(cut, 0, -1, 1).", "defined twice"),
        ("tuned(cut, C), D >", "tuned(cutt, C), D >", r":4: unknown tunable.*tuned\(cut, C\)"),
    ],
)
def test_mistakes_are_named(rules, old, new, message):
    with pytest.raises(RuleError, match=message):
        KnowledgeBase(rules(THRESHOLD.replace(old, new)))


def test_the_check_runs_on_starting_values_and_a_files_own_predicates_win(rules, epochs):
    assert KnowledgeBase(rules(THRESHOLD)).check() == {"side": "fires"}
    with pytest.warns(RuleWarning, match="no rule reads the tunable spare"):
        KnowledgeBase(rules(THRESHOLD + "tunable(spare, 0, -1, 1)."))
    own = quick(kb=rules(THRESHOLD + "tuned(Name, V) :- tunable(Name, _, V0, _), V is V0 + 3."))
    assert own.fit(epochs).parameters_.empty
    assert np.mean(own.predict(epochs, "rules") == HANDS[0]) == pytest.approx(0.5, abs=0.1)
