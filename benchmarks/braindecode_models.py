"""braindecode's models, without the optional packages that its other models import."""

import sys
from importlib.util import find_spec
from unittest.mock import MagicMock

# torchaudio does not load beside the CPU build of torch, and these two models do not use it.
for name in ("torchaudio", "torchaudio.functional", "torchaudio.transforms"):
    sys.modules[name] = MagicMock()
for name in ("wfdb", "rotary_embedding_torch", "linear_attention_transformer", "torchinfo"):
    sys.modules[name] = MagicMock()
if find_spec("braindecode") is None:
    raise SystemExit("Install the peers: pip install --no-deps -r benchmarks/requirements.txt")

from braindecode.models import ATCNet, EEGNet  # noqa: E402

__all__ = ["ATCNet", "EEGNet"]
