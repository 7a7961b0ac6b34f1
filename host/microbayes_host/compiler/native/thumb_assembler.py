"""Assembles the few ARMv6-M instructions that the RP2040's float routines use.

llvmlite can read assembly only for the processor that it runs on.
"""

import re
import struct

_REGISTERS = {f"r{k}": k for k in range(8)} | {"ip": 12, "lr": 14, "pc": 15}
_CONDITIONS = ["eq", "ne", "cs", "cc", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le"]
# Those on two low registers, in the order of their numbers.
_ON_REGISTERS = [
    "ands",
    "eors",
    "lsls",
    "lsrs",
    "asrs",
    "adcs",
    "sbcs",
    "rors",
    "tst",
    "negs",
    "cmp",
    "cmn",
    "orrs",
    "muls",
    "bics",
    "mvns",
]
_EXTENDS = {"uxth": 0xB280, "uxtb": 0xB2C0}
_SHIFTS = {"lsls": 0x0000, "lsrs": 0x0800, "asrs": 0x1000}
_WITH_BYTE = {"movs": 0x2000, "cmp": 0x2800, "adds": 0x3000, "subs": 0x3800}
_SUMS = {"adds": 0x1800, "subs": 0x1A00}


def assemble(source: str) -> tuple[bytes, dict[str, int]]:
    """The code, for an address that is a multiple of four, and where each label is.

    A line is `label:`, `.word N...` or instructions with `;` between them. `@` starts a comment.
    """
    statements = [
        re.findall(r"[\w.#:]+", text)
        for line in source.splitlines()
        for text in line.partition("@")[0].split(";")
        if text.strip()
    ]
    labels: dict[str, int] = {}
    for _ in range(2):  # the first pass finds the labels
        known, code = dict(labels), bytearray()
        for name, *operands in statements:
            if name.endswith(":"):
                labels[name[:-1]] = len(code)
            elif name == ".align":
                code += bytes(-len(code) % 4)
            elif name == ".word":
                code += struct.pack(f"<{len(operands)}I", *(int(word, 0) for word in operands))
            elif operands[-1] not in _REGISTERS and operands[-1][0] != "#":
                code += _to_label(name, operands, len(code), known[operands[-1]] if known else None)
            else:
                code += struct.pack("<H", _encoded(name, operands))
    return bytes(code), labels


def long_branch(distance: int, second: int = 0xF800) -> bytes:
    """BL, or with 0xB800 B.W, for a distance from the instruction of less than 4 MB."""
    halfwords = distance - 4 >> 1
    return struct.pack("<HH", 0xF000 | halfwords >> 11 & 0x7FF, second | halfwords & 0x7FF)


def _field(value: int, bits: int, signed: bool = False) -> int:
    assert 0 <= value + (signed << bits - 1) < 1 << bits, f"{value} does not fit {bits} bits"
    return value & (1 << bits) - 1


def _to_label(name: str, operands: list[str], here: int, label: int | None) -> bytes:
    label = here + 4 if label is None else label
    if name == "bl":
        return long_branch(label - here)
    halfwords = label - here - 4 >> 1
    if name == "b":
        word = 0xE000 | _field(halfwords, 11, signed=True)
    elif name in ("adr", "ldr"):
        words = _field(label - (here + 4 & ~3) >> 2, 8)
        word = (0xA000 if name == "adr" else 0x4800) | _REGISTERS[operands[0]] << 8 | words
    else:
        word = 0xD000 | _CONDITIONS.index(name[1:]) << 8 | _field(halfwords, 8, signed=True)
    return struct.pack("<H", word)


def _encoded(name: str, operands: list[str]) -> int:
    registers = [_REGISTERS[operand] for operand in operands if operand in _REGISTERS]
    first, last = registers[0], registers[-1]
    if operands[-1][0] == "#":
        number = int(operands[-1][1:], 0)
        if name in _SHIFTS:
            return _SHIFTS[name] | _field(number, 5) << 6 | last << 3 | first
        if len(registers) == 2:
            return _SUMS[name] | 0x400 | _field(number, 3) << 6 | last << 3 | first
        return _WITH_BYTE[name] | first << 8 | _field(number, 8)
    match name:
        case "push" | "pop":
            listed = sum(1 << min(register, 8) for register in registers)
            return (0xB400 if name == "push" else 0xBC00) | listed
        case "ldm":
            return 0xC800 | first << 8 | sum(1 << register for register in registers[1:])
        case "bx":
            return 0x4700 | first << 3
        case "mov":
            return 0x4600 | (first & 8) << 4 | last << 3 | first & 7
        case "movs":
            return last << 3 | first
        case "adds" | "subs":
            return _SUMS[name] | last << 6 | registers[-2] << 3 | first
    opcode = _EXTENDS.get(name) or 0x4000 | _ON_REGISTERS.index(name) << 6
    return opcode | last << 3 | first
