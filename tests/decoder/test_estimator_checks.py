"""Those of scikit-learn's estimator checks that apply to three-dimensional input."""

import numpy as np
import pytest
from sklearn.utils import estimator_checks

from abl_eeg import AbductiveDecoder
from abl_eeg.data.trials import Trials

SFREQ, N_TIMES = 64, 64
CHANNELS = ["C3", "C4"]


def as_trials(table):
    """Turn each row of a check's table into a trial whose rhythms' sizes follow its features."""
    table = np.asarray(table, float)
    sizes = np.exp(np.tanh(table[:, [0, -1]] / 3))
    noise = [
        np.random.default_rng(row.view(np.uint32)).normal(size=(2, N_TIMES)) for row in table.copy()
    ]
    return sizes[..., None] * np.sin(2 * np.pi * 11 * np.arange(N_TIMES) / SFREQ) + 0.1 * np.array(
        noise
    )


class OnTables(AbductiveDecoder):
    """The checks make only two-dimensional data, so this decoder takes its trials from a table."""

    def _trials(self, X):
        if not isinstance(X, Trials):
            X = as_trials(X)
        return super()._trials(X)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


@pytest.mark.parametrize(
    "check",
    [
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_estimator_tags_renamed",
        "check_valid_tag_types",
        "check_mixin_order",
        "check_no_attributes_set_in_init",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
    ],
)
def test_the_checks_without_data(check):
    getattr(estimator_checks, check)("AbductiveDecoder", AbductiveDecoder())


@pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning", "ignore::abl_eeg.DataWarning")
@pytest.mark.parametrize(
    "check",
    [
        "check_estimators_unfitted",
        "check_estimators_fit_returns_self",
        "check_estimators_overwrite_params",
        "check_dont_overwrite_parameters",
        "check_fit_score_takes_y",
        "check_fit_check_is_fitted",
        "check_fit_idempotent",
        "check_dict_unchanged",
        "check_estimators_dtypes",
        "check_estimators_pickle",
        "check_readonly_memmap_input",
        "check_pipeline_consistency",
        "check_methods_subset_invariance",
        "check_methods_sample_order_invariance",
        "check_classifier_data_not_an_array",
    ],
)
def test_the_checks_with_trials(check):
    decoder = OnTables("tangent", rounds=0, sfreq=SFREQ, ch_names=CHANNELS)
    getattr(estimator_checks, check)("AbductiveDecoder", decoder)
