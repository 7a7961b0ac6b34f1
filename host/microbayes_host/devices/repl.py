"""Starts the agent through MicroPython's raw REPL, over a line that may damage any byte."""

import itertools
import struct
import time
from binascii import b2a_base64, crc32
from contextlib import suppress

from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.devices.failures import BoardError, excerpt, explain_absence, explain_silence
from microbayes_host.devices.frames import STARTED
from microbayes_host.devices.line import AGENT_MODULES, AGENT_PACKAGE, Line, board_source
from microbayes_host.errors import DeviceError

# Ends a line that an agent is reading, stops any program, and enters the raw REPL.
_INTERRUPT = b"\n\x03\x03\x01"
_BANNER = b"raw REPL; CTRL-B to exit\r\n>"
_COMMAND_END = b"\x04>"
_CHUNK_WRAPPING = 15  # a chunk's command, offset and CRC, as they are sent
# At 120 bytes the UART interrupts at once, and QEMU's ESP32-C3 then sometimes hangs.
_QEMU_C3_ROOM = 119
_TRIES = 8

_RECEIVER = """_b=bytearray({size})
def _p(t):
 d=a2b_base64(t);i=d[0]+d[1]*256
 if crc32(d)==558161692:_b[i:i+len(d)-6]=d[2:-4];print(i,end='!')"""

# Imports the upload through a file system that _T indexes, so nothing is written to flash. The
# search path leaves flash out too: it is slow to search, and may shadow a built-in module.
_LOADER = """import sys
_P=sys.path[:];sys.path[:]=['/.m']
try:
 import io
 try:import vfs
 except ImportError:import os as vfs
 class _F:
  mount=umount=lambda*a:0
  stat=lambda s,p:(32768 if _T[p] else 16384,)*10
  open=lambda s,p,m:io.BytesIO(_b[_T[p][0]:_T[p][1]])
 vfs.mount(_F(),'/.m')
 try:from microbayes_agent.agent import Agent as _A
 finally:vfs.umount('/.m')
finally:sys.path[:]=_P"""


class _Rejected(Exception):
    """A command failed on every try. It holds the board's last answer."""


