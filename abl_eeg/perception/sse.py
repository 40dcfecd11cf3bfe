"""The perception model of SSE-ABL (Zhong et al.): wavelet tokens and divided attention."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn

from abl_eeg.data.channels import scalp_positions
from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import Task
from abl_eeg.perception.blocks import Classifier, DividedAttention, Dropout, embedding
from abl_eeg.perception.linear import Shortcut
from abl_eeg.perception.neural import NeuralPerception
from abl_eeg.perception.training import Recipe

# Tokens per segment and branch. More channels than this are pooled, which keeps the model small.
MAX_PLACES = 6


class SSENet(Classifier):
    """From log wavelet power, (batch, channels, frequencies, segments), to logits.

    Parameters
    ----------
    n_channels, n_frequencies, n_segments, n_classes : int
    width, depth : int
        Size of a token, and number of divided-attention blocks.
    dropout : float
    pooling : Tensor, shape (places, channels), optional
        The starting map from channels to places; by default each channel is its own place.
    """

    def __init__(
        self,
        n_channels: int,
        n_frequencies: int,
        n_segments: int,
        n_classes: int,
        width: int = 16,
        depth: int = 1,
        dropout: float = 0.2,
        pooling: torch.Tensor | None = None,
    ) -> None:
        super().__init__()
        self.pooling = nn.Parameter(torch.eye(n_channels) if pooling is None else pooling.float())
        places, maps = len(self.pooling), 4
        self.time_frequency = nn.Sequential(
            nn.Conv2d(1, maps, 3, padding=1, bias=False),
            nn.BatchNorm2d(maps),
            nn.ELU(),
            nn.MaxPool2d((2, 1), ceil_mode=True),
        )
        self.spatial = nn.Sequential(nn.Conv1d(places, places, 1), nn.ELU())
        self.time_frequency_token = nn.Linear(maps * -(-n_frequencies // 2), width)
        self.spatial_token = nn.Linear(n_frequencies, width)
        self.segment = embedding(n_segments, 1, width)
        self.position = embedding(2 * places, width)
        self.blocks = nn.Sequential(*(DividedAttention(width, 2, dropout) for _ in range(depth)))
        self.head = nn.Sequential(Dropout(dropout), nn.Linear(2 * places * width, n_classes))

    def features(self, x: torch.Tensor) -> torch.Tensor:
        pooled = torch.einsum("pc,bcfs->bpfs", self.pooling, x)
        batch, places, _, segments = pooled.shape
        maps = self.time_frequency(pooled.flatten(0, 1)[:, None]).reshape(
            batch, places, -1, segments
        )
        mixed = self.spatial(pooled.flatten(2)).reshape(pooled.shape)
        tokens = torch.cat(
            [
                self.time_frequency_token(maps.permute(0, 3, 1, 2)),
                self.spatial_token(mixed.permute(0, 3, 1, 2)),
            ],
            dim=2,
        )
        return self.blocks(tokens + self.segment + self.position).mean(dim=1).flatten(1)


class SSEPerception(NeuralPerception):
    """`SSENet` beside a linear shortcut; `shortcut` is the latter's share of the log-odds."""

    defaults: ClassVar[dict[str, Any]] = {"width": 16, "depth": 1, "dropout": 0.2, "shortcut": 0.5}
    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(epochs=40, max_steps=200, learning_rate=1e-2)
    }

    def __init__(self, task: Task, **options: Any) -> None:
        self._columns = task.columns()
        super().__init__(task, **options)
        self._shortcut = Shortcut(task)

    def build(self) -> SSENet:
        task = self.task
        sizes = {name: self.options[name] for name in ("width", "depth", "dropout")}
        shape = len(task.channel_prior), len(self._columns), len(task.time_prior), task.n_classes
        return SSENet(*shape, pooling=torch.as_tensor(_starting_pooling(task)), **sizes)

    def inputs(self, measurement: Measurement) -> np.ndarray:
        prior = np.outer(self.task.frequency_prior[self._columns], self.task.time_prior)
        return measurement.power[:, :, self._columns] * (2 * prior).astype(np.float32)

    def fit(self, measurement: Measurement, targets: np.ndarray, weights: np.ndarray) -> None:
        self._shortcut.fit(measurement, targets, weights)
        if self.options["shortcut"] < 1:
            super().fit(measurement, targets, weights)

    def logits(self, measurement: Measurement) -> np.ndarray:
        share = self.options["shortcut"]
        attention = super().logits(measurement)
        return share * self._shortcut.logits(measurement) + (1 - share) * attention

    def state(self) -> dict[str, np.ndarray]:
        shortcut = {"coefficients": self._shortcut.coefficients, "scales": self._shortcut.scales}
        return super().state() | shortcut

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self._shortcut.coefficients, self._shortcut.scales = state["coefficients"], state["scales"]


def _starting_pooling(task: Task) -> np.ndarray:
    """Return (places, channels): the channels of highest prior, each with its neighbours."""
    prior = task.channel_prior
    if len(prior) <= MAX_PLACES:
        return np.eye(len(prior))
    positions = scalp_positions(task.layout.ch_names)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    nearness = np.exp(-((np.nan_to_num(distances, nan=np.inf) / 0.3) ** 2))
    np.fill_diagonal(nearness, 1)
    rows, uncovered = [], prior.astype(float)
    for _ in range(MAX_PLACES):
        seed = uncovered.argmax()
        # Every channel gets a small part in every place, so that none starts out unheard.
        rows.append((nearness[seed] + 0.02) * prior)
        uncovered *= 1 - nearness[seed]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
