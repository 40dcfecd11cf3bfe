"""MNE's tagged event names, such as imagery/left_hand."""

import numpy as np
import pytest
from amplifiers import assert_trials
from helpers import HANDS, LATERALITY, continuous, names, quick, small_subject

from abl_eeg import DataWarning, load_epochs
from abl_eeg.data.labels import find_classes

RUNS = [f"{hand}/run{run}" for hand in HANDS for run in (1, 2)]


@pytest.mark.parametrize(
    ("events", "wanted"),
    [
        ("imagery/left_hand imagery/right_hand", "left_hand right_hand"),
        ("hand/left/cue hand/right/cue rest", "left right rest"),
        ("task/grasp task/pinch", "grasp pinch"),
        *((same, same) for same in ("block/0 block/1", "flex/extend hold")),
    ],
)
def test_rules_know_a_class_by_its_tag(events, wanted):
    classes = find_classes(events.split(), None, {})
    assert (classes.values, classes.names) == (events.split(), wanted.split())


def test_events_that_share_a_class_are_one_unless_they_are_listed():
    with pytest.warns(DataWarning, match=r"taken as.* left_hand, right_hand"):
        classes = find_classes(RUNS, None, {}, RUNS)
    assert classes.encode(RUNS).tolist() == [0, 0, 1, 1]
    assert find_classes(RUNS, HANDS, {}, RUNS).encode(RUNS).tolist() == [0, 0, 1, 1]
    assert find_classes(RUNS, RUNS, {}, RUNS).encode(RUNS).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("spelling", ["{}", "'imagery/{}'"])
def test_tags_change_no_probability(rules, spelling):
    plain = small_subject(24, ch_names=["C3", "Cz", "C4"], effect=0.8)
    tagged = plain.copy()
    tagged.event_id = {f"imagery/{name}": code for name, code in plain.event_id.items()}
    text = LATERALITY
    for hand in HANDS:
        text = text.replace(hand, spelling.format(hand))
    ours = quick(kb=rules(text)).fit(tagged)
    usual = quick(kb=rules(LATERALITY, "plain.pl")).fit(plain)
    np.testing.assert_allclose(ours.predict_proba(tagged), usual.predict_proba(plain))
    assert ours.classes_.tolist() == sorted(tagged.event_id)
    assert ours.score(tagged, names(tagged)) == usual.score(plain, names(plain))


@pytest.mark.parametrize(
    ("pattern", "events"),
    [
        ("imagery/{}", None),
        ("{}/cue", None),
        ("{}/run{}", dict(zip(HANDS, HANDS, strict=True))),
        ("cue/{}/run{}", {f"{hand}/cue": hand for hand in HANDS}),
    ],
)
def test_tagged_annotations(tmp_path, pattern, events):
    raw = continuous([pattern.format(hand, run) for run, hand in enumerate(HANDS * 2)])
    raw.save(tmp_path / "a_raw.fif")
    assert_trials(load_epochs(tmp_path / "a_raw.fif", events))


def test_the_start_and_the_end_of_a_trial_are_not_both_cues(tmp_path):
    continuous(["feet/start", "feet/end"]).save(tmp_path / "a_raw.fif")
    with pytest.raises(ValueError, match="which markers"):
        load_epochs(tmp_path / "a_raw.fif")


def test_codes_and_partial_labels_of_tagged_events():
    left, right = (f"imagery/{hand}" for hand in HANDS)
    assert find_classes([7, 9], HANDS, {left: 9, right: 7}).names == HANDS[::-1]
    labels = [left, right, f"{left}|{right}"]
    assert find_classes(labels, None, {}).encode(labels).tolist() == [0, 1, -1]
