"""SSE-ABL's network as sections 2.3 and 2.4 of Zhong et al. describe it. The sizes are ours."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from abl_eeg.data.limits import TOP_OF_RATE
from abl_eeg.features.wavelets import window_wavelets
from abl_eeg.perception.networks.blocks import (
    Classifier,
    DividedAttention,
    Dropout,
    attention_on_inputs,
    embedding,
)

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 14), "beta": (14, 31), "gamma": (31, 50)}
_WAVELETS_PER_BAND = 4
_TIMES_PER_WINDOW = 8
_MAPS = 8
_FILTERS_PER_CHANNEL = 4
_HEADS = 2
# The wavelet power of an aligned signal's rhythms.
_USUAL_POWER = 0.005


class Scalograms(nn.Module):
    """The log wavelet power of each band in each window: the inner part of equation 3.

    From (batch, channels, samples) to (batch, windows, channels, frequencies, times). Filters and
    wavelets are one fixed matrix, so they run on any device.
    """

    kernel: torch.Tensor

    def __init__(self, sfreq: float, n_windows: int, window: int) -> None:
        super().__init__()
        self.n_windows = n_windows
        self.window = window
        self.frequencies: list[float] = []
        kernels = []
        for band in BANDS.values():
            centres = np.geomspace(*band, 2 * _WAVELETS_PER_BAND + 1)[1::2]
            self.frequencies += centres.tolist()
            wavelets = window_wavelets(band, centres, sfreq, window, _TIMES_PER_WINDOW)
            wavelets[:, centres >= TOP_OF_RATE * sfreq] = 0
            kernels.append(wavelets)
        kernel = np.concatenate(kernels, axis=1).reshape(3 * window, -1)
        parts = torch.as_tensor(np.c_[kernel.real, kernel.imag], dtype=torch.float32)
        self.register_buffer("kernel", parts, persistent=False)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        size = self.window
        padded = functional.pad(x, (size, (self.n_windows + 1) * size - x.shape[-1]))
        with_neighbours = padded.unfold(-1, 3 * size, size).transpose(1, 2).contiguous()
        real, imaginary = (with_neighbours @ self.kernel).chunk(2, dim=-1)
        power = (real.square() + imaginary.square()).unflatten(-1, (-1, _TIMES_PER_WINDOW))
        return torch.log1p(power / _USUAL_POWER)


class SSEABLNet(Classifier):
    """From signals of about unit variance, (batch, channels, samples), to logits.

    Each window gives two tokens for each channel: one of its scalogram, and one of a spatial
    mixture of the samples.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
    sfreq : float
        Sampling rate in Hz.
    width, depth : int
        Size of a token, and number of blocks of temporal and spatial attention.
    dropout : float
    window_seconds : float
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float,
        width: int = 32,
        depth: int = 3,
        dropout: float = 0.2,
        window_seconds: float = 0.5,
    ) -> None:
        super().__init__()
        n_windows = max(1, round(n_times / sfreq / window_seconds))
        window = round(window_seconds * sfreq)
        self.scalograms = Scalograms(sfreq, n_windows, window)
        n_frequencies = len(self.scalograms.frequencies)
        # The large eps keeps a band flat that a recording's filter has emptied.
        self.standardise = nn.BatchNorm2d(n_channels * n_frequencies, eps=0.01, affine=False)
        self.time_frequency = nn.Sequential(
            nn.Conv2d(len(BANDS), _MAPS, 3, padding=1, bias=False),
            nn.BatchNorm2d(_MAPS),
            nn.ELU(),
            nn.MaxPool2d((_WAVELETS_PER_BAND // 2, _TIMES_PER_WINDOW // 2)),
        )
        # Equation 4. Its filters span a quarter of a window, and move in steps of about 16 ms.
        length = max(1, window // 4)
        stride = max(1, round(sfreq / 64))
        n_steps = (window - length) // stride + 1
        n_filters = _FILTERS_PER_CHANNEL * n_channels
        self.mixing = nn.Linear(n_channels, n_channels)
        nn.init.eye_(self.mixing.weight)
        self.spatial = nn.Sequential(
            nn.Conv1d(n_channels, n_filters, length, stride, groups=n_channels),
            nn.BatchNorm1d(n_filters),
            nn.ELU(),
            nn.MaxPool1d(n_steps - n_steps // 2, max(1, n_steps // 2)),
        )
        # Both branches are pooled to halves: of the window, and of each band.
        self.time_frequency_token = nn.Linear(2 * 2 * _MAPS, width)
        self.spatial_token = nn.Linear(2 * _FILTERS_PER_CHANNEL, width)
        self.segment = embedding(n_windows, 1, width)
        self.position = embedding(2 * n_channels, width)
        blocks = (DividedAttention(width, _HEADS, dropout) for _ in range(depth))
        self.blocks = nn.Sequential(*blocks)
        self.head = nn.Sequential(Dropout(dropout), nn.Linear(2 * n_channels * width, n_classes))

    def spectra(self, x: torch.Tensor) -> torch.Tensor:
        """Return standardised scalograms, shape (batch, channels, frequencies, windows, times)."""
        power = self.scalograms(x).permute(0, 2, 3, 1, 4)
        return self.standardise(power.flatten(1, 2)).reshape(power.shape)

    def features(self, x: torch.Tensor, spectra: torch.Tensor | None = None) -> torch.Tensor:
        """Return what the head sees. `spectra` are those of `x`, if they are at hand."""
        tokens = self._tokens(x, self.spectra(x) if spectra is None else spectra)
        return self.blocks(tokens).mean(dim=1).flatten(1)

    def attention(self, x: torch.Tensor) -> torch.Tensor:
        """Return the share of attention on each input, shape (batch, channels, windows)."""
        mixing = self.mixing.weight
        make_up = torch.cat([torch.eye(len(mixing), device=mixing.device), mixing])
        return attention_on_inputs(self.blocks, self._tokens(x, self.spectra(x)), make_up)

    def _tokens(self, x: torch.Tensor, spectra: torch.Tensor) -> torch.Tensor:
        """Return equation 5, shape (batch, windows, 2 * channels, width)."""
        images = spectra.permute(0, 3, 1, 2, 4)
        batch, n_windows, n_channels = images.shape[:3]
        by_band = images.flatten(0, 2).unflatten(1, (len(BANDS), -1))
        maps = self.time_frequency(by_band.contiguous(memory_format=torch.channels_last))
        samples = functional.pad(x, (0, n_windows * self.scalograms.window - x.shape[-1]))
        mixed = self.mixing(samples.mT.unflatten(1, (n_windows, -1)).flatten(0, 1))
        filtered = self.spatial(mixed.mT)
        tokens = [
            self.time_frequency_token(maps.reshape(batch, n_windows, n_channels, -1)),
            self.spatial_token(filtered.reshape(batch, n_windows, n_channels, -1)),
        ]
        return torch.cat(tokens, dim=2) + self.segment + self.position
