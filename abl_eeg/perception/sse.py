"""The default perception: the wavelet transformer beside a linear shortcut."""

from typing import Any, ClassVar

import numpy as np
import torch

from abl_eeg.data.channels import scalp_positions
from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import ModelSpec
from abl_eeg.perception.linear import Shortcut
from abl_eeg.perception.networks.sse import SSENet
from abl_eeg.perception.neural import NeuralPerception
from abl_eeg.perception.training import Recipe


class SSEPerception(NeuralPerception):
    """`SSENet` beside a linear shortcut; `shortcut` is the latter's share of the log-odds."""

    defaults: ClassVar[dict[str, Any]] = {"width": 16, "depth": 1, "dropout": 0.2, "shortcut": 0.5}
    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(epochs=40, max_steps=200, learning_rate=1e-2)
    }

    def __init__(self, spec: ModelSpec, **options: Any) -> None:
        self._columns = spec.columns()
        super().__init__(spec, **options)
        self._shortcut = Shortcut(spec)

    def build(self) -> SSENet:
        spec = self.spec
        sizes = {name: self.options[name] for name in ("width", "depth", "dropout")}
        shape = len(spec.channel_prior), len(self._columns), len(spec.time_prior), spec.n_classes
        return SSENet(*shape, pooling=torch.as_tensor(_starting_pooling(spec)), **sizes)

    def inputs(self, measurement: Measurement) -> np.ndarray:
        prior = np.outer(self.spec.frequency_prior[self._columns], self.spec.time_prior)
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


def _starting_pooling(spec: ModelSpec) -> np.ndarray:
    """Return (places, channels): the channels of highest prior, each with its neighbours."""
    prior = spec.channel_prior
    if len(prior) <= spec.settings.max_places:
        return np.eye(len(prior))
    positions = scalp_positions(spec.layout.ch_names)
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    nearness = np.exp(-((np.nan_to_num(distances, nan=np.inf) / 0.3) ** 2))
    np.fill_diagonal(nearness, 1)
    rows, uncovered = [], prior.astype(float)
    for _ in range(spec.settings.max_places):
        seed = uncovered.argmax()
        # Every channel gets a small part in every place, so that none starts out unheard.
        rows.append((nearness[seed] + 0.02) * prior)
        uncovered *= 1 - nearness[seed]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
