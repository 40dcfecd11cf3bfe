"""CSANet (Huang et al. 2023): convolutions, sliding windows, local then global attention."""

import torch
from torch import nn

from abl_eeg.perception.networks.blocks import (
    Attention,
    Classifier,
    ConvolutionBlock,
    Dropout,
    embedding,
    require_length,
)


class SlidingWindows(nn.Module):
    """Both kinds of window, from (batch, tokens, width) to (windows, batch, length, width)."""

    index: torch.Tensor
    kinds: torch.Tensor

    def __init__(self, n_tokens: int, width: int, type_token: bool) -> None:
        super().__init__()
        steps = torch.arange(n_tokens // 2)
        continuous = [2 * number + steps for number in range(n_tokens // 4)]
        index = torch.stack([*continuous, 2 * steps, 2 * steps + 1])
        self.register_buffer("index", index, persistent=False)
        self.register_buffer(
            "kinds", torch.tensor([0] * len(continuous) + [1, 1]), persistent=False
        )
        self.types = embedding(2, 1, 1, width) if type_token else None
        self.count = len(index)
        self.length = len(steps) + 1 if type_token else len(steps)

    def forward(self, tokens: torch.Tensor) -> torch.Tensor:
        windows = tokens[:, self.index].transpose(0, 1)
        if self.types is None:
            return windows
        return torch.cat([self.types[self.kinds].expand(-1, len(tokens), -1, -1), windows], dim=2)


class CSANet(Classifier):
    """From signals, (batch, channels, times), to logits.

    Parameters
    ----------
    n_channels, n_times, n_classes : int
    sfreq : float
        Sampling rate in Hz; the temporal filters span a quarter of a second.
    pools : (int, int)
        The two pooling sizes, in samples.
    sliding_window, type_token, local_attention, global_attention : bool
        The switches of the paper's Table 4. Without windows there are no type tokens and no
        local attention.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float = 250.0,
        pools: tuple[int, int] = (8, 7),
        sliding_window: bool = True,
        type_token: bool = True,
        local_attention: bool = True,
        global_attention: bool = True,
    ) -> None:
        super().__init__()
        require_length("csanet", n_times, 4 * pools[0] * pools[1], sfreq)
        width = ConvolutionBlock.WIDTH
        n_tokens = n_times // pools[0] // pools[1]
        self.convolution = ConvolutionBlock(n_channels, int(sfreq // 4), pools, dropout=0.3)
        self.windows: nn.Module = nn.Unflatten(0, (1, -1))
        self.local_attention: nn.Module = nn.Identity()
        self.global_attention: nn.Module = nn.Identity()
        if sliding_window:
            windows = SlidingWindows(n_tokens, width, type_token)
            self.windows = nn.Sequential(windows, Dropout(0.3))
            n_tokens = windows.count * windows.length
            if local_attention:
                self.local_attention = Attention(width, 2, 8, 0.5, windows.count)
        if global_attention:
            self.global_attention = Attention(width, 2, 8, 0.5)
        self.perceptron = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.ELU())
        self.head = nn.Linear(n_tokens * width, n_classes)
        # Windows overlap, so the head sees each token several times and would take too large steps.
        self.head_scale = n_tokens**-0.5

    def features(self, x: torch.Tensor) -> torch.Tensor:
        windows = self.local_attention(self.windows(self.convolution(x).transpose(1, 2)))
        tokens = self.global_attention(windows.transpose(0, 1).flatten(1, 2))
        return (tokens + self.perceptron(tokens)).flatten(1) * self.head_scale
