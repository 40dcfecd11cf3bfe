"""The precision of what a user's classifier is given."""

import numpy as np
import pytest
import torch
from helpers import small_subject
from sklearn.base import BaseEstimator, ClassifierMixin

from abl_eeg import AbductiveDecoder


class Wrapped(ClassifierMixin, BaseEstimator):
    """A torch layer that, like skorch, does not cast its input."""

    def __init__(self, precision="float32", learns=True):
        self.precision = precision
        self.learns = learns

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        if self.learns:
            self.predict_proba(X)
        return self

    def predict_proba(self, X):
        weights = torch.eye(X.shape[1], 2, dtype=getattr(torch, self.precision))
        return (torch.as_tensor(X).var(dim=2).log() @ weights).softmax(dim=1).numpy()


@pytest.mark.filterwarnings("ignore::abl_eeg.DecodingWarning")
@pytest.mark.parametrize("model", [Wrapped(), Wrapped(learns=False), Wrapped("float64")], ids=repr)
def test_a_wrapped_network_gets_the_precision_that_it_takes(model):
    epochs = small_subject(24)
    decoder = AbductiveDecoder(perception=model, rounds=1).fit(epochs)
    assert np.ptp(decoder.predict_proba(epochs)) > 0
