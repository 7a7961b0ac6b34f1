"""Carries messages to and from the agent in order and once each, over a line that may damage them.

shared_spec/protocol.md gives the rules. Counters here grow without bound; the wire has their low
eight bits.
"""

import os
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

from microbayes_host.devices import frames
from microbayes_host.devices.failures import explain_silence, explain_stop, shows_restart
from microbayes_host.devices.frames import Frame, ToBoard, ToHost
from microbayes_host.devices.line import Line
from microbayes_host.errors import InputError

# Data stops short of the board's room, so that acknowledgements and then probes always fit.
_KEPT_FOR_ACKS = 24
_KEPT_FOR_PROBES = 10

_SERIAL_PAYLOAD = 73  # two such frames fill the usual data window
_EXACT_PAYLOAD = 2048
_KEPT_TEXT = 20_000  # enough for an ESP32's crash report
_ACK_EVERY = 6
_MOST_RESENDS = 7
_FIRST_PROBE_SECONDS = 0.04
_LONGEST_TRIP_SECONDS = 0.5
_BEAT_GAP_SECONDS = 1.0
_PATIENCE_SECONDS = 5.0


def patience() -> float:
    """The seconds of silence after which a board counts as gone."""
    text = os.environ.get("MICROBAYES_PATIENCE") or str(_PATIENCE_SECONDS)
    with suppress(ValueError):
        if 0 < float(text) < 1e6:
            return float(text)
    raise InputError(f"MICROBAYES_PATIENCE is {text!r}. Set it to a number of seconds.")


def _serial_payload(window: int) -> int:
    return max(size for size in range(_SERIAL_PAYLOAD + 1) if frames.line_size(size) <= window)


class _Sent(NamedTuple):
    tag: int
    size: int
    sequence: int | None


