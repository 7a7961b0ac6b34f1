"""What the ARM targets share, and the Cortex-M4F and M33 with their FPU."""

import struct

from microbayes_host.compiler.ir.program import Function
from microbayes_host.compiler.native.linking import Library, Relocation, link
from microbayes_host.compiler.native.llvm import Processor, object_file
from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.native.maths import replace_maths
from microbayes_host.compiler.native.thumb_assembler import long_branch

_CALL, _JUMP24 = 10, 30
_CORTEX_M4F = Processor("thumbv7em-none-eabihf", "cortex-m4")


def _branch(code: bytearray, relocation: Relocation) -> None:
    place = relocation.place
    kind = struct.unpack_from("<H", code, place + 2)[0] & 0xD000 | 0x2800
    code[place : place + 4] = long_branch((relocation.symbol & ~1) - place, kind)


def thumb_code(
    functions: list[Function], processor: Processor, library: Library | None = None
) -> bytes:
    patches = {_CALL: _branch, _JUMP24: _branch}
    return link(object_file(functions, processor), patches, library)


TARGET = Target(
    arch="armv7emsp",
    # MicroPython itself refuses this architecture on a chip with no FPU.
    chip=None,
    rewrite=replace_maths,
    generate=lambda functions: thumb_code(functions, _CORTEX_M4F),
)
