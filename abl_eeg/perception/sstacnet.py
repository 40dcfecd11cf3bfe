"""SSTACNet in the loop, with its self-selection and pseudo-labels."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import ModelSpec, add_confident_guesses
from abl_eeg.perception.devices import seeded
from abl_eeg.perception.networks.blocks import (
    scaled_pools,
)
from abl_eeg.perception.networks.sstacnet import SelectionVAE, SSTACNet
from abl_eeg.perception.neural import SignalPerception
from abl_eeg.perception.training import Batches, Recipe, paper_recipe, train


class SSTACNetPerception(SignalPerception):
    """`SSTACNet` with its self-selection, augmentation and gated pseudo-labels.

    Attributes
    ----------
    dropped_ : ndarray of int
        The training trials that self-selection left out.
    """

    defaults: ClassVar[dict[str, Any]] = SignalPerception.defaults | {
        "keep": 280 / 288,
        "vae_augmentation": True,
        "pseudo_labels": True,
    }
    recipes: ClassVar[dict[str, Recipe]] = {
        "quick": Recipe(max_steps=160, learning_rate=8e-3),
        "paper": paper_recipe(epochs=500, learning_rate=1e-3, max_norm=0.6),
    }

    def __init__(self, spec: ModelSpec, **options: Any) -> None:
        super().__init__(spec, **options)
        if not 0 < self.options["keep"] <= 1:
            raise ValueError(f"keep must be a share above 0 and up to 1; got {options['keep']}.")
        self.dropped_ = np.zeros(0, int)
        self._vae: SelectionVAE | None = None

    def build(self) -> SSTACNet:
        return SSTACNet(*self.shape, scaled_pools(self.shape[3]) if self.is_quick else (8, 7))

    def fit(self, measurement: Measurement, targets: np.ndarray, weights: np.ndarray) -> None:
        inputs, first = self.inputs(measurement), not self.is_trained
        vae = self._vae = self._vae or self._train_vae(inputs)
        # What the band-pass removed is part of a trial, and none of it is reconstructed.
        whole = measurement.signals.var(axis=2) * self.spec.channel_prior**2
        unseen = (whole - inputs.var(axis=2)).mean(axis=1)
        losses = self.run(lambda batch: vae(batch)[1], inputs) + unseen
        kept = np.ones(len(inputs), bool)
        kept[np.argsort(losses)[max(1, round(self.options["keep"] * len(losses))) :]] = False
        if not weights[kept].any():
            kept[weights > 0] = True
        self.dropped_ = measurement.trial[~kept]
        copies = [inputs[kept]]
        if self.options["vae_augmentation"]:
            copies.append(copies[0] + self.run(lambda batch: vae(batch)[0], copies[0]))

        def learn(targets: np.ndarray, weights: np.ndarray) -> None:
            repeats = len(copies)
            tiled = np.tile(targets[kept], (repeats, 1)), np.tile(weights[kept], repeats)
            self.train_on(np.concatenate(copies), *tiled)

        learn(targets, weights)
        if first and self.options["pseudo_labels"]:
            gate = self.spec.settings.confidence_gate
            guessed = add_confident_guesses(self.predict_proba(measurement), targets, weights, gate)
            if (guessed[1] != weights).any():
                learn(*guessed)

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
        return super().state() | {"dropped": self.dropped_}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self.dropped_ = state["dropped"]
