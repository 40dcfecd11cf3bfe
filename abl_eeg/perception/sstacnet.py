"""SSTACNet (Ng and Guan): VAE self-selection, attention over sliding windows, and a TCN."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from abl_eeg.features.measurement import Measurement
from abl_eeg.perception.base import Task, add_confident_guesses
from abl_eeg.perception.blocks import (
    Attention,
    AveragePool,
    ConvolutionBlock,
    Dropout,
    SpatioTemporalFilter,
    WindowLinear,
    divergence,
    embedding,
    require_length,
    sample,
    scaled_pools,
)
from abl_eeg.perception.neural import SignalPerception
from abl_eeg.perception.training import Batches, Recipe, paper_recipe, seeded, train


class SelectionVAE(nn.Module):
    """A variational autoencoder whose loss tells how unusual a trial is.

    Parameters
    ----------
    n_channels, n_times : int
    sfreq : float
        Sampling rate in Hz.
    latent : int
        Number of latent variables.
    """

    KL_WEIGHT = 0.5

    def __init__(
        self, n_channels: int, n_times: int, sfreq: float = 250.0, latent: int = 8
    ) -> None:
        super().__init__()
        pool = scaled_pools(sfreq)[0]
        require_length("sstacnet", n_times, 8 * pool, sfreq)
        frames = n_times // pool // 8
        self.encoder = nn.Sequential(
            SpatioTemporalFilter(n_channels, 16, 2, round(0.256 * sfreq)),
            nn.BatchNorm1d(32),
            nn.ELU(),
            AveragePool(pool),
            nn.Conv1d(32, 32, 15, padding=7, bias=False),
            nn.BatchNorm1d(32),
            nn.ELU(),
            AveragePool(8),
            nn.Unflatten(1, (1, 32)),
            nn.Conv2d(1, 16, 3, stride=(2, 1), padding=1),
            nn.ELU(),
            nn.Conv2d(16, 32, 3, stride=(2, 1), padding=1),
            nn.ELU(),
            nn.Flatten(),
            nn.Linear(32 * 8 * frames, 2 * latent),
        )
        self.decoder = nn.Sequential(
            nn.Linear(latent, 32 * (frames + 1)),
            nn.Unflatten(1, (32, frames + 1)),
            nn.ELU(),
            nn.ConvTranspose1d(32, 16, 8, stride=8),
            nn.ELU(),
            nn.ConvTranspose1d(16, n_channels, 2 * pool, stride=pool),
        )

    def forward(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the reconstruction of (batch, channels, times), and each trial's loss."""
        mean, log_variance = self.encoder(x).clamp(-8, 8).chunk(2, dim=1)
        rebuilt = self.decoder(sample(mean, log_variance, self.training))[..., : x.shape[-1]]
        error = (rebuilt - x).square().sum(dim=(1, 2))
        loss = error + self.KL_WEIGHT * divergence(mean, log_variance).sum(dim=1)
        return rebuilt, loss / x[0].numel()


class _WindowTCN(nn.Module):
    """A residual block of two causal convolutions per window, on (windows, batch, times, width)."""

    KERNEL = 4

    def __init__(self, windows: int, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation, self.dropout = dilation, Dropout(0.3)
        self.convolutions = nn.ModuleList(
            WindowLinear(windows, self.KERNEL * width, width) for _ in range(2)
        )
        self.norms = nn.ModuleList(nn.BatchNorm1d(windows * width) for _ in range(2))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        hidden, (windows, batch, times, width) = x, x.shape
        for convolution, norm in zip(self.convolutions, self.norms, strict=True):
            padded = functional.pad(hidden, (0, 0, (self.KERNEL - 1) * self.dilation, 0))
            taps = [padded.narrow(2, tap * self.dilation, times) for tap in range(self.KERNEL)]
            hidden = convolution(torch.cat(taps, dim=3)).permute(1, 2, 0, 3)
            hidden = norm(hidden.reshape(batch * times, -1)).view(batch, times, windows, width)
            hidden = self.dropout(functional.elu(hidden)).permute(2, 0, 1, 3)
        return functional.elu(x + hidden)


class SSTACNet(nn.Module):
    """The classifier, from signals, (batch, channels, times), to logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
    sfreq : float
        Sampling rate in Hz; the temporal filters span 64 samples at 250 Hz.
    pools : (int, int)
        The two pooling sizes, in samples.
    n_windows : int
        Sliding windows of stride 1, each with its own attention, TCN and head.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float = 250.0,
        pools: tuple[int, int] = (8, 7),
        n_windows: int = 5,
    ) -> None:
        super().__init__()
        require_length("sstacnet", n_times, (n_windows + 1) * pools[0] * pools[1], sfreq)
        width, n_tokens = ConvolutionBlock.WIDTH, n_times // pools[0] // pools[1]
        self.window_length = n_tokens - n_windows + 1
        self.convolution = ConvolutionBlock(n_channels, round(0.256 * sfreq), pools, dropout=0.3)
        self.position = embedding(n_tokens, width)
        self.sequence_attention = Attention(width, 2, 8, 0.5)
        self.window_attention = Attention(width, 2, 8, 0.5, n_windows)
        self.tcn = nn.Sequential(*(_WindowTCN(n_windows, width, dilation) for dilation in (1, 2)))
        self.head = WindowLinear(n_windows, width, n_classes)

    def _window_summaries(self, x: torch.Tensor) -> torch.Tensor:
        tokens = self.sequence_attention(self.convolution(x).transpose(1, 2) + self.position)
        windows = tokens.unfold(1, self.window_length, 1).permute(1, 0, 3, 2).contiguous()
        return self.tcn(self.window_attention(windows))[:, :, -1]

    def features(self, x: torch.Tensor) -> torch.Tensor:
        """Return what the heads see, shape (batch, windows * 32)."""
        return self._window_summaries(x).transpose(0, 1).flatten(1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Return the windows' mean logits, shape (batch, classes)."""
        return self.head(self._window_summaries(x)).mean(dim=0)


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

    def __init__(self, task: Task, **options: Any) -> None:
        super().__init__(task, **options)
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
        whole = measurement.signals.var(axis=2) * self.task.channel_prior**2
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
            guessed = add_confident_guesses(self.predict_proba(measurement), targets, weights)
            if (guessed[1] != weights).any():
                learn(*guessed)

    def _train_vae(self, inputs: np.ndarray) -> SelectionVAE:
        n_channels, n_times, _, sfreq = self.shape
        recipe = replace(paper_recipe(100, 1e-3), max_steps=20 if self.is_quick else None)
        batches = Batches(inputs, np.zeros((len(inputs), 1)), np.ones(len(inputs)), self.rng)
        with seeded(self.task.seed, self.device):
            vae = SelectionVAE(n_channels, n_times, sfreq).to(self.device)
            steps = recipe.steps(len(inputs))
            train(vae, lambda batch, _: vae(batch)[1].mean(), batches, recipe, steps, self.device)
        return vae

    def state(self) -> dict[str, np.ndarray]:
        return super().state() | {"dropped": self.dropped_}

    def restore(self, state: dict[str, np.ndarray]) -> None:
        super().restore(state)
        self.dropped_ = state["dropped"]
