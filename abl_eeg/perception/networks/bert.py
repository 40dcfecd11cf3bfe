"""A small BERT-style encoder over band power, a baseline of SSE-ABL."""

import torch
from torch import nn

from abl_eeg.perception.networks.blocks import Classifier, embedding, encoder


class BERT(Classifier):
    """From log band power, (batch, channels, bands, segments), to logits.

    A token is the scalp pattern of one band in one segment.

    Parameters
    ----------
    n_channels, n_bands, n_segments, n_classes : int
    width, depth : int
        Size of a token, and number of encoder blocks.
    """

    def __init__(
        self,
        n_channels: int,
        n_bands: int,
        n_segments: int,
        n_classes: int,
        width: int = 16,
        depth: int = 2,
    ) -> None:
        super().__init__()
        self.token = nn.Linear(n_channels, width)
        self.segment = embedding(n_segments, 1, width)
        self.position = embedding(n_bands, width)
        self.class_token = embedding(1, 1, width)
        self.encoder = encoder(depth, width, heads=2, expansion=2, dropout=0.1)
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, n_classes))

    def features(self, x: torch.Tensor) -> torch.Tensor:
        tokens = (self.token(x.permute(0, 3, 2, 1)) + self.segment + self.position).flatten(1, 2)
        return self.encoder(torch.cat([self.class_token.expand(len(x), -1, -1), tokens], 1))[:, 0]
