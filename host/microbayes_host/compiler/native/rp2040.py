"""The RP2040: a Cortex-M0+ with no FPU. Its boot ROM divides, and takes roots and logarithms.

The ROM flushes subnormal numbers and takes NaN for infinity, so what overflows becomes an
infinity, which the filters refuse like a NaN. Comparisons therefore need not look for NaN.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from microbayes_host.compiler.ir.builder import operand
from microbayes_host.compiler.ir.program import Array, Function, Node, Store, Type, type_of
from microbayes_host.compiler.ir.symbols import Condition, Integer, Number, Symbol
from microbayes_host.compiler.native.llvm import Processor
from microbayes_host.compiler.native.machine import Chip, Field, MachineBuilder, Target
from microbayes_host.compiler.native.maths import replace_maths
from microbayes_host.compiler.native.maths_parts import SIGN, pattern
from microbayes_host.compiler.native.rewriting import Rewriter
from microbayes_host.compiler.native.rp2040_routines import OPERATIONS, routines, symbol
from microbayes_host.compiler.native.thumb import thumb_code

# With eight registers, inlining only adds trips to the stack.
_CORTEX_M0 = Processor(
    "thumbv6m-none-eabi", "cortex-m0plus", attributes="noinline", floats_as_bits=True
)

# Places in the ROM's table "SF". Every version of the ROM has these.
_ROM_OFFSETS = {"div": 0x0C, "sqrt": 0x18, "log": 0x50}
_ROM = {op: Array(f"rom_{op}", "i", 1) for op in _ROM_OFFSETS}
_ROM_DATA_TABLE, _ROM_LOOKUP = 0x16, 0x18

_SIO = 0xD0000000
# In the order of saving and of restoring: reading the quotient marks the divider as free.
_DIVIDEND, _DIVISOR, _REMAINDER, _QUOTIENT = _DIVIDER = 0x60, 0x64, 0x74, 0x70
_DIVIDER_STATUS, _IN_USE = 0x78, 2


def _look_up_rom(b: MachineBuilder) -> None:
    lookup, data = (_register(b, "H", place) for place in (_ROM_LOOKUP, _ROM_DATA_TABLE))
    table = b.call_at(lookup, data, int.from_bytes(b"SF", "little"), result=Type.INT)
    for op, offset in _ROM_OFFSETS.items():
        b[_ROM[op]][0] = b.peek("i", table, offset)


def _register(b: MachineBuilder, code: str, address: int, offset: int = 0) -> Symbol:
    field = Field("", code, 1, offset=offset, volatile=True)
    return b.emit(Node("load", Type.INT, (address,), field))


@contextmanager
def _divider_saved(b: MachineBuilder) -> Iterator[None]:
    """The ROM divides with the hardware divider, in which an interrupt may find a result waiting.

    An interrupt takes longer to get here than the eight cycles that the divider needs.
    """
    in_use = (_register(b, "i", _SIO, _DIVIDER_STATUS) & _IN_USE) != 0
    saved = b.choose(in_use, lambda: [_register(b, "i", _SIO, at) for at in _DIVIDER], [0] * 4)
    yield
    with b.when(in_use):
        for offset, value in zip(_DIVIDER, saved, strict=True):
            b.add(Store(Field("", "i", 1, offset=offset, volatile=True), _SIO, operand(value)))


class _WithoutFpu(Rewriter):
    def node(self, node: Node, *args: Number) -> Number:
        b, op = self.b, node.op
        if op == "mul_high":
            return self._mul_high(*map(self._bits, args))
        if op == "to_int":
            return self._to_int(self._bits(args[0]))
        if op in _ROM:
            return self._routine(None, b[_ROM[op]][0], *args)
        if op in OPERATIONS and node.type is Type.FLOAT:
            return self._routine(symbol(op), *args)
        if not args or type_of(node.args[0]) is not Type.FLOAT:
            return super().node(node, *args)
        bits = [self._bits(value) for value in args]
        match op:
            case "neg":
                return b.from_bits(bits[0] ^ SIGN)
            case "abs":
                return b.from_bits(bits[0] & ~SIGN)
            case "copysign":
                return b.from_bits(bits[0] & ~SIGN | bits[1] & SIGN)
            case "lt":
                return self._less(*bits)
            case "le":
                return b.negate(self._less(*reversed(bits)))
            case "eq" | "ne":
                equal = (bits[0] == bits[1]) | ((bits[0] | bits[1]) << 1 == 0)
                return equal if op == "eq" else b.negate(equal)
        return super().node(node, *args)

    def _bits(self, value: Number) -> Integer:
        if isinstance(value, float):
            return pattern(value)
        return self.b.to_bits(value) if self.b.type_of(value) is Type.FLOAT else value

    def _routine(self, name: str | None, *args: Number) -> Symbol:
        values = tuple(operand(self._bits(value)) for value in args)
        return self.b.emit(Node("pure_call", Type.FLOAT, values, name))

    def _less(self, a: Integer, c: Integer) -> Condition:
        """On bits. Those of positive numbers order as integers do; negative ones, the other way."""
        b = self.b
        if isinstance(a, int):
            return a & ~SIGN < c if a >= 0 or a == SIGN else b.below(c, a)
        if isinstance(c, int):
            return a < c if c > 0 else b.below(c | SIGN, a)
        a, c = (b.select(bits < 0, SIGN - bits, bits) for bits in (a, c))
        return a < c

    def _to_int(self, bits: Integer) -> Integer:
        b = self.b
        shift = 158 - (bits >> 23 & 0xFF)
        size = b.select(shift < 32, b.operation("ushr", bits << 8 | SIGN, shift), 0)
        return b.select(bits < 0, -size, size)

    def _mul_high(self, *factors: Integer) -> Integer:
        def upper(word: Integer) -> Integer:
            return word >> 16 & 0xFFFF

        (a, c), (low_a, low_c) = map(upper, factors), (word & 0xFFFF for word in factors)
        # LLVM would see the whole product in this, and call a library for it.
        middle = self.b.operation("opaque", a * low_c + upper(low_a * low_c))
        return a * c + upper(middle) + upper(low_a * c + (middle & 0xFFFF))


def _rewrite(functions: list[Function]) -> list[Function]:
    return _WithoutFpu().run(replace_maths(functions, keep=(*_ROM, *OPERATIONS), fpu=False))


TARGET = Target(
    arch="armv6m",
    chip=Chip("an RP2040", "RP2040"),
    rewrite=_rewrite,
    generate=lambda functions: thumb_code(functions, _CORTEX_M0, routines),
    set_up=_look_up_rom,
    protect=_divider_saved,
)