class RawRepl:
    """`patience` is the seconds of silence after which the board counts as absent."""

    def __init__(self, line: Line, patience: float) -> None:
        self.found = False
        """Whether MicroPython has answered."""
        self._line = line
        self._patience = patience
        self._moment = patience / 8  # the wait for an answer that takes no work
        self._heard = b""
        self._marks = itertools.count()

    def start_agent(self, seed: int) -> None:
        answer = b""
        # Damage can reset the board, which then forgets the commands before it.
        for _ in range(3):
            try:
                self._enter()
                self._soft_reset()
                if self._may_be_qemu_c3():
                    self._line.input_room = _QEMU_C3_ROOM
                self._upload_agent()
                self._run(_verified(f"_b=None;_g();_A({seed},{self._line.exact}).serve()"), STARTED)
                return
            except _Rejected as rejection:
                answer = rejection.args[0]
        raise self._explain_rejection(answer)

    def leave(self) -> None:
        """Stop the agent, clear up with a soft reset, and return to the friendly REPL."""
        self._say(_INTERRUPT)
        # A board at work has a heartbeat, so silence means that nobody is there.
        if not self._await(b"", 2 * self._moment):
            return
        with suppress(_Rejected):
            self._enter()
            self._soft_reset()
        for _ in range(3):
            self._say(b"\x02")
            if self._await(b">>> ", self._moment):
                return

    def _enter(self) -> None:
        """Reach the raw REPL's prompt from any state."""
        everything = b""
        for _ in range(_TRIES):
            self._say(_INTERRUPT)
            if self._await(_BANNER, self._moment):
                self.found = True
                return
            everything += self._heard
        if self.found:
            raise explain_silence(self._line.name, everything)
        raise explain_absence(self._line.name, everything)

    def _soft_reset(self) -> None:
        for _ in range(_TRIES):
            self._say(b"\x04")
            rebooted = self._await(b"soft reboot", 2 * self._moment)
            if not (rebooted and self._await(_BANNER, self._patience)):
                self._enter()  # which also stops an endless boot.py
            if rebooted:
                return
        raise _Rejected(self._heard)

    def _may_be_qemu_c3(self) -> bool:
        if not self._line.name.startswith("socket://"):
            return False
        self._say(b"import sys;print(sys.implementation)\x04")
        is_c3 = self._await(b"ESP32C3", 2 * self._moment, unless=_COMMAND_END)
        self._await(_COMMAND_END, self._moment)
        return is_c3

    def _upload_agent(self) -> None:
        upload, loader_start = _agent_upload()
        self._run_source(
            _RECEIVER.format(size=len(upload)),
            "from binascii import*;from gc import collect as _g;",
        )
        base64_room = self._line.input_room - _CHUNK_WRAPPING
        size = len(upload) if self._line.exact else base64_room // 4 * 3
        for offset in range(0, len(upload), size):
            body = struct.pack("<H", offset) + upload[offset : offset + size]
            text = b2a_base64(body + struct.pack("<I", crc32(body)), newline=False)
            self._run(b"_p('%b')" % text, b"%d!\x04\x04>" % offset)
        self._run_source(f"_g();exec(bytes(_b[{loader_start}:]))")

    def _run_source(self, source: str, preamble: str = "") -> None:
        mark = f"<{next(self._marks)}>"
        command = preamble.encode() + _verified(f"{source}\nprint(end='{mark}')")
        self._run(command, mark.encode() + b"\x04\x04>")

    def _run(self, command: bytes, success: bytes) -> None:
        """Repeat a command, which must be safe to repeat, until its answer comes whole."""
        answer = b""
        for _ in range(_TRIES):
            self._say(command + b"\x04")
            # "OK" says that the command came. Its output says that the work is over.
            is_over = self._await(b"OK", 2 * self._moment) and self._await(b"", self._patience)
            if is_over and self._await(success, self._moment, unless=_COMMAND_END):
                return
            answer = self._heard
            self._enter()
        raise _Rejected(answer)

    def _say(self, data: bytes) -> None:
        self._heard = b""
        self._line.write(data)

    def _await(self, wanted: bytes, seconds: float, unless: bytes | None = None) -> bool:
        """Listen for `wanted`, or for anything if it is empty, and drop all up to its end."""
        deadline = time.monotonic() + seconds
        while not self._heard or wanted not in self._heard:
            if time.monotonic() > deadline or (unless and self._heard.endswith(unless)):
                return False
            self._heard += self._line.read(0.05)
        self._heard = self._heard[self._heard.index(wanted) + len(wanted) :]
        return True

    def _explain_rejection(self, answer: bytes) -> DeviceError:
        if b"MemoryError" in answer:
            return BoardError("MemoryError", "MemoryError: no room for the link's own code")
        return DeviceError(
            f"Cannot start on {self._line.name}; it said {excerpt(answer)}. The line is too noisy, "
            "or the firmware too old. Try another cable, or flash MicroPython 1.23 or later, which "
            "must have binascii.crc32."
        )


def _agent_upload() -> tuple[bytes, int]:
    """The agent's compiled modules followed by their loader, and where the loader starts."""
    upload = b""
    table: dict[str, tuple[int, int] | None] = {f"/{AGENT_PACKAGE}": None}
    for module in AGENT_MODULES:
        code = cross_compile(board_source(f"{module}.py"), f"{AGENT_PACKAGE}/{module}.py")
        table[f"/{AGENT_PACKAGE}/{module}.mpy"] = (len(upload), len(upload) + len(code))
        upload += code
    return upload + f"_T={table!r}\n{_LOADER}".encode(), len(upload)


def _verified(source: str) -> bytes:
    """A command that runs `source` only if it arrives whole."""
    data = source.encode()
    return b"_s=%r;crc32(_s)==%d and exec(_s)" % (data, crc32(data))
