"""Writing a session to disk as it goes: the signal and markers as XDF, decisions as JSON lines."""

import os
import struct
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import mne
import numpy as np

from abl_eeg._utils.files import write_text
from abl_eeg.io.markers import Markers
from abl_eeg.io.readers.bids import sidecar_name
from abl_eeg.live.decisions import Decision
from abl_eeg.live.sources import Chunk

RECORDING_FILE, DECISIONS_FILE = "recording.xdf", "decisions.jsonl"
_WRITE_EVERY_SECONDS = 0.25
_FILE_HEADER, _STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _FOOTER = 1, 2, 3, 4, 6
_SIGNAL, _MARKERS = struct.pack("<I", 1), struct.pack("<I", 2)


class Recorder:
    """Appends whole XDF chunks from a thread of its own, so that a slow disk delays no decision."""

    def __init__(self, folder: Path, info: mne.Info, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._chunks: deque[Chunk] = deque()
        self._decisions: deque[Decision] = deque()
        self._counts = {_SIGNAL: 0, _MARKERS: 0}
        # XDF has no word for a channel that was left out, so a BIDS file says it.
        rows = [f"{name}\t{'bad' if name in info['bads'] else 'good'}\n" for name in info.ch_names]
        sidecar = folder / sidecar_name(Path(RECORDING_FILE), "channels")
        write_text(sidecar, "".join(["name\tstatus\n", *rows]))
        self._files = [(folder / name).open("wb") for name in (RECORDING_FILE, DECISIONS_FILE)]
        self._files[0].write(_headers(info))
        self._closing = threading.Event()
        self._writer = threading.Thread(target=self._keep_writing, daemon=True)
        self._writer.start()

    def add_chunk(self, chunk: Chunk) -> None:
        """Queue samples and markers."""
        if self._writer.is_alive():
            self._chunks.append(chunk)

    def add_decision(self, decision: Decision) -> None:
        """Queue a decision."""
        if self._writer.is_alive():
            self._decisions.append(decision)

    def close(self) -> None:
        """Write the rest, and the footers that mark the recording as whole."""
        self._closing.set()
        self._writer.join()

    def _keep_writing(self) -> None:
        try:
            with self._files[0], self._files[1]:
                while not self._closing.wait(_WRITE_EVERY_SECONDS):
                    self._write_queued()
                self._write_queued()
                for stream, count in self._counts.items():
                    self._files[0].write(_chunk(_FOOTER, stream + _xml(sample_count=count)))
        except OSError as error:
            self._notify(f"Recording has stopped ({error}). Decoding goes on.")

    def _write_queued(self) -> None:
        chunks = [self._chunks.popleft() for _ in range(len(self._chunks))]
        lines = [f"{self._decisions.popleft().to_json()}\n" for _ in range(len(self._decisions))]
        markers = [marker for chunk in chunks for marker in chunk.markers]
        xdf = b""
        for stream, count, rows in (
            (_SIGNAL, sum(len(chunk.times) for chunk in chunks), map(_signal_rows, chunks)),
            (_MARKERS, len(markers), _marker_rows(markers)),
        ):
            if count:
                xdf += _chunk(_SAMPLES, stream + _length(count) + b"".join(rows))
                self._counts[stream] += count
        for file, content in zip(self._files, (xdf, "".join(lines).encode()), strict=True):
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def _length(number: int) -> bytes:
    return struct.pack("<BI", 4, number)


def _chunk(tag: int, content: bytes) -> bytes:
    return _length(len(content) + 2) + struct.pack("<H", tag) + content


def _xml(*children: ElementTree.Element, **texts: object) -> bytes:
    return ElementTree.tostring(_element("info", *children, **texts))


def _element(tag: str, *children: ElementTree.Element, **texts: object) -> ElementTree.Element:
    element = ElementTree.Element(tag)
    for key, text in texts.items():
        ElementTree.SubElement(element, key).text = str(text)
    element.extend(children)
    return element


def _headers(info: mne.Info) -> bytes:
    pairs = zip(info.ch_names, info.get_channel_types(), strict=True)
    channels = [_element("channel", label=name, type=kind.upper()) for name, kind in pairs]
    # Doubles, as float32 would cost an amplifier with a large offset its finest steps.
    signal = _xml(
        _element("desc", _element("channels", *channels)),
        name="signal",
        type="EEG",
        channel_count=len(channels),
        nominal_srate=info["sfreq"],
        channel_format="double64",
    )
    markers = _xml(
        name="markers", type="Markers", channel_count=1, nominal_srate=0, channel_format="string"
    )
    content = b"XDF:" + _chunk(_FILE_HEADER, _xml(version="1.0"))
    for stream, header in ((_SIGNAL, signal), (_MARKERS, markers)):
        content += _chunk(_STREAM_HEADER, stream + header)
        content += _chunk(_CLOCK_OFFSET, stream + struct.pack("<dd", 0, 0))  # already corrected
    return content


def _signal_rows(chunk: Chunk) -> bytes:
    rows = np.empty(len(chunk.times), [("width", "u1"), ("row", "<f8", (1 + len(chunk.samples),))])
    rows["width"], rows["row"] = 8, np.c_[chunk.times, chunk.samples.T]
    return rows.tobytes()


def _marker_rows(markers: Markers) -> list[bytes]:
    encoded = [(time, text.encode()) for time, text in markers]
    return [struct.pack("<Bd", 8, time) + _length(len(text)) + text for time, text in encoded]
