"""Lab Streaming Layer, through the optional pylsl."""

try:
    import pylsl  # noqa: F401
except (ImportError, RuntimeError) as error:  # the latter if it finds no liblsl
    raise ImportError(
        f"Lab Streaming Layer needs pylsl: pip install '.[lsl]' in the checkout ({error})"
    ) from None
