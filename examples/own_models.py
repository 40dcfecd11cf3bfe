"""A scikit-learn pipeline and a torch module of your own as perception, on simulated trials."""

import torch
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from torch import nn

from abl_eeg import AbductiveDecoder, simulate


class BandPowerNet(nn.Module):
    """Any module from (batch, channels, times) to logits will do, such as braindecode's EEGNet."""

    def __init__(self, n_channels: int, n_classes: int) -> None:
        super().__init__()
        self.head = nn.Sequential(nn.BatchNorm1d(n_channels), nn.Linear(n_channels, n_classes))

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return self.head(signals.var(dim=2).log())


train, test = (simulate(100, effect=0.5, random_state=seed) for seed in (0, 1))
no_labels = [None] * len(train)

pipeline = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
for model in (pipeline, BandPowerNet(len(train.ch_names), 2)):
    decoder = AbductiveDecoder(perception=model, classes=["left_hand", "right_hand"])
    print(f"{type(model).__name__}: {decoder.fit(train, no_labels).score(test):.0%} (simulated)")
