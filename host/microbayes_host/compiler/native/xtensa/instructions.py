"""What passes from one stage of the back end to the next.

An instruction is one of encoding.py, or one of these:
    label(label)
    copy(target, source)           between Values
    enter(parameters...)           a function's first
    call(callee, arguments...)     a Routine, or a Value that holds an address
    return(result?)
    spill(register), reload(register)    to and from the stack, for the Value written or read
"""

from dataclasses import dataclass, field
from typing import Any

_OPPOSITES = [("beq", "bne"), ("blt", "bge"), ("bltu", "bgeu"), ("bf", "bt")]
_OPPOSITES += [("beqi", "bnei"), ("blti", "bgei"), ("beqz", "bnez"), ("bltz", "bgez")]
# Each conditional branch, and the one that is taken when it is not.
OPPOSITE = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}

# A register file, "a" for integers or "f" for floats, and a number in it.
Register = tuple[str, int]
STACK_POINTER = 1
# Never allocated: a call overwrites it anyway, and moves and far addresses borrow it.
SCRATCH = 8


@dataclass(eq=False)
class Value:
    """A register of which there are as many as needed. A set of them is an int, by `number`."""

    kind: str
    number: int
    constant: int | None = None  # its bits: such a Value is never written, and never spilled

    def among(self, values: int) -> bool:
        return bool(values >> self.number & 1)


class Label:
    pass


@dataclass(frozen=True)
class Literal:
    word: int


# An operand. An int is a constant, or a register's number.
Part = Value | Label | Literal | int


@dataclass(eq=False)
class Instruction:
    name: str
    operands: tuple[Any, ...] = ()  # Parts, whose kinds follow from `name`
    reads: tuple[Value, ...] = ()
    writes: tuple[Value, ...] = ()

    @property
    def destination(self) -> Label | None:
        return self.operands[-1] if self.name == "j" or self.name in OPPOSITE else None

    @property
    def falls_through(self) -> bool:
        return self.name not in ("j", "return", "retw.n")


@dataclass(eq=False)
class Routine(Label):
    name: str
    code: list[Instruction] = field(default_factory=list)
    # The caller's registers that a call of it overwrites.
    clobbers: frozenset[Register] = frozenset()


def plain(name: str, *operands: Part) -> Instruction:
    """An instruction with no Value among its operands."""
    return Instruction(name, operands)
