"""Other people's decoder as a prior."""

import copy
import warnings
import zipfile
from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import (
    HANDS,
    LATERALITY,
    STRIP,
    TWO_FOLDS,
    hide,
    names,
    quick,
    small_subject,
    with_data,
)
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_validate

from abl_eeg import AbductiveDecoder, DataWarning, DecodingWarning, RuleWarning, benchmark
from abl_eeg.abduction import preparation
from abl_eeg.cli import main
from abl_eeg.evaluation.methods import make_method
from abl_eeg.live import StreamingDecoder
from abl_eeg.perception.registry import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")
# The rules read nothing at the front, so only other people can show what happens there.
CAP = [*STRIP, "F3", "F4"]
SOURCES = {"left_hand": ["F4", "C4"], "right_hand": ["F3", "C3"]}


def person(seed, n_trials=50, **changes):
    options = {"ch_names": CAP, "sources": SOURCES, "effect": 0.25, "seconds": 2} | changes
    return small_subject(n_trials, random_state=seed, **options)


def group_of(decoder, relabel=lambda y: y, n_people=4, **changes):
    people = mne.concatenate_epochs([person(seed, **changes) for seed in range(n_people)])
    return decoder.fit(people, relabel(names(people)), np.arange(len(people)) // 50)


@pytest.fixture(scope="module")
def group():
    return group_of(AbductiveDecoder())


@pytest.fixture(scope="module")
def helped(group):
    return AbductiveDecoder(prior=group).fit(person(7), [None] * 50)


@pytest.fixture(scope="module")
def later():
    return person(8, 300)


def share(decoder):
    assert decoder.state_.model.group_prior
    return decoder.state_.session.calibration.relative_weights["prior"]


def test_other_people_help_one_without_labels_and_name_the_classes(helped, later):
    alone = AbductiveDecoder(classes=HANDS).fit(person(7), [None] * 50)
    assert helped.score(later) > alone.score(later) + 0.02
    assert helped.revisions_["first_guess"].notna().all()


def test_learning_starts_from_the_groups_weights(group):
    fixed = AbductiveDecoder("none", prior=group, learn_weights=False).fit(person(7))
    np.testing.assert_allclose(
        fixed.state_.model.weights.elements, group.state_.model.weights.elements
    )
    unmoved = AbductiveDecoder(prior=group, perception_params={"learning_rate": 0}).fit(person(7))
    ours, theirs = (each.perception_.network.head[1].weight.detach() for each in (unmoved, group))
    np.testing.assert_array_equal(ours, theirs)


def test_the_prior_is_a_term_of_the_explanation(helped, later):
    for found in (helped.explain(3), helped.explain(3, later)):
        terms = found.terms
        np.testing.assert_allclose(terms.groupby("label")["cost"].sum(), found.costs)
        prior = terms[terms["kind"] == "prior"]
        assert prior["cost"].diff().iloc[1] == pytest.approx(-np.diff(np.log(prior["strength"]))[0])
        assert abs(prior["cost"].diff().iloc[1]) > 0.01 and "other people" in str(found)


@pytest.mark.filterwarnings("ignore:.*the labels overrule")
@pytest.mark.parametrize(
    "relabel",
    [np.random.default_rng(0).permutation, lambda y: np.where(y == HANDS[0], *HANDS[::-1])],
    ids=["shuffled", "swapped"],
)
def test_a_group_with_wrong_labels_gets_no_weight(relabel, later):
    own = person(7)
    with pytest.warns(DecodingWarning, match="Check the group's labels"):
        misled = quick(prior=group_of(quick(), relabel)).fit(own, hide(own, 3))
    assert share(misled) < 0.05
    assert misled.score(later) > quick().fit(own, hide(own, 3)).score(later) - 0.02


def test_the_persons_own_data_overrule_a_sound_group(group):
    own = person(7, 120, effect=0.5)
    reversed_labels = np.where(names(own) == HANDS[0], *HANDS[::-1])
    with pytest.warns(RuleWarning, match="overrule"):
        assert share(quick(prior=group).fit(own, reversed_labels)) < 0.1
    assert share(quick(prior=group).fit(own)) > 0.2


def test_a_saved_model_stands_alone_and_goes_on_alike(group, helped, later, rules, tmp_path):
    helped.save(tmp_path / "own.abl")
    loaded = AbductiveDecoder.load(tmp_path / "own.abl")
    np.testing.assert_allclose(loaded.predict_proba(later), helped.predict_proba(later), atol=1e-6)
    with zipfile.ZipFile(tmp_path / "own.abl") as archive:
        arrays = [np.load(archive.open(name)) for name in archive.namelist() if "npy" in name]
    theirs = {len(group.revisions_), len(group.state_.session.trials)}
    assert not any(array.ndim > 1 and len(array) in theirs for array in arrays)
    answers = []
    for decoder in (copy.copy(loaded), copy.copy(helped)):
        decoder.partial_fit(later[:24], new_session=True).reload_rules(rules(LATERALITY))
        answers.append(decoder.predict_proba(later[24:40]))
        assert "prior" in set(decoder.explain(0, later[24:25]).terms["kind"])
    np.testing.assert_allclose(*answers, atol=1e-5)
    again = clone(loaded).fit(person(7), [None] * 50)
    np.testing.assert_allclose(again.predict_proba(later), helped.predict_proba(later), atol=1e-5)


def test_clone_and_cross_validation_keep_the_prior_fitted_and_unchanged(group, later, tmp_path):
    before, own = group.predict_proba(later[:9]), person(7)
    group.save(tmp_path / "group.abl")
    runs = [
        cross_validate(quick(prior=prior), own, names(own), cv=2, return_estimator=True)
        for prior in (group, tmp_path / "group.abl")
    ]
    np.testing.assert_allclose(*(run["test_score"] for run in runs))
    assert all(share(decoder) > 0.1 for run in runs for decoder in run["estimator"])
    np.testing.assert_array_equal(group.predict_proba(later[:9]), before)
    with pytest.raises(ValueError, match="an unfitted one"):
        quick(prior=AbductiveDecoder()).fit(own)


def test_a_stream_starts_from_the_prior(group, later):
    decoders = [AbductiveDecoder(classes=HANDS), AbductiveDecoder(prior=group)]
    alone, helped = (d.partial_fit(person(7, 16), [None] * 16).score(later) for d in decoders)
    assert helped > alone + 0.02
    with StreamingDecoder(AbductiveDecoder(prior=group), later.info, tmax=later.tmax) as stream:
        for number, trial in enumerate(later.get_data()[:10]):
            stream.push(trial, markers=[(2 * number, "unlabelled")])
    assert share(stream.decoder) > 0.1


def test_where_no_rule_knows_the_classes_the_prior_decodes_alone(later):
    renamed = dict(zip(HANDS, ["tennis", "walking"], strict=True))
    group = group_of(quick(rounds=0), lambda y: [renamed[name] for name in y])
    with pytest.warns(RuleWarning, match="and the prior are used"):
        decoder = AbductiveDecoder(LogisticRegression(), prior=group).fit(person(7), [None] * 50)
    assert decoder.score(later, [renamed[name] for name in names(later)]) > 0.7


def test_classes_in_another_order_are_matched_by_name(group, helped, later):
    codes = {1: "right_hand", 2: "left_hand"}
    decoder = AbductiveDecoder(classes=codes, prior=group).fit(person(7), [None] * 50)
    ours, usual = (d.state_.session.trials.held_out.sources["prior"] for d in (decoder, helped))
    np.testing.assert_allclose(ours, usual[:, ::-1])


@pytest.mark.parametrize("perception", ["sse", "tangent", "transformer", LogisticRegression()])
def test_another_cap_rate_and_span_use_what_is_in_common(perception, tmp_path):
    options = {"settings": TWO_FOLDS, "rounds": 1}
    if perception == "transformer":
        options["perception_params"] = {"max_steps": 60}
    group = group_of(AbductiveDecoder(perception, **options), n_people=2, effect=0.7)
    own = person(7, ch_names=["C4", "Pz", "C3", "Cz"], sfreq=80, seconds=3, effect=0.7)
    own.shift_time(-0.25)
    with pytest.warns(DataWarning, match=r"channels CP3.*F4.*channels Pz; all but 0 to 2 s.* Hz"):
        decoder = AbductiveDecoder(perception, prior=group, **options).fit(own, hide(own))
    scores = decoder.state_.session.trials.held_out.sources["prior"]
    assert np.mean(decoder.classes_[scores.argmax(axis=1)] == names(own)) > 0.7
    decoder.partial_fit(own[:9]).save(tmp_path / "own.abl")
    loaded = AbductiveDecoder.load(tmp_path / "own.abl")
    np.testing.assert_allclose(loaded.predict_proba(own), decoder.predict_proba(own), atol=1e-5)


@pytest.mark.filterwarnings("ignore:the prior uses what")
@pytest.mark.parametrize("name", sorted(set(MODELS) - {"sse", "tangent", "transformer"}))
def test_every_network_can_be_a_prior_and_have_one(name, tmp_path):
    options = {"settings": TWO_FOLDS, "rounds": 1, "perception_params": {"max_steps": 2}}
    group = AbductiveDecoder(name, **options).fit(person(0, 12))
    record = replace(group.state_.record, held_out_logits=None)  # as if half reliable
    group._state = replace(group.state_, record=record)
    own = person(7, 12, ch_names=STRIP)
    decoder = AbductiveDecoder(name, prior=group, **options).fit(own)
    decoder.save(tmp_path / "own.abl")
    loaded = AbductiveDecoder.load(tmp_path / "own.abl")
    np.testing.assert_allclose(loaded.predict_proba(own), decoder.predict_proba(own), atol=1e-5)
    assert np.ptp(loaded.state_.session.trials.held_out.sources["prior"]) > 0


@pytest.mark.parametrize(
    ("other", "remedy"),
    [
        (lambda: person(7, classes=[*HANDS, "feet"]), "fit the group again on the classes"),
        (lambda: person(7, ch_names=["F3", "F4", "C3", "Oz"]), "have C3 of them.*10-20 names"),
        (lambda: person(7).shift_time(2), "same tmin= and tmax="),
    ],
)
def test_too_little_in_common_is_refused_with_the_remedy(group, other, remedy):
    with pytest.raises(ValueError, match=remedy):
        quick(prior=group).fit(other())


def test_the_same_layout_draws_no_warning(group):
    own = person(7, effect=0.6)
    with warnings.catch_warnings(action="error"):
        quick(prior=group).fit(with_data(own, own.get_data()[:, ::-1], CAP[::-1]))


def test_a_very_large_set_drops_its_signals_and_learns_the_same(monkeypatch, later):
    whole = group_of(quick(), n_people=2)
    monkeypatch.setattr(preparation, "_SAMPLES_FOR_FIGURES", 0)
    lean = group_of(quick(), n_people=2)
    assert whole.state_.record.signals and not lean.state_.record.signals
    np.testing.assert_array_equal(lean.predict_proba(later), whole.predict_proba(later))
    assert lean.assess() == whole.assess()


def test_the_commands_take_a_prior(group, tmp_path, capsys):
    model, recording = tmp_path / "group.abl", tmp_path / "own-epo.fif"
    group.save(model)
    person(7, 12).save(recording)
    for command in (["fit"], ["replay", "--speed", "max"]):
        out = tmp_path / command[0]
        assert main([*command, str(recording), "--prior", str(model), "--out", str(out)]) == 0
        assert AbductiveDecoder.load(out / "model.abl").state_.model.group_prior
    assert main(["replay", str(recording), "--prior", str(model), "--model", str(model)]) == 1
    assert "Drop --perception, --classes and --prior" in capsys.readouterr().err


def test_a_benchmark_gives_it_to_the_networks_and_resumes_by_its_content(group, tmp_path):
    options = {"labels": [0], "protocol": "trial-folds", "n_folds": 2, "verbose": False}
    data, path = {"set": {"s": person(7, 20)}}, tmp_path / "group.abl"
    alone, helped = (
        benchmark(data, ["tangent", "rules"], prior=prior, **options).predictions
        for prior in (None, group)
    )
    same = (alone.select_dtypes(float) == helped.select_dtypes(float)).all(axis=1)
    assert same.groupby(alone["method"]).all().to_dict() == {"rules": True, "tangent": False}
    prints = []
    for prior in (group, group, group_of(quick(), n_people=2)):
        prior.save(path)
        prints.append(make_method("sse", "sse", "motor_imagery", path).fingerprint())
    assert prints[0] == prints[1] != prints[2]
