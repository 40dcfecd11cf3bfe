"""A compact MEET (Shi et al. 2023), a transformer on scalp images; a baseline of SSE-ABL."""

import numpy as np
import torch
from torch import nn

from abl_eeg.perception.networks.blocks import Classifier, DividedAttention, embedding

_IMAGE = 32
_FRAMES = 6


class MEET(Classifier):
    """From differential entropy (log band power), (batch, channels, bands, segments), to logits.

    Parameters
    ----------
    positions : ndarray, shape (channels, 2)
        Where each channel lies on the scalp. Those with NaN are set on a ring around the rest.
    n_bands, n_segments, n_classes : int
    width, depth, patch : int
        Size of a token, number of blocks, and side of a patch of the 32 x 32 image.
    """

    painter: torch.Tensor
    framer: torch.Tensor

    def __init__(
        self,
        positions: np.ndarray,
        n_bands: int,
        n_segments: int,
        n_classes: int,
        width: int = 16,
        depth: int = 1,
        patch: int = 8,
    ) -> None:
        super().__init__()
        if _IMAGE % patch:
            raise ValueError(f"patch must divide {_IMAGE}; got {patch}.")
        side = _IMAGE // patch
        frames = min(_FRAMES, n_segments)
        pixels = _interpolation(positions).reshape(side, patch, side, patch, -1).transpose(1, 2)
        self.register_buffer("painter", pixels.reshape(side**2, patch**2, -1))
        self.register_buffer("framer", nn.AdaptiveAvgPool1d(frames)(torch.eye(n_segments)))
        self.band_gate = nn.Sequential(nn.Linear(n_bands, 4), nn.ReLU(), nn.Linear(4, n_bands))
        self.token = nn.Parameter(torch.randn(n_bands, patch**2, width))
        self.frame = embedding(frames, 1, width)
        self.position = embedding(side**2, width)
        self.class_token = embedding(1, 1, 1, width)
        self.blocks = nn.Sequential(*(DividedAttention(width, 2, 0.1) for _ in range(depth)))
        self.head = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, n_classes))

    def features(self, x: torch.Tensor) -> torch.Tensor:
        frames = x @ self.framer
        gate = self.band_gate(frames.mean(dim=(1, 3))) + self.band_gate(frames.amax(dim=(1, 3)))
        frames = frames * gate.sigmoid()[:, None, :, None]
        # Painting an image and embedding its patches are both linear, so they fold into one map.
        embed = torch.einsum("pxc,kxw->pckw", self.painter, self.token) / self.token.shape[1] ** 0.5
        tokens = torch.einsum("bckt,pckw->btpw", frames, embed) + self.frame + self.position
        tokens = torch.cat([self.class_token.expand(*tokens.shape[:2], -1, -1), tokens], dim=2)
        return self.blocks(tokens)[:, :, 0].mean(dim=1)


def _interpolation(positions: np.ndarray) -> torch.Tensor:
    """Return (pixels, channels) inverse-distance weights."""
    placed = positions.copy()
    lost = np.isnan(positions[:, 0])
    angles = np.linspace(0, 2 * np.pi, lost.sum(), endpoint=False)
    placed[lost] = 1.3 * np.c_[np.cos(angles), np.sin(angles)]
    axis = np.linspace(-1, 1, _IMAGE) * max(np.abs(placed).max(), 0.1)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2)
    weights = (np.square(grid - placed).sum(axis=2) + 1e-3) ** -2
    return torch.as_tensor(weights / weights.sum(axis=1, keepdims=True), dtype=torch.float32)
