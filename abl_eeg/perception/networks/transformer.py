"""The spatial-temporal transformer of Song et al. (2021), a baseline of SSE-ABL."""

import torch
from torch import nn

from abl_eeg.perception.networks.blocks import Classifier, Dropout, encoder, require_length

_FILTERS = 16
_WIDTH = 10
_PATCH = 5


class EEGTransformer(Classifier):
    """From signals, (batch, channels, times), to logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
    sfreq : float
        Sampling rate in Hz; the convolution spans 51 samples at 250 Hz.
    dropout : float
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float = 250.0,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        length = round(0.204 * sfreq)
        require_length("transformer", n_times, length + 2 * _PATCH, sfreq)
        self.spatial = nn.Conv1d(n_channels, _FILTERS, 1, bias=False)
        self.query, self.key = (nn.Linear(_FILTERS, _FILTERS, bias=False) for _ in range(2))
        self.attention_dropout = Dropout(dropout)
        self.patches = nn.Sequential(
            nn.Conv1d(_FILTERS, 2 * _FILTERS, length, groups=_FILTERS),
            nn.BatchNorm1d(2 * _FILTERS),
            nn.LeakyReLU(0.2),
            nn.Conv1d(2 * _FILTERS, _WIDTH, _PATCH, stride=_PATCH),
        )
        self.encoder = encoder(depth=3, width=_WIDTH, heads=5, expansion=4, dropout=dropout)
        self.head = nn.Sequential(nn.LayerNorm(_WIDTH), nn.Linear(_WIDTH, n_classes))

    def features(self, x: torch.Tensor) -> torch.Tensor:
        filtered = self.spatial(x)
        # Attention across channels: each one's time course is its query and its key.
        covariance = filtered @ filtered.mT / x.shape[2]
        scores = self.query(self.key(covariance).mT).softmax(dim=2)
        attended = filtered + self.attention_dropout(scores) @ filtered
        return self.encoder(self.patches(attended).transpose(1, 2)).mean(dim=1)
