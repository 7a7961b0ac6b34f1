"""Runs Xtensa code under qemu-user, on a core that has the ESP32's float instructions."""

import mmap
import select
import shutil
import struct
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.native.xtensa import TARGET
from microbayes_host.compiler.native.xtensa.assembly import assemble
from microbayes_host.compiler.native.xtensa.encoding import encode
from microbayes_host.compiler.native.xtensa.instructions import Label, Literal, Routine, plain
from support.bare_metal import RAM_SIZE
from support.elementwise import _loop, _rows

_PAGE = 4096
_PROGRAM, _HEADERS = 0x400000, 0x100
# The first page of the shared memory: a call's address and arguments, and then its result.
_MAILBOX = 0x500000
_READ, _WRITE, _MAP, _EXIT = 12, 13, 80, 118
# The back end has no use for `syscall`, so it takes another instruction's place afterwards.
_STAND_IN, _SYSCALL = ("ssr", 15), bytes((0x00, 0x50, 0x00))


def _system_call(*words):
    registers = zip((2, 6, 3, 4, 5, 8, 9), words, strict=False)
    return [
        *(plain("l32r", number, Literal(word)) for number, word in registers),
        plain(*_STAND_IN),
    ]


def _server(descriptor, size):
    """A Linux program that maps a file, and makes one call for each byte of its input."""
    again, done = Label(), Label()
    code = [
        # A frame as `entry` and a caller would leave it, for when register windows run out.
        plain("mov.n", 2, 1),
        plain("addi", 1, 1, -64),
        plain("addi", 3, 1, -12),
        plain("s32i", 2, 3, 0),
        *_system_call(_MAP, _MAILBOX, size, 7, 0x11, descriptor, 0),  # rwx; shared and fixed
        plain("label", again),
        *_system_call(_READ, 0, _MAILBOX + 32, 1),
        plain("bnei", 2, 1, done),
        plain("l32r", 7, Literal(_MAILBOX)),
        *(plain("l32i", 9 + k, 7, 4 * k) for k in range(5)),
        plain("callx8", 9),
        plain("s32i", 10, 7, 0),
        *_system_call(_WRITE, 1, _MAILBOX + 32, 1),
        plain("j", again),
        plain("label", done),
        *_system_call(_EXIT, 0),
    ]
    text = assemble([Routine("start", code)]).replace(encode(*_STAND_IN), _SYSCALL)
    elf = b"\x7fELF\1\1\1", 2, 94, 1, _PROGRAM + _HEADERS, 52, 0, 0, 52, 32, 1, 0, 0, 0
    segment = 1, 0, _PROGRAM, 0, _PAGE, _PAGE, 5, _PAGE
    headers = struct.pack("<16s2H5I6H8I", *elf, *segment).ljust(_HEADERS, b"\0")
    return (headers + text).ljust(_PAGE, b"\0")


class Xtensa(ExitStack):
    """A processor as in bare_metal.py, for use in a `with` statement."""

    start = _MAILBOX + _PAGE

    def __init__(self, size=RAM_SIZE):
        super().__init__()
        if not shutil.which("qemu-xtensa"):
            pytest.skip("qemu-xtensa is not installed (Debian's package is qemu-user)")
        folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        shared = self.enter_context((folder / "memory").open("w+b"))
        shared.truncate(size := _PAGE + size + -size % _PAGE)
        self._memory = self.enter_context(mmap.mmap(shared.fileno(), size))
        (folder / "server").write_bytes(_server(shared.fileno(), size))
        (folder / "server").chmod(0o700)
        command = ["qemu-xtensa", "-cpu", "de233_fpu", "./server"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self._process = subprocess.Popen(command, cwd=folder, pass_fds=[shared.fileno()], **pipes)
        self.enter_context(self._process)
        self.callback(self._process.kill)

    def write(self, address, data):
        self._memory[address - _MAILBOX : address - _MAILBOX + len(data)] = data

    def read(self, address, size):
        return self._memory[address - _MAILBOX : address - _MAILBOX + size]

    def call(self, *words):
        self.write(_MAILBOX, np.array(words).astype("<u4").tobytes())
        self._process.stdin.write(b"!")
        assert select.select([self._process.stdout], [], [], 120)[0], "the code did not end"
        assert self._process.stdout.read(1), "the code crashed"
        return int.from_bytes(self.read(_MAILBOX, 4), "little")


def on_xtensa(write, *arrays, callees=()):
    """As `on_riscv` in elementwise.py."""
    code = TARGET.generate(TARGET.rewrite([*callees, *_loop(write, arrays, Type.INT)]))
    rows, skip = _rows(arrays), len(code) + -len(code) % _PAGE
    with Xtensa(skip + rows.nbytes) as cpu:
        cpu.write(cpu.start, code.ljust(skip, b"\0") + rows.tobytes())
        cpu.call(cpu.start, cpu.start + skip, len(rows))
        return np.frombuffer(cpu.read(cpu.start + skip, rows.nbytes), np.int32)[:: len(arrays)]
