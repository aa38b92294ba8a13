"""Walk the blocks of a sim_telarray file. eventio stops in silence where one is cut short, and after the first run."""

import gzip
import struct
import zlib
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import zstandard

from modelcli.io.run_checks import Fault

HISTOGRAMS, RUN_HEADER = 100, 2000  # types of block
_MARKER = b"\x37\x8a\x1f\xd4"
_HEAD = struct.Struct("<4sIiI")  # the marker, the type and flags, an identifier, and the length and flags
_EXTENDED = 1 << 17  # among the type's flags: four more bytes hold the length's high bits
_PIECE = 2**20  # bytes
_CURE = "copy it again, or wait until it is written"


def count_blocks(path: Path) -> Counter[int]:
    """How many top-level blocks of each type the file has, or a fault if one is incomplete."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        magic = stream.peek(4)[:4]
        if magic.startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.open(stream))
        elif magic != _MARKER:
            stream = stack.enter_context(zstandard.ZstdDecompressor().stream_reader(stream, read_across_frames=True))
        try:
            return _walk(stream)
        except (EOFError, gzip.BadGzipFile, zlib.error, zstandard.ZstdError) as error:
            raise Fault(f"its compressed data are truncated or damaged; {_CURE}") from error


def _walk(stream: Any) -> Counter[int]:
    counts: Counter[int] = Counter()

    def read(size: int) -> bytes:
        if len(data := bytes(stream.read(size))) < size:
            raise Fault(f"truncated within its block {counts.total() + 1}; {_CURE}")
        return data

    while first := stream.read(1):
        marker, kind, _, length = _HEAD.unpack(first + read(_HEAD.size - 1))
        if marker != _MARKER:
            raise Fault(f"damaged after its block {counts.total()}, where no other begins; {_CURE}")
        length &= 2**30 - 1
        if kind & _EXTENDED:
            length |= (int.from_bytes(read(4), "little") & 0xFFF) << 30
        for start in range(0, length, _PIECE):
            read(min(_PIECE, length - start))
        counts[kind & 0xFFFF] += 1
    if not counts:
        raise Fault(f"truncated before its first block; {_CURE}")
    return counts
