"""RV32IMC with no FPU: the ESP32-C3 and C6, and the RP2350 in its RISC-V mode."""

from bisect import bisect_left
from functools import partial

from microbayes_host.compiler.ir.program import Function
from microbayes_host.compiler.native.linking import Relocation, link
from microbayes_host.compiler.native.llvm import Processor, object_file
from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.native.maths import replace_maths
from microbayes_host.compiler.native.softfloat import soften

# With "relax", LLVM lists every jump that shortening a call would move.
_PROCESSOR = Processor(
    "riscv32-unknown-none-elf", "generic-rv32", "+m,+c,+relax", attributes='minsize "nooutline"'
)

# Relocations, by their ELF numbers.
_BRANCH, _JAL, _CALL, _ALIGN, _SHORT_BRANCH, _SHORT_JUMP, _RELAX = 16, 17, 19, 43, 44, 45, 51
# For each kind of jump: from a bit of the instruction downwards, the distance's bits that go there.
_DISTANCE_BITS = {
    _BRANCH: {31: (12, 10, 9, 8, 7, 6, 5), 11: (4, 3, 2, 1, 11)},
    _JAL: {31: (20, *range(10, 0, -1), 11, *range(19, 11, -1))},
    _SHORT_BRANCH: {12: (8, 4, 3), 6: (7, 6, 2, 1, 5)},
    _SHORT_JUMP: {12: (11, 4, 9, 8, 10, 6, 7, 3, 2, 1, 5)},
}
_JAL_OPCODE, _DESTINATION_REGISTER = 0x6F, 0x1F << 7


def _generate(functions: list[Function]) -> bytes:
    jumps: list[Relocation] = []
    patches = dict.fromkeys((*_DISTANCE_BITS, _CALL), lambda code, jump: jumps.append(jump))
    patches |= dict.fromkeys((_ALIGN, _RELAX), lambda code, hint: None)
    return _with_short_calls(link(object_file(soften(functions), _PROCESSOR), patches), jumps)


def _with_short_calls(original: bytes, jumps: list[Relocation]) -> bytes:
    """Each float operation is a call, which LLVM writes as AUIPC and JALR. One JAL reaches 1 MB."""
    code = bytearray(original)
    calls = sorted(jump.place for jump in jumps if jump.kind == _CALL)
    for place in reversed(calls):
        jalr = int.from_bytes(code[place + 4 : place + 8], "little")
        code[place : place + 8] = (jalr & _DESTINATION_REGISTER | _JAL_OPCODE).to_bytes(4, "little")

    def moved(place: int) -> int:
        return place - 4 * bisect_left(calls, place)

    for jump in jumps:
        place = moved(jump.place)
        kind = _JAL if jump.kind == _CALL else jump.kind
        _set_distance(code, place, kind, moved(jump.symbol + jump.addend) - place)
    return bytes(code)


def _set_distance(code: bytearray, place: int, kind: int, distance: int) -> None:
    size = 4 if kind in (_BRANCH, _JAL) else 2
    word = int.from_bytes(code[place : place + size], "little")
    for top, sources in _DISTANCE_BITS[kind].items():
        for k, source in enumerate(sources):
            word = word & ~(1 << top - k) | (distance >> source & 1) << top - k
    code[place : place + size] = word.to_bytes(size, "little")


TARGET = Target(
    arch="rv32imc",
    chip=None,
    rewrite=partial(replace_maths, fpu=False),
    generate=_generate,
)
