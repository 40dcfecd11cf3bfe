"""The windows of the operator and of the participant."""

DEFAULT_PORT = 8765
