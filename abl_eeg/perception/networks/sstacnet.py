"""SSTACNet (Ng and Guan): VAE self-selection, attention over sliding windows, and a TCN."""

import torch
from torch import nn
from torch.nn import functional

from abl_eeg.perception.networks.blocks import (
    Attention,
    AveragePool,
    ConvolutionBlock,
    Dropout,
    SpatioTemporalFilter,
    WindowConvolution,
    WindowLinear,
    divergence,
    embedding,
    filter_weights,
    require_length,
    sample,
    scaled_pools,
)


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

    def latent(self, x: torch.Tensor) -> torch.Tensor:
        """Return the means of the latent variables, shape (batch, latent)."""
        return self.encoder(x).chunk(2, dim=1)[0]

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
        self.dilation = dilation
        self.dropout = Dropout(0.3)
        self.convolutions = nn.ModuleList(
            WindowConvolution(windows, self.KERNEL * width, width) for _ in range(2)
        )
        self.norms = nn.ModuleList(nn.BatchNorm1d(windows * width) for _ in range(2))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        hidden = x
        windows, batch, times, width = x.shape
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

    L2_CONVOLUTIONS = 0.009
    L2_HEADS = 0.5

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
        width = ConvolutionBlock.WIDTH
        n_tokens = n_times // pools[0] // pools[1]
        self.window_length = n_tokens - n_windows + 1
        self.convolution = ConvolutionBlock(n_channels, round(0.256 * sfreq), pools, dropout=0.3)
        self.position = embedding(n_tokens, width)
        self.sequence_attention = Attention(width, 2, 8, 0.5)
        self.window_attention = Attention(width, 2, 8, 0.5, n_windows)
        self.tcn = nn.Sequential(*(_WindowTCN(n_windows, width, dilation) for dilation in (1, 2)))
        self.head = WindowLinear(n_windows, width, n_classes)

    def _window_summaries(self, x: torch.Tensor) -> torch.Tensor:
        tokens = self.sequence_attention(self.convolution(x).transpose(1, 2) + self.position)
        # Not unfold, which has no gradient on MPS in older versions of torch.
        starts = range(tokens.shape[1] - self.window_length + 1)
        windows = torch.stack([tokens[:, start : start + self.window_length] for start in starts])
        return self.tcn(self.window_attention(windows))[:, :, -1]

    def features(self, x: torch.Tensor) -> torch.Tensor:
        """Return what the heads see, shape (batch, windows * 32)."""
        return self._window_summaries(x).transpose(0, 1).flatten(1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Return the windows' mean logits, shape (batch, classes)."""
        return self.head(self._window_summaries(x)).mean(dim=0)

    def penalty(self) -> torch.Tensor:
        """Return the L2 penalties on the convolutions and the heads, to be added to the loss."""
        convolutions = sum(weight.square().sum() for weight, _ in filter_weights(self))
        return self.L2_HEADS * self.head.kernel.square().sum() + self.L2_CONVOLUTIONS * convolutions
