"""What the ARM targets share, and the Cortex-M4F and M33 with their FPU."""

import struct

from microbayes_host.compiler.native.linking import Relocation, link
from microbayes_host.compiler.native.llvm import Processor, object_file
from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.native.maths import replace_maths
from microbayes_host.compiler.program import Function

_CALL, _JUMP24 = 10, 30
_CORTEX_M4F = Processor("thumbv7em-none-eabihf", "cortex-m4")


def _branch(code: bytearray, relocation: Relocation) -> None:
    """BL or B.W. Within 4 MB, its bits J1 and J2 stay set."""
    halfwords = (relocation.symbol & ~1) - relocation.place - 4 >> 1
    second = struct.unpack_from("<H", code, relocation.place + 2)[0] & 0xD000 | 0x2800
    first = 0xF000 | halfwords >> 11 & 0x7FF
    struct.pack_into("<HH", code, relocation.place, first, second | halfwords & 0x7FF)


def thumb_code(functions: list[Function], processor: Processor) -> bytes:
    return link(object_file(functions, processor), {_CALL: _branch, _JUMP24: _branch})


TARGET = Target(
    arch="armv7emsp",
    chip="a Cortex-M with an FPU",
    # MicroPython itself refuses this architecture on a chip with no FPU.
    chip_test="True",
    rewrite=replace_maths,
    generate=lambda functions: thumb_code(functions, _CORTEX_M4F),
)
