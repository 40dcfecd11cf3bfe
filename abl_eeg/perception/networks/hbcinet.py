"""2M-hBCINet (Cao et al. 2024): EEG and EMG autoencoders, channel attention, a four-part loss."""

import torch
from torch import nn
from torch.nn import functional

from abl_eeg._utils.errors import unknown
from abl_eeg.perception.networks.blocks import (
    Classifier,
    Dropout,
    SpatioTemporalFilter,
    divergence,
    require_length,
    sample,
    soft_cross_entropy,
)

LOSS_WEIGHTS = {"classification": 0.7, "eeg": 0.1, "emg": 0.1, "metric": 0.1}
_MAPS = 16
_POOLED_SPANS = 4
_MARGIN = 1.0


class _SignalVAE(nn.Module):
    """Four convolutions of stride 1 to latent maps, (batch, 16, times), and four back."""

    def __init__(self, n_channels: int, length: int, unmixed: bool) -> None:
        super().__init__()
        filters = SpatioTemporalFilter(n_channels, _MAPS, 1, length)
        if unmixed:
            # Each muscle is its own source, so each map starts out as one whole channel.
            with torch.no_grad():
                own = torch.arange(_MAPS)[:, None] % n_channels == torch.arange(n_channels) % _MAPS
                filters.spatial_weight.mul_(0.05).add_(own)
                filters.temporal_weight[:, length // 2] += 1
        self.encoder = nn.Sequential(
            filters,  # two convolutions
            nn.BatchNorm1d(_MAPS),
            nn.Conv1d(_MAPS, _MAPS, 3, padding=1, groups=_MAPS),
            nn.ELU(),
            nn.Conv1d(_MAPS, 2 * _MAPS, 1, groups=_MAPS),
        )
        self.decoder = nn.Sequential(
            nn.Conv1d(_MAPS, _MAPS, 1),
            nn.ELU(),
            SpatioTemporalFilter(_MAPS, _MAPS, 1, length),
            nn.Conv1d(_MAPS, n_channels, 1),
        )
        # A bias would drown the small signals of an untrained encoder.
        for layer in self.encoder:
            if isinstance(layer, nn.Conv1d) and layer.bias is not None:
                nn.init.zeros_(layer.bias)

    def encode(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the mean and the log variance of the latent maps."""
        both = self.encoder(x)
        return both[:, 0::2], both[:, 1::2].clamp(-8, 8)

    def loss(self, x: torch.Tensor, mean: torch.Tensor, log_variance: torch.Tensor) -> torch.Tensor:
        """Return reconstruction error plus divergence, each per element."""
        rebuilt = self.decoder(sample(mean, log_variance, self.training))
        return functional.mse_loss(rebuilt, x) + divergence(mean, log_variance).mean()


def triplet_centre_loss(
    features: torch.Tensor, centres: torch.Tensor, targets: torch.Tensor, margin: float = _MARGIN
) -> torch.Tensor:
    """Return the mean of max(d(own centre) + margin - d(nearest other centre), 0).

    d is half the squared Euclidean distance. With soft targets, shape (batch, classes), each class
    is "own" in proportion to its share.
    """
    distances = (features[:, None] - centres).square().sum(dim=2) / 2
    own = torch.eye(len(centres), dtype=torch.bool, device=centres.device)
    nearest_other = distances[:, None].masked_fill(own, torch.inf).amin(dim=2)
    hinges = functional.relu(distances + margin - nearest_other)
    return (targets * hinges).sum() / targets.sum().clamp(min=1)


class HBCINet(Classifier):
    """From signals, (batch, EEG then EMG channels, times), to logits.

    Parameters
    ----------
    n_eeg, n_emg : int
        Channels of each kind; either may be 0.
    n_times, n_classes : int
    sfreq : float
        Sampling rate in Hz.
    channel_attention : bool
        Weight the latent maps by squeeze and excitation.
    tasks : sequence of str
        The auxiliary tasks to train: "eeg" and "emg" reconstruction, and "metric" learning.
    """

    def __init__(
        self,
        n_eeg: int,
        n_emg: int,
        n_times: int,
        n_classes: int,
        sfreq: float = 250.0,
        channel_attention: bool = True,
        tasks: tuple[str, ...] = ("eeg", "emg", "metric"),
    ) -> None:
        super().__init__()
        require_length("hbcinet", n_times, round(sfreq / 2), sfreq)
        for task in tasks:
            if task not in LOSS_WEIGHTS:
                raise ValueError(unknown("task", task, list(LOSS_WEIGHTS)[1:]))
        if not n_eeg + n_emg:
            raise ValueError(
                "hbcinet has no channel to read. Switch on eeg or emg, whichever exists."
            )
        self.tasks = tasks
        self.rows = {"eeg": slice(0, n_eeg), "emg": slice(n_eeg, None)}
        kinds = {"eeg": (n_eeg, round(sfreq / 4), False), "emg": (n_emg, round(sfreq / 32), True)}
        self.vaes = nn.ModuleDict({k: _SignalVAE(*sizes) for k, sizes in kinds.items() if sizes[0]})
        maps = _MAPS * len(self.vaes)
        self.norm = nn.BatchNorm1d(maps)
        self.excitation = None
        if channel_attention:
            self.excitation = nn.Sequential(
                nn.Linear(maps, maps // 4), nn.ReLU(), nn.Linear(maps // 4, maps), nn.Sigmoid()
            )
        self.head = nn.Sequential(Dropout(0.3), nn.Linear(maps * _POOLED_SPANS, n_classes))
        self.centres = nn.Parameter(0.1 * torch.randn(n_classes, maps * _POOLED_SPANS))

    def _encode(self, x: torch.Tensor) -> dict[str, tuple[torch.Tensor, torch.Tensor]]:
        return {kind: vae.encode(x[:, self.rows[kind]]) for kind, vae in self.vaes.items()}  # type: ignore[operator]

    def _fuse(self, latents: dict[str, tuple[torch.Tensor, torch.Tensor]]) -> torch.Tensor:
        maps = torch.cat([mean for mean, _ in latents.values()], dim=1)
        # The maps oscillate around 0, so their power is pooled and not their mean.
        usable = maps.shape[2] // _POOLED_SPANS * _POOLED_SPANS
        power = maps[..., :usable].square().unflatten(2, (_POOLED_SPANS, -1)).mean(dim=3)
        pooled = self.norm((power + 1e-6).log())
        if self.excitation is not None:
            pooled = pooled * self.excitation(pooled.mean(dim=2))[..., None]
        return pooled.flatten(1)

    def features(self, x: torch.Tensor) -> torch.Tensor:
        return self._fuse(self._encode(x))

    def loss_terms(self, x: torch.Tensor, targets: torch.Tensor) -> dict[str, torch.Tensor]:
        """Return the unweighted terms. A row of zeros in `targets` feeds only reconstruction."""
        latents = self._encode(x)
        features = self._fuse(latents)
        terms = {"classification": soft_cross_entropy(self.head(features), targets)}
        if "metric" in self.tasks:
            terms["metric"] = triplet_centre_loss(features, self.centres, targets)
        for kind, vae in self.vaes.items():
            if kind in self.tasks:
                terms[kind] = vae.loss(x[:, self.rows[kind]], *latents[kind])  # type: ignore[operator]
        return terms

    def loss(self, x: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        """Return the paper's weighted sum of `loss_terms`."""
        terms = self.loss_terms(x, targets)
        return torch.stack([LOSS_WEIGHTS[name] * term for name, term in terms.items()]).sum()
