"""Published networks in the loop: each one's input, options and training recipes."""

from typing import Any, ClassVar

import numpy as np
import torch

from abl_eeg.data.channels import scalp_positions
from abl_eeg.features.extraction import Measurement
from abl_eeg.perception import BERT, MEET, CSANet, EEGTransformer, HBCINet
from abl_eeg.perception.networks.blocks import scaled_pools
from abl_eeg.perception.neural import NeuralPerception, SignalPerception
from abl_eeg.perception.training import Recipe, paper_recipe

_SWITCHES = ("sliding_window", "type_token", "local_attention", "global_attention")


class TransformerPerception(SignalPerception):
    """`EEGTransformer` in the loop."""

    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(max_steps=160, learning_rate=8e-3),
        "paper": paper_recipe(epochs=1000, learning_rate=2e-4),
    }
    paper_band = (4.0, 40.0)

    def build(self) -> EEGTransformer:
        return EEGTransformer(*self.shape, dropout=0.2 if self.is_quick else 0.5)


class BERTPerception(NeuralPerception):
    """`BERT` in the loop."""

    sees_phase = False

    def build(self) -> BERT:
        spec = self.spec
        return BERT(
            len(spec.channel_prior), len(spec.bands()), len(spec.time_prior), spec.n_classes
        )

    def inputs(self, measurement: Measurement) -> np.ndarray:
        return self.spec.weighted_band_power(measurement)


class MEETPerception(NeuralPerception):
    """`MEET` in the loop."""

    sees_phase = False
    defaults: ClassVar[dict[str, Any]] = {"width": 16, "depth": 1, "patch": 8}

    def build(self) -> MEET:
        spec = self.spec
        positions = scalp_positions(self.spec.layout.ch_names)
        return MEET(
            positions, len(spec.bands()), len(spec.time_prior), spec.n_classes, **self.options
        )

    def inputs(self, measurement: Measurement) -> np.ndarray:
        return self.spec.weighted_band_power(measurement)


class CSANetPerception(SignalPerception):
    """`CSANet` in the loop."""

    defaults: ClassVar[dict[str, Any]] = SignalPerception.defaults | dict.fromkeys(_SWITCHES, True)
    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(max_steps=180, learning_rate=8e-3),
        "paper": paper_recipe(epochs=1000, learning_rate=9e-3),
    }

    def build(self) -> CSANet:
        pools = scaled_pools(self.shape[3]) if self.is_quick else (8, 7)
        return CSANet(*self.shape, pools, **{name: self.options[name] for name in _SWITCHES})


class HBCINetPerception(SignalPerception):
    """`HBCINet` in the loop. Options `eeg` and `emg` switch a whole module off."""

    defaults: ClassVar[dict[str, Any]] = SignalPerception.defaults | {
        "eeg": True,
        "emg": True,
        "channel_attention": True,
        "tasks": ("eeg", "emg", "metric"),
    }
    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(max_steps=120, learning_rate=2e-2, weight_decay=1.0),
        "paper": paper_recipe(epochs=500, learning_rate=1e-3),
    }
    paper_band = (4.0, 50.0)
    learns_from_unlabelled = True

    @property
    def _used(self) -> np.ndarray:
        return np.where(self.spec.layout.is_emg, self.options["emg"], self.options["eeg"])

    def build(self) -> HBCINet:
        is_emg = self.spec.layout.is_emg[self._used]
        n_eeg = int((~is_emg).sum())
        n_emg = int(is_emg.sum())
        switches = self.options["channel_attention"], tuple(self.options["tasks"])
        return HBCINet(n_eeg, n_emg, *self.shape[1:], *switches)

    def inputs(self, measurement: Measurement) -> np.ndarray:
        return super().inputs(measurement)[:, self._used]

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        return self.network.loss(inputs, targets)
