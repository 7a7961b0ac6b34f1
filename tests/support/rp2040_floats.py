"""Applies one operation to arrays, as the RP2040 target compiles it.

unicorn runs the code, with rp2040py's copy of the boot ROM and a stand-in for the divider.
"""

import numpy as np
from rp2040py.device.bootrom import BOOTROM_B1

from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.native import rp2040
from microbayes_host.compiler.native.lowering import lower
from microbayes_host.compiler.native.machine import MachineBuilder
from support.bare_metal import RAM_SIZE, CortexM
from support.maths_errors import TWO_ARGUMENTS, any_floats, errors, pairs

# In units of the last place.
ULP_BOUNDS = dict.fromkeys(
    [
        "sin",
        "cos",
        "exp",
        "log",
        "sqrt",
        "tan",
        "asin",
        "acos",
        "atan2",
        "pow",
        "sinh",
        "cosh",
        "tanh",
        "floor",
    ],
    3.0,
)
# For results near zero, where units of the last place mean little.
ABSOLUTE_BOUNDS = {"sin": 1e-8, "cos": 1e-8, "log": 1e-7}
_RESULTS = dict.fromkeys(("lt", "le", "eq", "ne"), Type.BOOL) | {"to_int": Type.INT}
_ROWS = 8192


def _processor():
    processor = CortexM("M0")
    processor.cpu.mem_map(0, 0x4000)
    processor.write(0, np.uint32(BOOTROM_B1).tobytes())
    written = {}

    def quotient(_cpu, offset, _size, _data):
        assert offset == 0x70
        return written[0x60] // written[0x64]

    def write(_cpu, offset, _size, value, _data):
        written[offset & ~8] = value

    processor.cpu.mmio_map(0xD0000000, 0x1000, quotient, None, write, None)
    return processor


def _code(op, operands):
    b = MachineBuilder("entry", Type.INT, Type.INT, Type.INT)
    _, words, count = b.parameters
    rp2040.TARGET.set_up(b)
    with b.loop(0, count) as k:
        row = words + 8 * k
        values = [
            value if np.isscalar(value) else b.peek(value.dtype.char, row, 4 * j)
            for j, value in enumerate(operands)
        ]
        result = b.operation(op, *values, result=_RESULTS.get(op, Type.FLOAT))
        if b.type_of(result) is Type.BOOL:
            result = b.select(result, 1, 0)
        b.poke("f" if b.type_of(result) is Type.FLOAT else "i", row, 0, result)
    functions, _ = lower(rp2040.TARGET.rewrite([b.finish()]), [], rp2040.TARGET)
    return rp2040.TARGET.generate(functions)


def on_rp2040(op, *operands):
    """The int32 bits of the results. An operand may be a constant."""
    processor, rows = _processor(), np.zeros((max(map(np.size, operands)), 2), np.int32)
    for j, value in enumerate(operands):
        rows[:, j] = 0 if np.isscalar(value) else value.view(np.int32)
    function, data = processor.start + RAM_SIZE // 4, processor.start + RAM_SIZE // 2
    processor.write(processor.start, _code(op, operands))
    processor.write(function, np.uint32([0, 0, function + 16]).tobytes())
    for part in np.array_split(rows, -(-len(rows) // _ROWS)):
        processor.write(data, part.tobytes())
        processor.call(processor.start, function, data, len(part))
        part.flat = np.frombuffer(processor.read(data, part.nbytes), np.int32)
    return rows[:, 0].copy()


def arguments(op, count):
    """Half are any bits, and half of an everyday size."""
    random = np.random.default_rng(3)
    if op in TWO_ARGUMENTS:
        return pairs(op, random, count)
    usual = np.float32(random.normal(size=count // 2) * 10 ** random.uniform(-2, 2, count // 2))
    return (np.append(any_floats(random, count // 2), usual),)


def worst_error(op, given):
    """Over the normal arguments that have a normal result, in units of the last place."""
    with np.errstate(all="ignore"):
        exact = getattr(np, op)(*(np.float64(argument) for argument in given))
        sizes = abs(np.array([*given, exact]))
    normal = ((sizes > 2.0**-125) & (sizes < 3.4e38)).all(axis=0)
    given, exact = [argument[normal] for argument in given], exact[normal]
    found = on_rp2040(op, *given).view(np.float32)
    beyond = abs(found - exact) > ABSOLUTE_BOUNDS.get(op, 0) * (abs(given[0]) >= 0.5)
    return float(errors(op, found, *given)[beyond].max(initial=0))