class Link:
    def __init__(self, line: Line, seed: int) -> None:
        self._ack_window = line.input_room - _KEPT_FOR_PROBES
        self._data_window = self._ack_window - _KEPT_FOR_ACKS
        self.payload_size = _EXACT_PAYLOAD if line.exact else _serial_payload(self._data_window)
        # Whether a board at work keeps silent, as one without a heartbeat does.
        self.works_silently = line.exact
        self._line = line
        self._seed = seed
        self._decoder = frames.Decoder(seed, line.exact)
        self._text = b""

        self._outbox: deque[tuple[int, bytes]] = deque()  # frames that the board has yet to accept
        self._accepted = 0
        self._next_to_send = 0
        self._tag = 0
        self._unread: deque[_Sent] = deque()  # what may still be in the board's input buffer
        self._probes = 0  # since the last frame was sent
        self._last_sent = 0.0

        self._early: dict[int, Frame] = {}
        self._received = 0
        self._announced = 0  # the frames that the board is known to have sent
        self._acknowledged = 0
        self._resend_tag: int | None = None
        self._wants_status = False

        self._probe_delay = _FIRST_PROBE_SECONDS
        self._until_probe = _FIRST_PROBE_SECONDS
        self._silence = 0.0
        self.patience = patience()

    def send(self, kind: ToBoard, message: bytes) -> None:
        """Queue a message. It leaves during calls to `receive`."""
        starts = range(0, len(message) or 1, self.payload_size)
        for start in starts:
            part = message[start : start + self.payload_size]
            self._outbox.append((kind if start == starts[-1] else ToBoard.PART, part))

    def receive(self) -> list[Frame | bytes]:
        """Work the line for a moment. Returns frames in order, and on an exact line plain text."""
        self._transmit()
        wait = 0.25 if self._line.exact else min(max(self._until_probe, 0.005), 0.25)
        began = time.monotonic()
        data = self._line.read(wait)
        # Only time spent listening counts, so that a paused host does not blame the board.
        waited = min(time.monotonic() - began, wait)
        self._silence += waited
        self._until_probe = self._probe_delay if data else self._until_probe - waited
        # Looked for here, since a damaged frame may swallow the beats that follow it.
        if frames.HEARTBEAT in data:
            self._silence = 0.0
        if set(data) == set(frames.HEARTBEAT):
            self._until_probe = _BEAT_GAP_SECONDS
        items: list[Frame | bytes] = []
        for item in self._decoder.feed(data):
            items += self._take_frame(item) if isinstance(item, Frame) else self._take_text(item)
        if not items:
            self._check_alive()
        if self._until_probe <= 0 and not self._line.exact:
            self._probe()
        return items

    def _take_text(self, text: bytes) -> list[bytes]:
        self._text = (self._text + text)[-_KEPT_TEXT:]
        return [text] if self._line.exact else []

    def _take_frame(self, frame: Frame) -> list[Frame]:
        self._silence = 0.0
        self._text = b""
        sequence = self._received + (frame.sequence - self._received + 128) % 256 - 128
        # A frame that was sent again still has its old view of the board.
        if sequence >= self._announced:
            self._announced = sequence + (frame.kind >= ToHost.DATA)
            if not self._line.exact:
                self._note_progress(frame)
        if frame.kind >= ToHost.DATA and sequence >= self._received:
            self._early[sequence] = frame
        ready = []
        while self._received in self._early:
            ready.append(self._early.pop(self._received))
            self._received += 1
        return ready

    def _note_progress(self, frame: Frame) -> None:
        """Free what the board has read, and go back if it has missed a frame."""
        for _ in range((frame.expected - self._accepted) % 256):
            self._outbox.popleft()
            self._accepted += 1
        echo = self._tag - (self._tag - frame.echo) % 256
        if frame.kind == ToHost.IDLE:
            # What it has not echoed is lost, or still on its way. Ask; failing that, time tells.
            if self._probes and time.monotonic() - self._last_sent > _LONGEST_TRIP_SECONDS:
                echo = self._tag
            self._wants_status = echo < self._tag
            self._probes = 0
        if frame.kind < ToHost.DATA or (self._unread and self._unread[0].tag <= echo):
            self._until_probe = self._probe_delay = _FIRST_PROBE_SECONDS
        while self._unread and self._unread[0].tag <= echo:
            self._unread.popleft()
        if self._resend_tag is not None and self._resend_tag <= echo:
            self._resend_tag = None
        on_its_way = any(sent.sequence == self._accepted for sent in self._unread)
        if not on_its_way or self._next_to_send < self._accepted:
            self._next_to_send = self._accepted

    def _transmit(self) -> None:
        data = self._all_frames() if self._line.exact else self._frames_that_fit()
        if data:
            self._line.write(data)

    def _all_frames(self) -> bytes:
        data = b""
        while self._outbox:
            data += self._encode(*self._outbox.popleft(), self._next_to_send)
            self._next_to_send += 1
        return data

    def _frames_that_fit(self) -> bytes:
        data = self._ask_for_missing()
        while self._next_to_send - self._accepted < len(self._outbox):
            kind, payload = self._outbox[self._next_to_send - self._accepted]
            if not self._has_room(len(payload), self._data_window):
                break
            data += self._encode(kind, payload, self._next_to_send)
            self._next_to_send += 1
        ack_is_due = self._wants_status or self._received - self._acknowledged >= _ACK_EVERY
        if ack_is_due and self._has_room(0, self._ack_window):
            data += self._encode(ToBoard.ACK, b"", None)
        return data

    def _ask_for_missing(self) -> bytes:
        awaited = range(self._received, self._announced)
        missing = bytes(number % 256 for number in awaited if number not in self._early)
        missing = missing[:_MOST_RESENDS]
        if not missing or self._resend_tag is not None:
            return b""
        if not self._has_room(len(missing), self._ack_window):
            return b""
        self._resend_tag = self._tag + 1
        return self._encode(ToBoard.ACK, missing, None)

    def _unread_size(self) -> int:
        return sum(sent.size for sent in self._unread) + self._probes

    def _has_room(self, payload_size: int, window: int) -> bool:
        return self._unread_size() + frames.line_size(payload_size) <= window

    def _encode(self, kind: int, payload: bytes, sequence: int | None) -> bytes:
        self._tag += 1
        header = (kind, sequence or 0, self._tag, self._received)
        data = frames.encode(header, payload, self._seed, self._line.exact)
        if not self._line.exact:
            self._unread.append(_Sent(self._tag, len(data) + self._probes, sequence))
        self._probes = 0
        self._last_sent = time.monotonic()
        self._acknowledged = self._received
        self._wants_status = False
        self._until_probe = self._probe_delay
        return data

    def _probe(self) -> None:
        """Send a bare newline. It ends a line whose own end was lost, and draws an answer."""
        is_reading = not self.works_silently and self._silence > self.patience / 2
        if is_reading or self._unread_size() < self._line.input_room:
            # A board that was reset without a word gives itself away by a prompt after a return.
            probe = b"\r\n" if is_reading else b"\n"
            self._line.write(probe)
            self._probes += len(probe)
        self._probe_delay *= 2
        if not self.works_silently:
            self._probe_delay = min(self._probe_delay, _BEAT_GAP_SECONDS)
        self._until_probe = self._probe_delay

    def _check_alive(self) -> None:
        if frames.STOPPED in self._text:
            raise explain_stop(self._line, self._text)
        if self._silence < self.patience or self._line.exact:
            return
        if not self.works_silently or shows_restart(self._text):
            raise explain_silence(self._line.name, self._text)
