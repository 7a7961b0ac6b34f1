"""Prints the arrays that never change. A long table is bytes, which a module holds only once."""

import textwrap

import numpy as np

from microbayes_host.compiler.ir.program import Array

# A table up to this long is a tuple, which is quicker to read, and readable.
_LONGEST_TUPLE = 64
_BYTES_IN_A_LINE = 22


def is_bytes(array: Array) -> bool:
    return array.packed and array.length > _LONGEST_TUPLE


def width(array: Array) -> int:
    return np.dtype(array.code).itemsize


def wrapped(literal: str) -> str:
    return "\n    ".join(textwrap.wrap(literal, 88, break_on_hyphens=False))


def definition(array: Array) -> str:
    if not is_bytes(array):
        return f"_{array.name} = {wrapped(repr(array.initial).replace('inf', '1e999'))}"
    with np.errstate(over="ignore"):
        data = np.array(array.initial).astype("<" + array.code).tobytes()
    lines = (data[k : k + _BYTES_IN_A_LINE] for k in range(0, len(data), _BYTES_IN_A_LINE))
    return "\n".join([f"_{array.name} = (", *(f"    {line!r}" for line in lines), ")"])


def entry(array: Array, index: str) -> str:
    if not is_bytes(array) or array.code == "B":
        return f"_{array.name}[{index}]"
    return f'unpack_from("<{array.code}", _{array.name}, {width(array)} * ({index}))[0]'
