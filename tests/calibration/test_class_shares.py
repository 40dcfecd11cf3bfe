import numpy as np
import pytest
from helpers import gaussian_rows

from abl_eeg.calibration.discriminant import SEPARABILITIES, joint_log_density, logit_scale
from abl_eeg.calibration.label_noise import true_class_probabilities
from abl_eeg.calibration.label_shift import (
    MeanShift,
    centring_offsets,
    estimate_class_prior,
    label_shift_offsets,
)

EVEN, POINT = np.full(2, 0.5), 21
KNOWN = np.eye(len(SEPARABILITIES))[POINT]


def uneven(n_classes=2):
    """Scores with four times as many trials of the first class, and their mean."""
    rows = gaussian_rows(600, [SEPARABILITIES[POINT]], n_classes)
    rows = rows[(rows.labels == 0) | (np.arange(600) % 4 == 0)]
    return rows.sources["source 0"], rows.labels, rows.sources["source 0"].mean(axis=0)


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_the_logit_scale_is_bayes_rule_in_the_mixture(n_classes):
    scores = gaussian_rows(50, [0.5], n_classes).sources["source 0"]
    scores -= scores.mean(axis=0)
    scores *= np.sqrt((n_classes - 1) / np.square(scores).sum(axis=1).mean())
    densities = joint_log_density(scores, np.full(n_classes, 1 / n_classes))[:, POINT].T
    expected = logit_scale(SEPARABILITIES[POINT], n_classes) * scores
    np.testing.assert_allclose(
        densities - densities.mean(axis=1, keepdims=True), expected, atol=1e-6
    )


@pytest.mark.parametrize(
    ("counts", "unlabelled", "share"), [((22, 18), 0, 0.5), ((160, 40), 0, 0.8), ((6, 1), 100, 0.5)]
)
def test_the_class_prior_is_even_unless_the_labels_show_otherwise(counts, unlabelled, share):
    labels = np.repeat([0, 1, -1], [*counts, unlabelled])
    assert estimate_class_prior(labels, EVEN)[0] == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_offsets_give_back_what_centring_took(n_classes):
    scores, labels, mean = uneven(n_classes)
    even = np.full(n_classes, 1 / n_classes)
    with_labels = centring_offsets(scores - mean, estimate_class_prior(labels, even), KNOWN)
    np.testing.assert_allclose(with_labels, mean, atol=0.08)
    for moved in (None, MeanShift(mean, 0.15)):
        without = label_shift_offsets(scores - mean, even, KNOWN, 0.3, moved)
        np.testing.assert_allclose(without, mean, atol=0.15)


@pytest.mark.parametrize("seed", range(5))
def test_an_even_session_is_left_alone_though_its_mean_has_moved(seed):
    scores = gaussian_rows(120, [SEPARABILITIES[POINT]], seed=seed).sources["source 0"]
    moved = MeanShift(np.array([0.4, -0.4]), 0.15)
    assert not label_shift_offsets(scores, EVEN, KNOWN, 0.3, moved).any()


@pytest.mark.parametrize(("separability", "found"), [(0.9, 10), (0.1, 0)])
def test_wrong_labels_show_only_where_the_classes_are_far_apart(separability, found):
    rows, wrong = gaussian_rows(200, [separability]), np.arange(200) % 20 == 0
    noisy = rows.labels ^ wrong
    accused = (
        true_class_probabilities(rows.sources["source 0"], noisy, 0.02).argmax(axis=1) != noisy
    )
    assert (accused & wrong).sum() == found and (accused & ~wrong).sum() <= 1
