"""Packs records into batches, and unpacks the replies."""

import struct
import time
from collections import deque
from collections.abc import Iterable

_TARGET_SECONDS = 0.3
_MOST_GROWTH = 6
_MORE = 0x8000


class Batcher:
    """Draws records as they are needed, in batches that take the board a moment each."""

    def __init__(self, records: Iterable[bytes], payload_size: int) -> None:
        self.error: Exception | None = None
        """What the source of the records raised. It ends the batches."""
        self._records = iter(records)
        self._payload_size = payload_size
        self._held = b""
        self._count = 1
        self._counts: deque[int] = deque()  # of the batches that are under way
        self._last_finished = time.monotonic()

    def next_batch(self) -> bytes:
        """Empty once the records have run out."""
        batch = bytearray()
        count = 0
        while count < self._count:
            entry, self._held = self._held or self._draw(), b""
            if not entry or (batch and len(batch) + len(entry) > self._payload_size):
                self._held = entry
                break
            batch += entry
            count += 1
        if count:
            self._counts.append(count)
        return bytes(batch)

    def note_finished(self) -> None:
        """Slow steps get small batches, so that replies keep coming and a stop is prompt."""
        now = time.monotonic()
        seconds, self._last_finished = now - self._last_finished, now
        growth = _TARGET_SECONDS / max(seconds, _TARGET_SECONDS / _MOST_GROWTH)
        self._count = max(round(self._counts.popleft() * growth), 1)

    def _draw(self) -> bytes:
        try:
            record = bytes(memoryview(next(self._records)))
            return struct.pack("<H", len(record)) + record
        except StopIteration:
            pass
        except Exception as error:
            self.error = error
        self._records = iter(())
        return b""


class ReplySplitter:
    """Joins the pieces of replies, wherever the frames cut them."""

    def __init__(self) -> None:
        self._buffer = b""
        self._reply = b""

    def feed(self, data: bytes) -> list[bytes]:
        buffer = self._buffer + data
        replies = []
        position = 0
        while position + 2 <= len(buffer):
            header = buffer[position] | buffer[position + 1] << 8
            end = position + 2 + (header & ~_MORE)
            if end > len(buffer):
                break
            self._reply += buffer[position + 2 : end]
            position = end
            if not header & _MORE:
                replies.append(self._reply)
                self._reply = b""
        self._buffer = buffer[position:]
        return replies
