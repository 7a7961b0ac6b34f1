"""Lays out a function's stack frame, and turns spills and reloads into stores and loads."""

from microbayes_host.compiler.native.xtensa.encoding import fits
from microbayes_host.compiler.native.xtensa.instructions import (
    SCRATCH,
    STACK_POINTER,
    Instruction,
    Value,
    plain,
)
from microbayes_host.compiler.native.xtensa.liveness import Group, groups, liveness
from microbayes_host.errors import CompileError

# The top of a frame, where the processor saves register windows when it runs out of them.
_SAVE_AREA = 32
# MicroPython's task has 16 KB of stack, and nothing checks it while this code runs.
_LARGEST_FRAME = 3072
_ACCESS = {"spill": {"a": "s32i", "f": "ssi"}, "reload": {"a": "l32i", "f": "lsi"}}


def with_frame(code: list[Instruction]) -> list[Instruction]:
    code = [
        item
        for item, live in zip(code, liveness(code)[1], strict=True)
        if item.name != "spill" or item.writes[0].among(live)
    ]
    offsets = _offsets(code)
    size = max(offsets.values(), default=-4) + 4 + _SAVE_AREA
    if size > _LARGEST_FRAME:
        raise CompileError(f"it needs {size} bytes of stack, and {_LARGEST_FRAME} are safe")
    framed = [plain("entry", STACK_POINTER, size + -size % 16)]
    for item in code:
        if item.name in _ACCESS:
            [value] = item.reads + item.writes
            framed += _access(_ACCESS[item.name][value.kind], item.operands[0], offsets[value])
        else:
            framed.append(item)
    return framed


def _offsets(code: list[Instruction]) -> dict[Value, int]:
    """Values that are never on the stack at the same time share a slot."""
    slots: list[Group] = []
    offsets = {}
    # Integers come first, where short instructions reach them.
    found = groups(code, liveness(code)[1])
    for value in sorted(found, key=lambda value: value.kind):
        k = next((k for k, slot in enumerate(slots) if slot.admits(found[value])), len(slots))
        if k == len(slots):
            slots.append(Group())
        slots[k].absorb(found[value])
        offsets[value] = 4 * k
    return offsets


def _access(name: str, register: int, offset: int) -> list[Instruction]:
    if fits(name, 2, offset):
        return [plain(name, register, STACK_POINTER, offset)]
    far = plain("addmi", SCRATCH, STACK_POINTER, offset & ~255)
    return [far, plain(name, register, SCRATCH, offset & 255)]
