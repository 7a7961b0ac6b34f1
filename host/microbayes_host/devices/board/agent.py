# mypy: disable-error-code="attr-defined"
"""The board's end of the link. shared_spec/protocol.md describes what it speaks."""

import builtins
import io
import sys
from binascii import a2b_base64, crc32
from struct import pack

from micropython import const, heap_lock, heap_unlock, kbd_intr

try:
    import vfs
except ImportError:
    import os as vfs

# Kinds of frame from the host, and then to it.
_ACK = const(0)
_PART = const(1)
_EXECUTE = const(2)
_RECORDS = const(3)
_CONTROL = const(4)
_BLOCK = const(5)

_STATUS = const(0)
_IDLE = const(1)
_DATA = const(2)
_DONE = const(3)
_FAILED = const(4)
_READ = const(5)

_MAGIC = const(0xB5FE)
_CRC_RESIDUE = const(0x2144DF1C)  # the CRC of anything that ends in its own CRC
_KEPT_FRAMES = const(16)
_PIECE = const(256)
_BLOCK_SIZE = const(2048)
_STUCK_BEATS = const(8)
_MOUNT = "/.microbayes"


class Link:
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
        if not exact:
            from select import POLLIN, poll

            self.poller = poll()
            self.poller.register(sys.stdin, POLLIN)
        self.guard()

    def guard(self) -> None:
        # Noise can turn any byte into Ctrl-C, which must not cut a step in two.
        self.beats = 0
        kbd_intr(-1)

    def start_heartbeat(self, period_ms: int) -> bool:
        self.stop_heartbeat()
        for number in (-1, 3, 2, 1, 0):
            try:
                from machine import Timer

                timer = Timer(number)
                timer.init(period=period_ms, mode=Timer.PERIODIC, callback=self.beat)
            except (ImportError, OSError, TypeError, ValueError):
                continue
            self.timer = timer
            return True
        return False

    def stop_heartbeat(self) -> None:
        if self.timer:
            self.timer.deinit()
            self.timer = None

    def beat(self, _timer: object) -> None:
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
            while kind >= _DATA and len(self.kept) >= _KEPT_FRAMES:
                self.receive()
        frame = bytearray(
            pack("<HBBBBH", _MAGIC, kind, self.sequence, self.echo, self.expected, len(payload))
        )
        frame += payload
        frame += pack("<I", crc32(frame, self.seed))
        if kind >= _DATA:
            if not self.exact:
                self.kept.append(frame)
            self.sequence = (self.sequence + 1) & 255
        self.write(frame)
        self.working = working

    def read_frame(self) -> bytes:
        if self.exact:
            size = self.read(2)
            if not size:
                raise SystemExit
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
                    self.parts.clear()
                if kind == _BLOCK:
                    self.blocks.append(payload)
                else:
                    self.requests.append((kind, payload))
            self.expected = (self.expected + 1) & 255
        self.echo = frame[2]

    def fetch(self, path: str, offset: int) -> bytes:
        working, self.working = self.working, False
        self.send(_READ, pack("<IH", offset, _BLOCK_SIZE) + path.encode())
        while not self.blocks:
            self.receive()
        self.working = working
        return self.blocks.pop()


class HostFile(io.IOBase):
    """Reads a file from the host a block at a time, so that no module is ever held twice."""

    def __init__(self, link: Link, path: str) -> None:
        self.link = link
        self.path = path
        self.offset = 0
        self.block = io.BytesIO()

    def readinto(self, buffer: bytearray) -> int:
        count = self.block.readinto(buffer)
        while count < len(buffer) and self.offset >= 0:
            data = self.link.fetch(self.path, self.offset)
            self.offset = self.offset + _BLOCK_SIZE if len(data) == _BLOCK_SIZE else -1
            self.block = io.BytesIO(data)
            count += self.block.readinto(memoryview(buffer)[count:])
        return count

    def ioctl(self, request: int, _argument: int) -> int:
        return 255 if request == 11 else 0  # 11 asks for the size of the reader's buffer


