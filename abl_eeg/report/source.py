"""What figures are drawn from. The decoder and a benchmark's results lie in higher layers."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from abl_eeg.model.state import DecoderState
from abl_eeg.rules.knowledge import KnowledgeBase


class Decoder(Protocol):
    """A fitted `AbductiveDecoder`."""

    perception: Any
    sfreq: float | None
    ch_names: Sequence[str] | None
    classes_: np.ndarray
    kb_: KnowledgeBase

    @property
    def state_(self) -> DecoderState: ...

    @property
    def revisions_(self) -> pd.DataFrame: ...

    @property
    def history_(self) -> pd.DataFrame: ...

    @property
    def weights_(self) -> pd.DataFrame: ...

    @property
    def rule_weights_(self) -> pd.Series: ...

    @property
    def channel_contributions_(self) -> pd.Series: ...

    def methods(self) -> str: ...


class BenchmarkResults(Protocol):
    """What `benchmark` returns."""

    predictions: pd.DataFrame

    def summary(self, metric: str) -> pd.DataFrame: ...

    def per_subject(self, metric: str) -> pd.DataFrame: ...

    def confusion(self) -> pd.DataFrame: ...
