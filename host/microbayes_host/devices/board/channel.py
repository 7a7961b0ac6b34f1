# mypy: disable-error-code="attr-defined"
"""The board's end of the link. shared_spec/protocol.md describes what it speaks."""

import sys
from binascii import a2b_base64, crc32
from select import POLLIN, poll
from struct import pack
from time import ticks_diff, ticks_ms

from micropython import const, kbd_intr

try:
    from machine import Timer
except ImportError:
    Timer = None

# Kinds of frame from the host.
_ACK = const(0)
_PART = const(1)
_BLOCK = const(5)

# Kinds of frame to the host. Those after _IDLE are numbered, and kept until acknowledged.
_STATUS = const(0)
_IDLE = const(1)
_READ = const(5)

_MAGIC = const(0xB5FE)
_CRC_RESIDUE = const(0x2144DF1C)  # the CRC of anything that ends in its own CRC
_KEPT_FRAMES = const(16)
_STUCK_BEATS = const(8)
_FIRST_TICK_MS = const(200)


class Channel:
    """Carries messages in order and once each. An `exact` line loses and changes nothing."""

    def __init__(self, seed: int, exact: bool) -> None:
        self.seed = seed
        self.exact = exact
        self.read = sys.stdin.buffer.read
        self.write = sys.stdout.buffer.write
        self.echo = self.expected = self.sequence = 0
        self.kept: list = []
        self.parts: list = []
        self.requests: list = []
        self.blocks: list = []
        self.working = self.mid_line = False
        self.beats = 0
        self.timer = None
        self.period = 0
        self.on_timer = self.beat  # bound once, since the heap may be locked or full at a beat
        if not exact:
            self.poller = poll()
            self.poller.register(sys.stdin, POLLIN)
        self.guard()

    def guard(self) -> None:
        # Noise can turn any byte into Ctrl-C, which must not cut a step in two.
        self.beats = 0
        kbd_intr(-1)

    def begin_work(self) -> None:
        self.working = True
        if not (self.exact or self.timer):
            kbd_intr(3)  # nothing else could stop an endless loop

    def start_heartbeat(self, period_ms: int) -> bool:
        self.stop_heartbeat()
        self.period = period_ms
        # Before 1.25 an ESP32 takes any number, and a C3 or C6 resets at an odd one.
        for number in () if not Timer else (2, 0) if sys.platform == "esp32" else (-1, 3, 2, 1, 0):
            try:
                timer = Timer(number)
                if not self.ticks(timer):
                    continue
                self.wind(timer)
            except (OSError, TypeError, ValueError):
                continue
            self.timer = timer
            return True
        return False

    def ticks(self, timer: "Timer") -> bool:
        """Some firmware makes a timer that never fires."""
        fired: list = []
        start = ticks_ms()
        timer.init(period=2, mode=Timer.ONE_SHOT, callback=fired.append)
        while not fired and ticks_diff(ticks_ms(), start) < _FIRST_TICK_MS:
            pass
        timer.deinit()
        return bool(fired)

    def wind(self, timer: "Timer") -> None:
        timer.init(period=self.period, mode=Timer.PERIODIC, callback=self.on_timer)

    def spin(self, milliseconds: int) -> None:
        """Keep busy, so that the host can compare the board's clock with its own."""
        start = ticks_ms()
        while ticks_diff(ticks_ms(), start) < milliseconds:
            pass

    def stop_heartbeat(self) -> None:
        timer, self.timer = self.timer, None
        if timer:
            timer.deinit()

    def beat(self, _timer: object) -> None:
        if self.timer and sys.platform == "esp32":
            # QEMU's ESP32 timer stops for good if a flash write holds its interrupt for a period.
            self.wind(self.timer)
        if self.working:
            self.write(b"\xfc")
        if self.working or self.mid_line:
            self.beats += 1
            # By now the line is quiet, so a Ctrl-C is meant.
            if self.beats >= _STUCK_BEATS:
                kbd_intr(3)

    def send(self, kind: int, payload: bytes | memoryview = b"") -> None:
        working, self.working = self.working, False
        if not self.exact:
            self.guard()
            while kind > _IDLE and len(self.kept) >= _KEPT_FRAMES:
                self.receive()
        frame = bytearray(
            pack("<HBBBBH", _MAGIC, kind, self.sequence, self.echo, self.expected, len(payload))
        )
        frame += payload
        frame += pack("<I", crc32(frame, self.seed))
        if kind > _IDLE:
            if not self.exact:
                self.kept.append(frame)
            self.sequence = (self.sequence + 1) & 255
        self.write(frame)
        if working:
            self.begin_work()

    def read_frame(self) -> bytes:
        if self.exact:
            size = self.read(2)
            if size in b"\0\0":
                raise KeyboardInterrupt
            return self.read(size[0] | size[1] << 8)
        first = self.read(1)
        if first == b"\x03" and self.read(1) in b"\x03\r":
            raise KeyboardInterrupt
        if first in b"\r\n":
            return b""
        self.mid_line = True
        line = sys.stdin.buffer.readline()
        self.mid_line = False
        self.guard()
        try:
            return a2b_base64(line)
        except ValueError:
            return b""

    def receive(self, about_to_serve: bool = False) -> None:
        """Take in one line, and tell the host unless a reply is about to."""
        frame = self.read_frame()
        if len(frame) < 8 or crc32(frame, self.seed) != _CRC_RESIDUE:
            if self.exact or not self.poller.poll(0):
                self.send(_IDLE)
            return
        self.accept(frame)
        if not (self.exact or (about_to_serve and self.requests)):
            self.send(_STATUS)

    def accept(self, frame: bytes) -> None:
        kind, payload, kept = frame[0], frame[4:-4], self.kept
        while len(kept) > (self.sequence - frame[3]) & 255:
            kept.pop(0)
        if kind == _ACK:
            for old in kept:
                if payload.find(bytes(old[3:4])) >= 0:
                    self.write(old)
        elif frame[1] == self.expected:
            if kind == _PART:
                self.parts.append(payload)
            else:
                if self.parts:
                    payload = b"".join(self.parts + [payload])
                if kind == _BLOCK:
                    self.blocks.append(payload)
                else:
                    self.requests.append((kind, payload))
                self.parts.clear()
            self.expected = (self.expected + 1) & 255
        self.echo = frame[2]

    def fetch(self, path: str, offset: int, size: int) -> bytes:
        working, self.working = self.working, False
        self.send(_READ, pack("<IH", offset, size) + path.encode())
        while not self.blocks:
            self.receive()
        if working:
            self.begin_work()
        return self.blocks.pop()
