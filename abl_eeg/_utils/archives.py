"""Reading a zip archive from a stranger, within a budget of memory."""

import io
import json
import math
import zipfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

MAX_UNPACKED_BYTES = 2**31
MAX_JSON_BYTES = 2**26
MAX_JSON_VALUES = 4_000_000
MAX_JSON_DEPTH = 200

# Weights hardly compress, so a small file has no cause to unpack to the limit.
_FREE_BYTES = 2**28
_BYTES_PER_PACKED_BYTE = 50
# The other methods unpack without bound before any size is checked.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_MAX_EMPTY_EXTENT = 10_000_000


class Archive:
    """Raises ValueError before a member would take more memory than the archive can account for."""

    def __init__(self, stream: IO[bytes]) -> None:
        packed = stream.seek(0, io.SEEK_END)
        self._budget = min(MAX_UNPACKED_BYTES, _FREE_BYTES + _BYTES_PER_PACKED_BYTE * packed)
        self._zip = zipfile.ZipFile(stream)
        self._claimed: set[str] = set()
        members = self._zip.infolist()
        if any(member.compress_type not in _METHODS for member in members):
            raise ValueError("it is packed by another method than deflate")
        if sum(member.file_size for member in members) > self._budget:
            raise ValueError(f"it unpacks to more than {self._budget >> 20} MiB")

    def charge(self, name: str) -> int:
        """Count one reading of a member against the budget, and return its size."""
        size = self._zip.getinfo(name).file_size
        self._budget -= size
        if self._budget < 0:
            raise ValueError(f"it names {name} too many times")
        return size

    def json(self, name: str) -> Any:
        """Parse a member, unless its values would be too many or nest too deep."""
        size = self.charge(name)
        if size > MAX_JSON_BYTES:
            raise ValueError(f"{name} has more than {MAX_JSON_BYTES >> 20} MiB")
        with self._zip.open(name) as member:
            text = member.read(size)
        if sum(map(text.count, b"[{,")) > MAX_JSON_VALUES:
            raise ValueError(f"{name} has more than {MAX_JSON_VALUES:,} values")
        parsed = json.loads(text)
        if any(depth > MAX_JSON_DEPTH for depth, _ in containers(parsed)):
            raise ValueError(f"{name} is nested more than {MAX_JSON_DEPTH} deep")
        return parsed

    def array(self, name: str) -> np.ndarray:
        """Read a .npy member, once, if it holds the numbers or text that its header announces."""
        if name in self._claimed:
            raise ValueError(f"it names {name} twice")
        self._claimed.add(name)
        size = self.charge(name)
        npy = np.lib.format
        with self._zip.open(name) as member:
            if npy.read_magic(member) != (1, 0):
                raise ValueError(f"{name} has an unknown kind of header")
            shape, _, dtype = npy.read_array_header_1_0(member)
            count = math.prod(shape)
            extent = math.prod(filter(None, shape))
            if dtype.kind not in "biufcU" or not dtype.itemsize:
                raise ValueError(f"{name} holds neither numbers nor text")
            if member.tell() + count * dtype.itemsize != size or extent > count + _MAX_EMPTY_EXTENT:
                raise ValueError(f"{name} does not have the shape that it states")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False)


def containers(tree: Any) -> Iterator[tuple[int, Any]]:
    """Yield the depth of each list and dict in parsed JSON, and the container, outermost first."""
    level = [tree]
    depth = 0
    while level := [node for node in level if isinstance(node, list | dict)]:
        depth += 1
        yield from ((depth, node) for node in level)
        level = [v for node in level for v in (node.values() if isinstance(node, dict) else node)]