class HostFolder:
    """A file system with just enough in it for `import`."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.index = ""  # each path, between newlines

    def mount(self, *_options: object) -> None:
        pass

    umount = mount

    def ilistdir(self, _path: str) -> object:
        return iter(())

    def stat(self, path: str) -> tuple:
        for ending, mode in (("\n", 0x8000), ("/", 0x4000)):
            if "\n" + path.rstrip("/") + ending in self.index:
                return (mode,) + (0,) * 9
        raise OSError(2)

    def open(self, path: str, _mode: str) -> HostFile:
        self.stat(path)
        return HostFile(self.link, path)


class Agent(io.IOBase):
    """Serves the host's requests. As a stream, it takes what `print` writes."""

    def __init__(self, seed: int, exact: bool) -> None:
        self.link = Link(seed, exact)
        self.frame_size = 4096 if exact else 192
        self.namespace = {"__name__": "__main__"}
        self.handler = None
        self.output = bytearray()
        self.capturing = False
        self.spare: bytes | None = None
        self.folder = HostFolder(self.link)
        vfs.mount(self.folder, _MOUNT)
        sys.path.insert(0, _MOUNT)

    def serve(self) -> None:
        try:
            self.link.write(b"\xfe\xfestarted")
            while True:
                self.turn()
        finally:
            self.spare = None
            self.link.stop_heartbeat()
            self.link.write(b"\xfe\xfestopped")
            sys.path.remove(_MOUNT)
            vfs.umount(_MOUNT)

    def turn(self) -> None:
        """Serve one request."""
        link = self.link
        while not link.requests:
            link.receive(True)
        kind, message = link.requests.pop(0)
        try:
            link.working = True
            if not (link.exact or link.timer):
                kbd_intr(3)  # nothing else could stop an endless loop
            if kind == _RECORDS:
                self.handle(message)
            elif kind == _EXECUTE:
                self.execute(message)
            else:
                exec(message, {"agent": self})
        except (Exception, SystemExit) as error:
            self.report(error)
        else:
            self.flush_output(_DONE)
        link.working = False

    def execute(self, source: bytes) -> None:
        if self.spare is None:
            self.spare = bytes(2048)  # given up to report a full heap
        if self.link.exact:
            exec(source, self.namespace)
            return
        plain_print = print

        def framed_print(*values: object, **options: object) -> None:
            if self.capturing and self.link.working:
                options.setdefault("file", self)
            plain_print(*values, **options)  # type: ignore[call-overload]

        builtins.print = framed_print  # type: ignore[assignment]
        self.capturing = True
        try:
            exec(source, self.namespace)
        finally:
            self.capturing = False
            builtins.print = plain_print

    def handle(self, batch: bytes) -> None:
        handler, output, frame_size = self.handler, self.output, self.frame_size
        position, end = 0, len(batch) if handler else 0
        while position < end:
            start = position + 2
            position = start + (batch[position] | batch[position + 1] << 8)
            reply = handler(batch[start:position])  # type: ignore[misc]
            if len(reply) > _PIECE:
                reply = self.send_leading_pieces(memoryview(reply))
            # An array tells its size in bytes only by being copied.
            before = len(output)
            output += b"\0\0"
            output += reply
            after = len(output)
            output[before] = after - before - 2
            output[before + 1] = (after - before - 2) >> 8
            if after >= frame_size:
                self.flush_output(_DATA)

    def send_leading_pieces(self, reply: memoryview) -> memoryview:
        while len(reply) > _PIECE:
            piece = bytes(reply[:_PIECE])
            self.write(pack("<H", len(piece) | 0x8000) + piece)
            reply = reply[_PIECE:]
        return reply

    def write(self, data: bytes) -> int:
        self.output += data
        if len(self.output) >= self.frame_size:
            self.flush_output(_DATA)
        return len(data)

    def flush_output(self, kind: int) -> None:
        """Send every full frame, and with any kind but _DATA the remainder too."""
        output, size = self.output, self.frame_size
        while len(output) >= size:
            self.link.send(_DATA, memoryview(output)[:size])
            output[:size] = b""
        if kind != _DATA:
            self.link.send(kind, memoryview(output))
            output[:] = b""

    def report(self, error: BaseException) -> None:
        self.handler = self.spare = None
        heap_lock()  # the failed code may have left the heap locked
        while heap_unlock():
            pass
        # _FAILED ends the output. The traceback follows, and ends with _DONE.
        self.flush_output(_FAILED)
        self.write(type(error).__name__.encode() + b"\n")
        sys.print_exception(error, self)
        self.flush_output(_DONE)
