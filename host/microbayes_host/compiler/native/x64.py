"""The built-in device: MicroPython's unix port on x86-64, computing in float32 as a board does."""

import struct

from microbayes_host.compiler.ir.program import Wide
from microbayes_host.compiler.native.linking import Relocation, link
from microbayes_host.compiler.native.llvm import Processor, object_file
from microbayes_host.compiler.native.machine import Chip, Target
from microbayes_host.compiler.native.maths import replace_maths

# Optimising takes 0.4 s, and would save a desktop about a microsecond on each Kalman step.
_PROCESSOR = Processor("x86_64-unknown-linux-gnu", "x86-64", word=Wide.WORD, optimisation=0)
_PC32, _PLT32 = 2, 4


def _relative(code: bytearray, relocation: Relocation) -> None:
    distance = relocation.symbol + relocation.addend - relocation.place
    struct.pack_into("<i", code, relocation.place, distance)


TARGET = Target(
    arch="x64",
    chip=Chip("x86-64 Linux", "LINUX"),
    rewrite=replace_maths,
    generate=lambda functions: link(
        object_file(functions, _PROCESSOR), {_PC32: _relative, _PLT32: _relative}
    ),
    word_size=8,
)
