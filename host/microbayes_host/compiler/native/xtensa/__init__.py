"""A back end for the ESP32 and ESP32-S3, for which llvmlite has no target.

Each function goes through selection, coalescing, allocation and framing, and assembly joins them.
"""

from microbayes_host.compiler.ir.program import Function
from microbayes_host.compiler.native.machine import Chip, Target
from microbayes_host.compiler.native.xtensa.allocation import allocate
from microbayes_host.compiler.native.xtensa.assembly import assemble
from microbayes_host.compiler.native.xtensa.frame import with_frame
from microbayes_host.compiler.native.xtensa.instructions import Routine
from microbayes_host.compiler.native.xtensa.liveness import coalesce
from microbayes_host.compiler.native.xtensa.missing import replace_missing
from microbayes_host.compiler.native.xtensa.selection import select


def generate(functions: list[Function]) -> bytes:
    routines: dict[Function, Routine] = {}
    for function in functions:
        code, clobbers = allocate(coalesce(select(function, routines)))
        routines[function] = Routine(function.name, with_frame(code), clobbers)
    return assemble(list(routines.values()))


TARGET = Target(
    arch="xtensawin",
    # The S2 has the same architecture and no FPU.
    chip=Chip("an ESP32 or ESP32-S3", "ESP32", unwanted="S2"),
    rewrite=replace_missing,
    generate=generate,
)
