"""The bytes of each Xtensa instruction that the back end uses, on a little-endian core.

Operands come in the assembler's order. A register is its number, and a label is its distance in
bytes from the instruction. For `call8` and `l32r` that distance is from `anchor`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Field:
    kind: str  # a register file ("a", "f" or "b"), "number" or "label"
    values: Sequence[int]
    place: Callable[[int], int]


@dataclass(frozen=True)
class Form:
    opcode: int
    fields: tuple[Field, ...]

    @property
    def size(self) -> int:
        return 2 if self.opcode & 8 else 3


def _register(kind: str, shift: int) -> Field:
    return Field(kind, range(16), lambda number: number << shift)


def _number(values: range, shift: int, bits: int) -> Field:
    return Field("number", values, lambda value: value // values.step % (1 << bits) << shift)


def _listed(values: Sequence[int], shift: int) -> Field:
    return Field("number", values, lambda value: values.index(value) << shift)


def _label(shift: int, bits: int, step: int = 1) -> Field:
    """Counted from 4 bytes past the instruction."""
    reach = step << bits - 1
    values = range(4 - reach, 4 + reach, step)
    return Field("label", values, lambda distance: (distance - 4) // step % (1 << bits) << shift)


def _offset(size: int) -> Field:
    return _number(range(0, 256 * size, size), 16, 8)


def _shift(low: int, high: int) -> Field:
    """Five bits, with the top one apart from the rest."""
    return Field("number", range(32), lambda count: (count & 15) << low | count >> 4 << high)


_AR, _AS, _AT = (_register("a", shift) for shift in (12, 8, 4))
_FR, _FS, _FT = (_register("f", shift) for shift in (12, 8, 4))
_BR, _BS, _BT = (_register("b", shift) for shift in (12, 8, 4))
_NEAR, _MIDDLE = _label(16, 8), _label(12, 12)
_LITERAL = Field("label", range(-1 << 18, 0, 4), lambda distance: (distance >> 2 & 0xFFFF) << 8)
_LEFT = Field("number", range(1, 32), lambda count: _shift(4, 20).place(32 - count))
# Without 47, which capstone reads as a breakpoint, and so cannot vouch for.
_SMALL = Field("number", (*range(-32, 47), *range(48, 96)), lambda n: (n & 15) << 12 | n & 0x70)
_WIDE = Field("number", range(-2048, 2048), lambda value: (value & 255) << 16 | value & 0xF00)
_COMPARED = _listed((-1, 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 32, 64, 128, 256), 12)
_SCALE = _number(range(16), 4, 4)

_GROUPS: tuple[tuple[tuple[Field, ...], dict[str, int]], ...] = (
    ((_AR, _AS, _AT), {"add": 0x800000, "addx2": 0x900000, "addx4": 0xA00000, "sub": 0xC00000}),
    ((_AR, _AS, _AT), {"and": 0x100000, "or": 0x200000, "xor": 0x300000, "mull": 0x820000}),
    ((_AR, _AS, _AT), {"minu": 0x630000, "movnez": 0x930000, "add.n": 0xA}),
    ((_AR, _AS, _BT), {"movf": 0xC30000, "movt": 0xD30000}),
    ((_AR, _AT), {"neg": 0x600000, "srl": 0x910000, "sra": 0xB10000}),
    ((_AR, _AS), {"sll": 0xA10000}),
    ((_AT, _AS), {"nsau": 0x40F000, "mov.n": 0x000D}),
    ((_AS,), {"ssr": 0x400000, "ssl": 0x401000, "callx8": 0x0000E0}),
    ((_AR, _AS, _LEFT), {"slli": 0x010000}),
    ((_AR, _AT, _shift(8, 20)), {"srai": 0x210000}),
    ((_AR, _AT, _number(range(16), 8, 4)), {"srli": 0x410000}),
    ((_AR, _AT, _shift(8, 16), _listed(range(1, 17), 20)), {"extui": 0x040000}),
    ((_AT, _WIDE), {"movi": 0x00A002}),
    ((_AS, _SMALL), {"movi.n": 0x000C}),
    ((_AT, _AS, _number(range(-128, 128), 16, 8)), {"addi": 0x00C002}),
    ((_AT, _AS, _number(range(-32768, 32768, 256), 16, 8)), {"addmi": 0x00D002}),
    ((_AR, _AS, _listed((-1, *range(1, 16)), 4)), {"addi.n": 0x000B}),
    ((_AT, _AS, _offset(1)), {"l8ui": 0x000002, "s8i": 0x004002}),
    ((_AT, _AS, _offset(2)), {"l16ui": 0x001002, "l16si": 0x009002, "s16i": 0x005002}),
    ((_AT, _AS, _offset(4)), {"l32i": 0x002002, "s32i": 0x006002}),
    ((_AT, _AS, _number(range(0, 64, 4), 12, 4)), {"l32i.n": 0x0008, "s32i.n": 0x0009}),
    ((_AT, _LITERAL), {"l32r": 0x000001}),
    ((_AS, _AT, _NEAR), {"beq": 0x1007, "blt": 0x2007, "bltu": 0x3007}),
    ((_AS, _AT, _NEAR), {"bne": 0x9007, "bge": 0xA007, "bgeu": 0xB007}),
    ((_AS, _COMPARED, _NEAR), {"beqi": 0x26, "bnei": 0x66, "blti": 0xA6, "bgei": 0xE6}),
    ((_AS, _MIDDLE), {"beqz": 0x16, "bnez": 0x56, "bltz": 0x96, "bgez": 0xD6}),
    ((_BS, _NEAR), {"bf": 0x0076, "bt": 0x1076}),
    ((_label(6, 18),), {"j": 0x06}),
    ((_label(6, 18, 4),), {"call8": 0x25}),
    ((_AS, _number(range(0, 32768, 8), 12, 12)), {"entry": 0x36}),
    ((), {"retw.n": 0xF01D}),
    ((_FT, _AS, _offset(4)), {"lsi": 0x000003, "ssi": 0x004003}),
    ((_FR, _FS, _FT), {"add.s": 0x0A0000, "sub.s": 0x1A0000, "mul.s": 0x2A0000}),
    ((_FR, _FS, _FT), {"madd.s": 0x4A0000, "msub.s": 0x5A0000}),
    ((_FR, _FS), {"mov.s": 0xFA0000, "abs.s": 0xFA0010, "neg.s": 0xFA0060}),
    ((_FR, _number(range(4), 8, 4)), {"const.s": 0xFA0030}),
    ((_AR, _FS), {"rfr": 0xFA0040}),
    ((_FR, _AS), {"wfr": 0xFA0050}),
    ((_AR, _FS, _SCALE), {"trunc.s": 0x9A0000}),
    ((_FR, _AS, _SCALE), {"float.s": 0xCA0000}),
    ((_BR, _FS, _FT), {"oeq.s": 0x2B0000, "olt.s": 0x4B0000, "ole.s": 0x6B0000}),
    ((_FR, _FS, _AT), {"movnez.s": 0x9B0000}),
    ((_FR, _FS, _BT), {"movf.s": 0xCB0000, "movt.s": 0xDB0000}),
)
FORMS = {name: Form(code, fields) for fields, codes in _GROUPS for name, code in codes.items()}


def fits(name: str, position: int, value: int) -> bool:
    return value in FORMS[name].fields[position].values


def accepts(name: str, *operands: int) -> bool:
    fields = FORMS[name].fields
    return all(value in field.values for field, value in zip(fields, operands, strict=True))


def anchor(name: str, address: int) -> int:
    """Where the instruction at `address` counts its label's distance from."""
    return {"call8": address & ~3, "l32r": address + 3 & ~3}.get(name, address)


def encode(name: str, *operands: int) -> bytes:
    if not accepts(name, *operands):
        raise ValueError(f"{name} cannot take the operands {operands}")
    form = FORMS[name]
    word = sum(field.place(value) for field, value in zip(form.fields, operands, strict=True))
    return (form.opcode | word).to_bytes(form.size, "little")
