"""Runs Xtensa code under qemu-user, on a core that has the ESP32's float instructions."""

import shutil
import struct
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from microbayes_host.compiler.native.xtensa import TARGET
from microbayes_host.compiler.native.xtensa.assembly import assemble
from microbayes_host.compiler.native.xtensa.encoding import encode
from microbayes_host.compiler.native.xtensa.instructions import Literal, Routine, plain
from microbayes_host.compiler.program import Type
from support.elementwise import _loop, _rows

_HEADERS, _START, _CODE, MEMORY = 0x400000, 0x400100, 0x401000, 0x500000
_WRITE, _EXIT = 13, 118
_SYSCALL = bytes((0x00, 0x50, 0x00))
_STAND_IN = plain("ssr", 15)  # for the syscall, which the back end has no use for


def _start(size, arguments):
    """Calls the code, then writes the memory to standard output."""

    def load(registers):
        return [plain("l32r", number, Literal(word)) for number, word in registers.items()]

    code = [*load(dict(enumerate((_CODE, *arguments), 9))), plain("callx8", 9)]
    code += [*load({2: _WRITE, 6: 1, 3: MEMORY, 4: size}), _STAND_IN]
    code += [*load({2: _EXIT, 6: 0}), _STAND_IN]
    return assemble([Routine("start", code)]).replace(encode("ssr", 15), _SYSCALL)


def _executable(code, memory, arguments):
    text = _start(len(memory), arguments).ljust(_CODE - _START, b"\0") + code
    text = bytes(_START - _HEADERS) + text + bytes(-(len(text) + _START) % 4096)
    header = struct.pack(
        "<4s3B9x2H5I6H", b"\x7fELF", 1, 1, 1, 2, 94, 1, _START, 52, 0, 0, 52, 32, 2, 0, 0, 0
    )
    header += struct.pack("<8I", 1, 0, _HEADERS, 0, len(text), len(text), 5, 4096)
    header += struct.pack("<8I", 1, len(text), MEMORY, 0, len(memory), len(memory), 6, 4096)
    return header + text[len(header) :] + memory


def run_code(code, memory, *arguments):
    """Call the code with `memory` at the address MEMORY. Return what the memory has become."""
    if not shutil.which("qemu-xtensa"):
        pytest.skip("qemu-xtensa is not installed (Debian's package is qemu-user)")
    with tempfile.TemporaryDirectory() as folder:
        program, output = Path(folder, "program"), Path(folder, "output")
        program.write_bytes(_executable(code, bytes(memory), arguments))
        program.chmod(0o700)
        with output.open("wb") as stream:
            command = ["qemu-xtensa", "-cpu", "de233_fpu", program]
            subprocess.run(command, stdout=stream, check=True, timeout=120, cwd=folder)
        return output.read_bytes()


def on_xtensa(write, *arrays, callees=()):
    """As `on_riscv` in elementwise.py."""
    code = TARGET.generate(TARGET.rewrite([*callees, *_loop(write, arrays, Type.INT)]))
    rows = _rows(arrays)
    memory = run_code(code, rows.tobytes(), MEMORY, len(rows))
    return np.frombuffer(memory, np.int32)[:: len(arrays)]
