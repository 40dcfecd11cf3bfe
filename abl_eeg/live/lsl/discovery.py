"""Listing the streams on the network, and choosing the signal among them."""

import time

import pylsl

from abl_eeg._utils.options import if_option, option
from abl_eeg.data.limits import MIN_SFREQ

# Long enough for every stream to answer, so that the first one is not taken for the only one.
SEARCH_SECONDS = 1.0


def describe(stream: pylsl.StreamInfo) -> str:
    """Return a stream's name, type, channels, rate and machine."""
    rate = f"{stream.nominal_srate():g} Hz" if stream.nominal_srate() else "irregular"
    values = "text" if stream.channel_format() == pylsl.cf_string else "numeric"
    noun = "channels" if stream.channel_count() > 1 else "channel"
    channels = f"{stream.channel_count()} {values} {noun}"
    return f"{stream.name()} ({stream.type()}, {channels}, {rate}, on {stream.hostname()})"


def origin(stream: pylsl.StreamInfo) -> tuple[str, ...]:
    """Return what stays the same when a stream's program is started again."""
    return stream.name(), stream.type(), stream.hostname()


def list_streams() -> list[str]:
    """Describe each stream on the network."""
    return sorted(map(describe, pylsl.resolve_streams(SEARCH_SECONDS)))


def find_signal(
    resolver: pylsl.ContinuousResolver, name: str | None, wait: float
) -> pylsl.StreamInfo:
    """Wait up to `wait` seconds for the stream of that name, or else the one of type EEG."""
    deadline = time.monotonic() + wait
    while True:
        time.sleep(SEARCH_SECONDS)
        streams = resolver.results()
        fits = [s for s in streams if (s.name() == name if name else s.type().lower() == "eeg")]
        if fits or time.monotonic() > deadline:
            break
    which = f"named {name}" if name else "of type EEG"
    if not fits:
        problem = f"no stream is {which}. Start the amplifier's LSL program"
    elif len(fits) > 1:
        problem = f"{len(fits)} streams are {which}. Keep one running"
    elif fits[0].channel_format() == pylsl.cf_string or fits[0].nominal_srate() < MIN_SFREQ:
        problem = f"{fits[0].name()} is no signal of {MIN_SFREQ} Hz or more. Have it state its rate"
    else:
        return fits[0]
    found = "; ".join(sorted(map(describe, streams))) or "none"
    advice = if_option("stream", f", or name the signal with {option('stream')}")
    raise OSError(f"{problem}{advice}. Streams found: {found}.")
