"""Puts machine code into a .mpy file that mpy-cross made from Python.

The format is MicroPython's version 6.3, which its docs/reference/mpyfiles.rst describes.
"""

from io import BytesIO

from microbayes_host.architectures import ARCHITECTURES

# In compiler/board/native.py: the constant that becomes the firmware's table of functions, and
# the result of the function whose body becomes the machine code.
_TABLE_STAND_IN = b"firmware"
_MARK = 0x5EEDC0D

_VERSION, _SUB_VERSION = 6, 3
_TABLE, _STRING, _BYTES, _TUPLE = 0, 5, 6, 10
_HAS_CHILDREN, _VIPER = 4, 2


def with_machine_code(mpy: bytes, code: bytes, arch: str) -> bytes:
    source = BytesIO(mpy)
    magic, version, _, integer_bits = source.read(4)
    assert version == _VERSION
    head = bytes((magic, version, ARCHITECTURES.index(arch) << 2 | _SUB_VERSION, integer_bits))
    names, constants = _read_number(source), _read_number(source)
    for _ in range(names):
        size = _read_number(source)
        source.read(0 if size & 1 else (size >> 1) + 1)
    parts = [head, mpy[4 : source.tell()], *(_constant(source) for _ in range(constants))]
    viper = _number(len(code) << 3 | _VIPER) + code + _number(0)
    return b"".join([*parts, _function(source, viper)])


def _read_number(source: BytesIO) -> int:
    value, byte = 0, 0x80
    while byte & 0x80:
        byte = source.read(1)[0]
        value = value << 7 | byte & 0x7F
    return value


def _number(value: int) -> bytes:
    """Seven bits to a byte, the most significant first."""
    groups = [value & 0x7F]
    while value := value >> 7:
        groups.append(value & 0x7F | 0x80)
    return bytes(reversed(groups))


def _constant(source: BytesIO) -> bytes:
    kind = source.read(1)
    if kind[0] < _STRING:
        return kind
    size = _read_number(source)
    if kind[0] == _TUPLE:
        content = b"".join(_constant(source) for _ in range(size))
    else:
        content = source.read(size + (kind[0] in (_STRING, _BYTES)))
    if kind[0] == _BYTES and content[:-1] == _TABLE_STAND_IN:
        return bytes((_TABLE,))
    return kind + _number(size) + content


def _function(source: BytesIO, viper: bytes) -> bytes:
    kind = _read_number(source)
    bytecode = source.read(kind >> 3)
    if kind & _HAS_CHILDREN:
        count = _read_number(source)
        children = b"".join(_function(source, viper) for _ in range(count))
        return _number(kind) + bytecode + _number(count) + children
    # The stand-in's last instructions: its constant, then a return.
    is_stand_in = bytecode[:-1].endswith(_number(_MARK))
    return viper if is_stand_in else _number(kind) + bytecode
