"""Size limits, far above real use, so that a wrong file is refused before it fills the memory."""

from pathlib import Path

# Centring fewer trials than this removes the very differences that tell them apart.
MIN_REFERENCE_TRIALS = 4
MIN_SFREQ = 40
MAX_CHANNELS = 512
MAX_TRIALS = 100_000
MAX_TRIAL_SECONDS = 120
MAX_SAMPLES = 1_000_000_000
# Pauses are held in memory, over all channels, like the samples around them.
MAX_GAP_SAMPLES = 200_000_000
MAX_RECORDING_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 2**30
MAX_SHEET_BYTES = 64 * 2**20


def check_file(path: Path, most: int) -> None:
    """Refuse a file that is absent, empty or larger than `most` bytes."""
    if not path.is_file():
        problem = "is a folder: name the files in it" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}.")
    size = path.stat().st_size
    if size == 0:
        raise ValueError(f"{path} is empty. Copy or export it again.")
    if size > most:
        raise ValueError(
            f"{path} has {size / 2**20:,.0f} MiB, above the limit of {most / 2**20:,.0f} MiB for "
            "this kind of file. Split it."
        )


def check_shape(n_trials: int, n_channels: int, n_times: int, sfreq: float) -> None:
    """Refuse a set of trials that is larger than the limits."""
    for amount, most, what, remedy in (
        (n_channels, MAX_CHANNELS, "channels", "Check the order of the axes, or pick channels"),
        (n_trials, MAX_TRIALS, "trials", "Check the markers, or use fewer recordings"),
        (n_times / sfreq, MAX_TRIAL_SECONDS, "seconds per trial", "Check sfreq and tmax"),
        (n_trials * n_channels * n_times, MAX_SAMPLES, "samples", "Resample, or use fewer trials"),
    ):
        if amount > most:
            raise ValueError(f"{amount:,.0f} {what} is above the limit of {most:,}. {remedy}.")
