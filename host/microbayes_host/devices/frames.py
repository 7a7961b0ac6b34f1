"""The frames of shared_spec/protocol.md, as bytes."""

import struct
from binascii import b2a_base64, crc32
from enum import IntEnum
from typing import NamedTuple

MAGIC = b"\xfe\xb5"
HEARTBEAT = b"\xfc"
STARTED = b"\xfe\xfestarted"
STOPPED = b"\xfe\xfestopped"
QUIT = b"\0\0"  # on an exact line

_HEADER = struct.Struct("<2sBBBBH")
_CRC_SIZE = 4
_CRC_RESIDUE = 0x2144DF1C  # the CRC of anything that ends in its own CRC
_LARGEST_PAYLOAD = 4096


class ToBoard(IntEnum):
    ACK = 0
    PART = 1
    EXECUTE = 2
    RECORDS = 3
    CONTROL = 4
    BLOCK = 5


class ToHost(IntEnum):
    STATUS = 0
    IDLE = 1
    DATA = 2
    DONE = 3
    FAILED = 4
    READ = 5


class Frame(NamedTuple):
    """A frame from the board."""

    kind: int
    sequence: int
    echo: int
    expected: int
    payload: bytes


def encode(header: tuple[int, int, int, int], payload: bytes, seed: int, exact: bool) -> bytes:
    """One frame for the board. The header is its kind, sequence, tag and acknowledgement."""
    body = bytes(number & 255 for number in header) + payload
    frame = body + struct.pack("<I", crc32(body, seed))
    return struct.pack("<H", len(frame)) + frame if exact else b":" + b2a_base64(frame)


def line_size(payload_size: int) -> int:
    """The bytes that a frame for the board takes on a serial line."""
    return 2 + 4 * -(-(4 + payload_size + _CRC_SIZE) // 3)


class Decoder:
    """Parts the board's output into sound frames and the text around them."""

    def __init__(self, seed: int, exact: bool) -> None:
        self._seed = seed
        self._exact = exact
        self._buffer = b""

    def feed(self, data: bytes) -> list[Frame | bytes]:
        buffer = self._buffer + data
        items: list[Frame | bytes] = []
        taken = 0
        unfinished = None
        start = buffer.find(MAGIC)
        while start >= 0:
            end = self._end_of_frame(buffer, start)
            if end > len(buffer):
                # Its length may be damaged, so a sound frame further on overrules it.
                unfinished = start if unfinished is None else unfinished
            elif crc32(buffer[start:end], self._seed) == _CRC_RESIDUE:
                if start > taken:
                    items.append(buffer[taken:start])
                _, *header, _ = _HEADER.unpack_from(buffer, start)
                payload = buffer[start + _HEADER.size : end - _CRC_SIZE]
                items.append(Frame._make([*header, payload]))
                taken, unfinished = end, None
            start = buffer.find(MAGIC, max(taken, start + 1))
        if unfinished is None:
            unfinished = max(taken, len(buffer) - buffer.endswith(MAGIC[:1]))
        if unfinished > taken:
            items.append(buffer[taken:unfinished])
        self._buffer = buffer[unfinished:]
        return items

    def _end_of_frame(self, buffer: bytes, start: int) -> int:
        """Where the frame at `start` claims to end; `start` itself for an impossible claim."""
        if start + _HEADER.size > len(buffer):
            return start + _HEADER.size
        size = _HEADER.unpack_from(buffer, start)[-1]
        if size > (_LARGEST_PAYLOAD if self._exact else 255):
            return start
        return start + _HEADER.size + size + _CRC_SIZE
