"""Starts the agent through MicroPython's raw REPL, over a line that may damage any byte."""

import itertools
import struct
import time
from binascii import b2a_base64, crc32

from microbayes_host.devices.failures import BoardError, excerpt, explain_silence
from microbayes_host.devices.frames import STARTED
from microbayes_host.devices.line import Line, board_source
from microbayes_host.errors import DeviceError
from microbayes_host.mpy import cross_compile

# Ends a line that an agent is reading, stops any program, and enters the raw REPL.
_INTERRUPT = b"\n\x03\x03\x01"
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_COMMAND_END = b"\x04>"
_SERIAL_CHUNK = 174  # its command stays under the ESP32's 259 bytes
_TRIES = 8

_RECEIVER = """_b=bytearray({size})
def _p(t):
 d=a2b_base64(t);i=d[0]+d[1]*256
 if crc32(d)==558161692:_b[i:i+len(d)-6]=d[2:-4];print(i,end='!')"""

# Imports the upload through a file system of one file, so nothing is written to flash.
_LOADER = """import io,sys
try:import vfs
except ImportError:import os as vfs
class _F:
 mount=umount=lambda*a:0
 stat=lambda s,p:(32768,)*10 if p=='/microbayes_agent.mpy' else 1//0
 open=lambda*a:io.BytesIO(_b[_n:])
vfs.mount(_F(),'/.m');sys.path.insert(0,'/.m')
try:from microbayes_agent import Agent as _A
finally:sys.path.pop(0);vfs.umount('/.m')"""


class _Rejected(Exception):
    """A command failed on every try. It holds the board's last answer."""


class RawRepl:
    """`patience` is the seconds of silence after which the board counts as absent."""

    def __init__(self, line: Line, patience: float) -> None:
        self._line = line
        self._patience = patience
        self._heard = b""
        self._silence = 0.0
        self._marks = itertools.count()

    def start_agent(self, seed: int) -> None:
        answer = b""
        # Damage can reset the board, which then forgets the commands before it.
        for _ in range(3):
            try:
                self._enter()
                self._soft_reset()
                self._upload_agent()
                launch = f"_b=None;_A({seed},{self._line.exact}).serve()"
                self._run(_verified(launch), STARTED)
                return
            except _Rejected as rejection:
                answer = rejection.args[0]
        raise self._explain_rejection(answer)

    def leave(self) -> None:
        """Stop the agent, clear up with a soft reset, and return to the friendly REPL."""
        self._enter()
        self._line.write(b"\x04")
        self._await(_BANNER, self._patience)
        for _ in range(3):
            self._line.write(b"\x02")
            if self._await(b">>> ", 0.5):
                return

    def _enter(self) -> None:
        deadline = time.monotonic() + self._patience
        everything = b""
        while time.monotonic() < deadline:
            self._line.write(_INTERRUPT)
            self._silence = 0.0
            if self._await(_BANNER, self._patience / 12):
                return
            everything += self._heard
        name = self._line.name
        if not everything:
            raise DeviceError(
                f"Nothing answers on {name}. Check that it is the board's port, that the board "
                "has power and runs MicroPython, and that no other program is using it."
            )
        raise DeviceError(
            f"No MicroPython prompt came from {name}; it said {excerpt(everything)}. Check the "
            "port, and flash MicroPython if the board has other firmware. If its main.py "
            "catches Ctrl-C, let KeyboardInterrupt end it."
        )

    def _soft_reset(self) -> None:
        for _ in range(_TRIES):
            self._line.write(b"\x04")
            rebooted = self._await(b"soft reboot", self._patience / 3)
            if rebooted and self._await(_BANNER, self._patience / 2, keep=True):
                return
            self._enter()  # which also stops a slow boot.py
            if rebooted:
                return
        raise _Rejected(self._heard)

    def _upload_agent(self) -> None:
        loader = _LOADER.encode()
        upload = loader + cross_compile(board_source("agent.py"), "microbayes_agent.py")
        self._run_source(_RECEIVER.format(size=len(upload)))
        size = len(upload) if self._line.exact else _SERIAL_CHUNK
        for offset in range(0, len(upload), size):
            body = struct.pack("<H", offset) + upload[offset : offset + size]
            text = b2a_base64(body + struct.pack("<I", crc32(body)), newline=False)
            self._run(b"_p('%b')" % text, b"OK%d!\x04\x04>" % offset)
        self._run_source(f"_n={len(loader)};exec(bytes(_b[:_n]))")

    def _run_source(self, source: str) -> None:
        mark = f"<{next(self._marks)}>"
        self._run(_verified(f"{source}\nprint(end='{mark}')"), mark.encode() + b"\x04\x04>")

    def _run(self, command: bytes, success: bytes) -> None:
        """Repeat a command, which must be safe to repeat, until its answer comes whole."""
        answer = b""
        for attempt in range(_TRIES):
            self._line.write(command + b"\x04")
            seconds = self._patience / 8 * (1 + attempt)
            if self._await(success, seconds, unless=_COMMAND_END):
                return
            answer = self._heard
            self._recover()
        raise _Rejected(answer)

    def _recover(self) -> None:
        for _ in range(_TRIES * 3):
            self._line.write(_INTERRUPT)
            if self._await(_BANNER, self._patience / 8):
                return
        raise explain_silence(self._line.name, self._heard)

    def _await(
        self, wanted: bytes, seconds: float, unless: bytes | None = None, keep: bool = False
    ) -> bool:
        """Listen for `wanted`. With `keep`, what came after the last find counts too."""
        if not keep:
            self._heard = b""
        deadline = time.monotonic() + seconds
        while wanted not in self._heard:
            if time.monotonic() > deadline or (unless and self._heard.endswith(unless)):
                return False
            data = self._line.read(0.05)
            self._heard += data
            self._silence = 0.0 if data else self._silence + 0.05
            if self._silence > self._patience:
                raise explain_silence(self._line.name, b"")
        self._heard = self._heard.partition(wanted)[2]
        return True

    def _explain_rejection(self, answer: bytes) -> DeviceError:
        if b"MemoryError" in answer:
            return BoardError("MemoryError", "MemoryError: no room for the link's own code")
        return DeviceError(
            f"Cannot start on {self._line.name}; it said {excerpt(answer)}. It needs MicroPython "
            "1.23 or later, with binascii.crc32. If it has that, try another cable."
        )


def _verified(source: str) -> bytes:
    """A command that runs `source` only if it arrives whole."""
    data = source.encode()
    return b"from binascii import*;_s=%r;crc32(_s)==%d and exec(_s)" % (data, crc32(data))
