"""SSTACNet in the loop, with its self-selection and pseudo-labels."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch

from abl_eeg.features.extraction import Measurement
from abl_eeg.perception.base import ModelSpec, add_confident_pseudo_labels
from abl_eeg.perception.devices import seeded
from abl_eeg.perception.networks.blocks import scaled_pools
from abl_eeg.perception.networks.sstacnet import SelectionVAE, SSTACNet
from abl_eeg.perception.neural import SignalPerception
from abl_eeg.perception.training import Batches, Recipe, paper_recipe, train


class SSTACNetPerception(SignalPerception):
    """`SSTACNet` with its self-selection, augmentation and gated pseudo-labels.

    Attributes
    ----------
    dropped_ : ndarray of int
        The training trials that self-selection left out.
    latent_ : DataFrame, shape (trials, 8)
        The autoencoder's latent means for the training trials that it saw. Empty in a model of
        file version 1.
    """

    defaults: ClassVar[dict[str, Any]] = SignalPerception.defaults | {
        "keep": 280 / 288,
        "vae_augmentation": True,
        "pseudo_labels": True,
    }
    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(max_steps=160, learning_rate=8e-3),
        "paper": paper_recipe(
            epochs=500, learning_rate=1e-3, max_norm=0.6, validation=0.2, plateau=20
        ),
    }

    def __init__(self, spec: ModelSpec, **options: Any) -> None:
        super().__init__(spec, **options)
        if not 0 < self.options["keep"] <= 1:
            raise ValueError(f"keep must be a share above 0 and up to 1; got {options['keep']}.")
        self.dropped_ = np.zeros(0, int)
        self.latent_ = pd.DataFrame()
        self._vae: SelectionVAE | None = None

    def build(self) -> SSTACNet:
        return SSTACNet(*self.shape, scaled_pools(self.shape[3]) if self.is_quick else (8, 7))

    def loss(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        return super().loss(inputs, targets) + (0 if self.is_quick else self.network.penalty())

    def fit(self, measurement: Measurement, targets: np.ndarray, weights: np.ndarray) -> None:
        inputs = self.inputs(measurement)
        first = not self.is_trained
        if self._vae is None:
            self._vae = self._train_vae(inputs)
        vae = self._vae
        # What the band-pass removed is part of a trial, and none of it is reconstructed.
        whole = measurement.signals.var(axis=2) * self.spec.channel_prior**2
        unseen = (whole - inputs.var(axis=2)).mean(axis=1)
        losses = self.run(lambda batch: vae(batch)[1], inputs) + unseen
        kept = np.ones(len(inputs), bool)
        kept[np.argsort(losses)[max(1, round(self.options["keep"] * len(losses))) :]] = False
        if not weights[kept].any():
            kept[weights > 0] = True
        self.dropped_ = measurement.trial[~kept]
        self.latent_ = pd.DataFrame(self.run(vae.latent, inputs), measurement.trial)
        held_back = self.held_back(targets, weights * kept)
        rows = np.flatnonzero(kept)
        examples = inputs[kept]
        if self.options["vae_augmentation"]:
            copied = np.flatnonzero(kept & ~held_back)
            copies = inputs[copied] + self.run(lambda batch: vae(batch)[0], inputs[copied])
            rows = np.r_[rows, copied]
            examples = np.concatenate([examples, copies])

        def learn(targets: np.ndarray, weights: np.ndarray) -> None:
            self.train_on(examples, targets[rows], weights[rows], held_back[rows])

        learn(targets, weights)
        if first and self.options["pseudo_labels"]:
            gate = self.spec.settings.confidence_gate
            predicted = self.predict_proba(measurement)
            extended = add_confident_pseudo_labels(predicted, targets, weights, gate)
            if (extended[1] != weights).any():
                learn(*extended)

    def _train_vae(self, inputs: np.ndarray) -> SelectionVAE:
        n_channels, n_times, _, sfreq = self.shape
        recipe = replace(paper_recipe(100, 1e-3), max_steps=20 if self.is_quick else None)
        batches = Batches(inputs, np.zeros((len(inputs), 1)), np.ones(len(inputs)), self.rng)
        with seeded(self.spec.seed, self.device):
            vae = SelectionVAE(n_channels, n_times, sfreq).to(self.device)
            steps = int(np.ceil(self.spec.effort * recipe.steps(len(inputs))))
            train(vae, lambda batch, _: vae(batch)[1].mean(), batches, recipe, steps, self.device)
        return vae

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | {
            "dropped": self.dropped_,
            "latent": self.latent_.to_numpy(np.float32),
            "latent_trials": self.latent_.index.to_numpy(int),
        }

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self.dropped_ = state["dropped"]
        self.latent_ = pd.DataFrame(state.get("latent"), state.get("latent_trials"))
