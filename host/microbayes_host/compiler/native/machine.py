"""The machine-level form of a program, and what a target supplies to turn it into code.

It is the form of compiler/ir/program.py, with these differences.

Types. FLOAT is float32, and an INT wraps at 32 bits; a constant may be written signed or
unsigned. A "word" holds an address. On a 32-bit target it is simply an INT. On a 64-bit one it is
a Wide.WORD, and INTs and WORDs convert to whichever their place needs.

Gone: `given`, Copy, RequireFinite, Comment, and every Array. In their place:
    load(address)                the value at address + offset, for the Field in `data`
    Store(field, address, value) the same place, written
    call(address, arguments...)  with `data` None: a function of the firmware or the ROM, in the C
                                 convention. The result may be None

New operations:
    to_bits(FLOAT) from_bits(INT)    the same 32 bits as the other type
    ushr ult                         unsigned shift right and less-than
    mul_high                         the upper 32 bits of the unsigned product
    clz                              leading zeros; 32 for 0

For LLVM's targets alone:
    pure_call(address, arguments...) as `call`, of a routine that has no effect; or with no address,
                                     of the symbol in `data`
    opaque(INT)                      the same value, hidden from the optimiser

A function has at most six parameters. The last function is the entry, which MicroPython calls as
`word entry(word function, word n_args, word n_kw, word args)`. A call to the firmware may raise,
and so never return. There is no global data and no relocation: all memory hangs off `function`.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from microbayes_host.compiler.ir import program as ir
from microbayes_host.compiler.ir.builder import Builder, operand
from microbayes_host.compiler.ir.program import Array, Function, Kind, Node, Type, Wide
from microbayes_host.compiler.ir.symbols import Number, Symbol


@dataclass(eq=False)
class Field(Array):
    """An aligned place in memory, `offset` bytes (perhaps many, never negative) past an address.

    `code` is "f", "i", "h" (signed 16 bits), "H", "B" (unsigned 16 and 8 bits), or on a 64-bit
    target "q".
    """

    offset: int = 0
    volatile: bool = False  # a register of the chip; only the RP2040 target has these


SIZES = {"f": 4, "i": 4, "h": 2, "H": 2, "b": 1, "B": 1, "q": 8}


def field_kind(code: str) -> Kind:
    return Type.FLOAT if code == "f" else Wide.WORD if code == "q" else Type.INT


class MachineBuilder(Builder):
    """Also writes what only machine code can do.

    Arrays may still be used: lowering places them in the filter's block of memory.
    """

    def peek(self, code: str, address: Number, offset: int = 0) -> Symbol:
        kind = field_kind(code)
        return self.emit(Node("load", kind, (operand(address),), Field("", code, 1, offset=offset)))

    def poke(self, code: str, address: Number, offset: int, value: Number) -> None:
        self.add(ir.Store(Field("", code, 1, offset=offset), operand(address), operand(value)))

    def call_at(self, address: Number, *values: Number, result: Kind = None) -> Symbol:
        return self.emit(Node("call", result, tuple(map(operand, (address, *values)))))

    def to_bits(self, value: Number) -> Symbol:
        return self.operation("to_bits", value, result=Type.INT)

    def from_bits(self, bits: Number) -> Symbol:
        return self.operation("from_bits", bits, result=Type.FLOAT)

    def below(self, a: Number, b: Number) -> Symbol:
        return self.operation("ult", a, b, result=Type.BOOL)

    def is_finite(self, value: Number) -> Symbol:
        return self.below(self.to_bits(value) << 1, 0xFF000000)


@dataclass(frozen=True)
class Chip:
    """How a module tells its chip from others, by words of sys.implementation._machine."""

    name: str  # as in "built for an RP2040"
    wanted: str  # in capitals
    unwanted: str | None = None


@dataclass(frozen=True)
class Target:
    """A family of chips. A new one is a module that defines TARGET, and a row in targets.py."""

    # As mpy-cross names it.
    arch: str
    # None if the architecture says enough, since MicroPython checks that itself.
    chip: Chip | None
    # Replaces operations that the chip lacks, before lowering. Callees come before callers, and
    # the entry stays last. It may add functions, which may use Arrays.
    rewrite: Callable[[list[Function]], list[Function]]
    # Machine-level functions to code that runs at any word-aligned address, and is entered at its
    # first byte. Raises CompileError for what it cannot take.
    generate: Callable[[list[Function]], bytes]
    word_size: int = 4
    # Writes what runs once for each new filter.
    set_up: Callable[[MachineBuilder], None] = lambda b: None
    # Writes what saves and restores the state that an interrupted program needs.
    protect: Callable[[MachineBuilder], AbstractContextManager[None]] = lambda b: nullcontext()

    @property
    def word(self) -> Kind:
        return Type.INT if self.word_size == 4 else Wide.WORD

    @property
    def word_code(self) -> str:
        return "i" if self.word_size == 4 else "q"
