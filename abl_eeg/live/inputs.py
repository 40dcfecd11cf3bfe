"""Where a session takes its signal from. These only describe it: `run_session` opens it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from abl_eeg._utils.files import StrPath
from abl_eeg._utils.options import option


@dataclass(frozen=True)
class Replay:
    """A recording, played with its own cues as if an amplifier were sending it.

    Parameters
    ----------
    recording : path or mne.Epochs
        Any file that `load_epochs` reads. Stored trials are played end to end.
    speed : float
        Times real time; ``math.inf`` for as fast as possible. Above 1, the replay waits for what
        is being learned.
    load_options : dict, optional
        Arguments of `load_epochs` for reading the file, such as `sfreq`.
    """

    recording: Any
    _: KW_ONLY
    speed: float = 1.0
    load_options: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        if not self.speed > 0:
            raise ValueError(f"{option('speed')} must be above 0; got {self.speed}.")


@dataclass(frozen=True)
class LslStream:
    """A signal that comes through Lab Streaming Layer. It needs pylsl.

    Parameters
    ----------
    stream : str, optional
        The signal's name; by default the only stream of type EEG.
    markers : list of str, optional
        The names of the marker streams; by default all that have markers.
    wait : float
        Seconds to wait for the signal.
    """

    stream: str | None = None
    _: KW_ONLY
    markers: Sequence[str] | None = None
    wait: float = 30.0


@dataclass(frozen=True)
class Board:
    """An amplifier that is read directly. It needs BrainFlow.

    Parameters
    ----------
    board : str
        Such as "cyton", "cyton-daisy", "unicorn" or "synthetic".
    serial_port, mac_address, serial_number, ip_address : str, optional
        How to reach it, as far as the board requires.
    ip_port : int, optional
    board_file : path, optional
        A file that BrainFlow wrote, for the board "playback".
    master_board : str, optional
        The board that recorded that file.
    markers : list of str, optional
        LSL streams to take markers from, beside the board's own.
    """

    board: str
    _: KW_ONLY
    serial_port: str | None = None
    mac_address: str | None = None
    serial_number: str | None = None
    ip_address: str | None = None
    ip_port: int | None = None
    board_file: StrPath | None = None
    master_board: str | None = None
    markers: Sequence[str] | None = None
