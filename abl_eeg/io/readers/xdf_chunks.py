"""Loading XDF streams, and checking against the file's own chunks that none is cut short."""

import gzip
import io
import logging
import struct
from collections import defaultdict
from pathlib import Path
from typing import IO, Any

import numpy as np

from abl_eeg.io.failures import cut_short, not_closed, reading

_SAMPLES = 3
_FOOTER = 6
# By stream, the first byte of each chunk and its number of samples.
_Chunks = dict[int, list[tuple[int, int]]]
# pyxdf logs what it skips, and Python would print that. It is counted here instead.
logging.getLogger("pyxdf").addHandler(logging.NullHandler())


def load_streams(path: Path, salvage: bool) -> list[dict[str, Any]]:
    """Return pyxdf's streams, without the empty ones. "written" is each sample's chunk."""
    import pyxdf

    with reading(path), _open(path) as file:
        chunks, end, missing = _survey(file)
        file.seek(0)
        # pyxdf would take the last bytes of half a chunk for samples.
        source = file if end is None else io.BytesIO(file.read(end))
        # Its smoothing would spread a short dropout over the whole recording.
        streams, _ = pyxdf.load_xdf(source, dejitter_timestamps=False)
    for stream in streams:
        footer = stream.get("footer", {}).get("info") or {}
        places, counts = np.array(chunks[stream["info"]["stream_id"]], int).reshape(-1, 2).T
        written = int(counts.sum())
        n_read = len(stream["time_stamps"])
        stream["written"] = np.repeat(places, counts) if written == n_read else np.zeros(n_read)
        stated = int(footer.get("sample_count", [None])[0] or written)
        if n_read < min(written, stated):
            missing = missing or "some of its samples cannot be read"
    if missing or not streams:
        whole = max((len(stream["time_stamps"]) for stream in streams), default=0)
        cut_short(path, missing or "it holds no stream", whole, salvage)
    elif not all("footer" in stream for stream in streams):
        not_closed(path, "a stream lacks its footer")
    return [stream for stream in streams if len(stream["time_stamps"])]


def _open(path: Path) -> Any:
    return gzip.open(path) if path.suffix.lower() in (".xdfz", ".gz") else path.open("rb")


def _survey(file: IO[bytes]) -> tuple[_Chunks, int | None, str | None]:
    """Return each stream's chunks, where the whole ones end if more follows, and any damage."""
    chunks: _Chunks = defaultdict(list)
    end = len(file.read(4))
    try:
        while width := file.read(1):
            if width not in b"\x01\x04\x08":  # pyxdf finds the next good chunk by itself
                return chunks, None, f"it is garbled at byte {end:,}"
            length = int.from_bytes(file.read(width[0]), "little")
            head = file.read(min(length, 15))
            file.seek(max(0, length - len(head) - 1), io.SEEK_CUR)
            if len(head) < 2 or (length > len(head) and not file.read(1)):
                # Footers come last, so no sample is lost with one.
                return chunks, end, None if head[:1] == bytes([_FOOTER]) else "it ends in a chunk"
            if head[0] == _SAMPLES:
                stream, size = struct.unpack_from("<IB", head, 2)
                chunks[stream].append((end, int.from_bytes(head[7 : 7 + size], "little")))
            end = file.tell()
    except (EOFError, struct.error):
        return chunks, end, "it ends in a chunk"
    return chunks, None, None
