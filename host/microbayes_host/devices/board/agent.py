# mypy: disable-error-code="attr-defined"
"""Runs the host's code and records on the board."""

import builtins
import gc
import io
import sys
from struct import calcsize, pack

from micropython import const, heap_lock, heap_unlock

from .channel import Channel
from .files import HostFolder

try:
    import vfs
except ImportError:
    import os as vfs

# Kinds of request, and then of answer.
_EXECUTE = const(2)
_RECORDS = const(3)

_DATA = const(2)
_DONE = const(3)
_FAILED = const(4)

_PIECE = const(256)
_SPARE = 512 * calcsize("P")  # the compiler's needs grow with the word
_REPORTED = (Exception, SystemExit)  # made in advance, since the heap may be full by then
_MOUNT = "/.microbayes"


class Agent(io.IOBase):
    """Serves the host's requests. As a stream, it takes what `print` writes."""

    def __init__(self, seed: int, exact: bool) -> None:
        self.channel = Channel(seed, exact)
        self.frame_size = 4096 if exact else 192
        self.namespace = {"__name__": "__main__"}
        self.handler = None
        self.output = bytearray()
        self.capturing = self.output_is_torn = False
        self.spare: bytes | None = None
        self.folder = HostFolder(self.channel)
        vfs.mount(self.folder, _MOUNT)
        sys.path.insert(0, _MOUNT)

    def serve(self) -> None:
        try:
            self.channel.write(b"\xfe\xfestarted")
            while True:
                self.turn()
        finally:
            self.spare = None
            self.channel.stop_heartbeat()
            self.channel.write(b"\xfe\xfestopped")
            sys.path.remove(_MOUNT)
            vfs.umount(_MOUNT)

    def turn(self) -> None:
        """Serve one request."""
        channel = self.channel
        while not channel.requests:
            channel.receive(True)
        kind, message = channel.requests.pop(0)
        try:
            channel.begin_work()
            if kind == _RECORDS:
                self.handle(message)
            elif kind == _EXECUTE:
                self.execute(message)
            else:
                gc.collect()  # so that what stays lies together, and leaves room for a large module
                exec(message, {"agent": self})
        except _REPORTED as error:
            self.report(error)
        else:
            self.flush_output(_DONE)
        channel.working = False

    def offer_files(self, index: str, replaced_modules: list) -> None:
        self.folder.index = index
        for name in replaced_modules:
            sys.modules.pop(name, None)

    def keep_spare(self) -> None:
        """It is given up to report a full heap, and to compile the code that then frees some."""
        gc.collect()
        try:
            bytes(2 * _SPARE)  # take it back only if as much is left
            self.spare = bytes(_SPARE)
        except MemoryError:
            pass

    def execute(self, source: bytes) -> None:
        if self.spare is None:
            self.keep_spare()
        if self.channel.exact:
            exec(source, self.namespace)
            return
        plain_print = print

        def framed_print(*values: object, **options: object) -> None:
            if self.capturing and self.channel.working:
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
        packing = False
        try:
            while position < end:
                start = position + 2
                position = start + (batch[position] | batch[position + 1] << 8)
                reply = handler(batch[start:position])  # type: ignore[misc]
                is_long = len(reply) > _PIECE
                packing = True
                if is_long:
                    reply = self.send_leading_pieces(memoryview(reply))
                # An array tells its size in bytes only by being copied.
                before = len(output)
                output += b"\0\0"
                output += reply
                size = len(output) - before - 2
                output[before] = size & 255
                output[before + 1] = size >> 8
                if before + size >= frame_size:
                    self.flush_output(_DATA)
                packing = False
        finally:
            self.output_is_torn = packing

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
            self.channel.send(_DATA, memoryview(output)[:size])
            output[:size] = b""
        if kind != _DATA:
            self.channel.send(kind, memoryview(output))
            output[:] = b""

    def report(self, error: BaseException) -> None:
        self.handler = self.spare = None
        heap_lock()  # the failed code may have left the heap locked
        while heap_unlock():
            pass
        if self.output_is_torn:  # half a reply could pass for a wrong one
            self.output[:] = b""
            self.output_is_torn = False
        # _FAILED ends the output. The traceback follows, and ends with _DONE.
        self.flush_output(_FAILED)
        self.write(type(error).__name__.encode() + b"\n")
        sys.print_exception(error, self)
        self.flush_output(_DONE)
