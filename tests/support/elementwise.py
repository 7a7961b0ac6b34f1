"""Applies one operation of the compiler's program to arrays, as real machine code."""

import ctypes

import numpy as np
from llvmlite import binding

from microbayes_host.compiler.ir.program import Type
from microbayes_host.compiler.native import llvm, riscv
from microbayes_host.compiler.native.machine import MachineBuilder, Wide
from microbayes_host.compiler.native.maths import replace_maths
from support.bare_metal import RAM_SIZE
from support.riscv import RiscV


def _loop(write, arrays, word):
    """entry(words, count): `count` rows of operands, each of which gets its result in front."""
    b = MachineBuilder("entry", word, Type.INT)
    words, count = b.parameters
    with b.loop(0, count) as k:
        row = words + k * (4 * len(arrays))
        result = write(b, *(b.peek(a.dtype.char, row, 4 * j) for j, a in enumerate(arrays)))
        if b.type_of(result) is Type.BOOL:
            result = b.select(result, 1, 0)
        b.poke("f" if b.type_of(result) is Type.FLOAT else "i", row, 0, result)
    return [b.finish()]


def _rows(arrays):
    return np.stack([array.view(np.int32) for array in arrays], axis=1)


def operation(op, result=None):
    return lambda b, *values: b.operation(op, *values, result=result)


def on_riscv(write, *arrays):
    """The int32 bits of `write(builder, *elements)`, from the RISC-V target under unicorn."""
    code = riscv.TARGET.generate(riscv.TARGET.rewrite(_loop(write, arrays, Type.INT)))
    rows = _rows(arrays)
    processor = RiscV(rows.nbytes + RAM_SIZE)
    # A write to a page that holds code makes unicorn translate that code again.
    data = processor.start + RAM_SIZE // 2
    processor.write(processor.start, code)
    processor.write(data, rows.tobytes())
    processor.call(processor.start, data, len(rows))
    return np.frombuffer(processor.read(data, rows.nbytes), np.int32)[:: len(arrays)]


class HostRoutine:
    """A `math` routine compiled for this computer, which is quick enough to try every float32."""

    def __init__(self, op, arity, fpu=True, fused=False):
        kinds = [np.empty(0, np.float32)] * arity
        functions = replace_maths(_loop(operation(op), kinds, Wide.WORD), fpu=fpu)
        triple = binding.get_process_triple()
        source = llvm.llvm_source(functions, llvm.Processor(triple, word=Wide.WORD))
        if fused:
            for instruction in ("fadd", "fsub", "fmul"):
                source = source.replace(f"= {instruction} ", f"= {instruction} contract ")
        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        machine = binding.Target.from_triple(triple).create_target_machine(
            features=binding.get_host_cpu_features().flatten(), jit=True
        )
        self._engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        self._engine.finalize_object()
        address = self._engine.get_function_address(llvm.ENTRY)
        self._entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int32)(address)

    def __call__(self, *arrays):
        rows = _rows(arrays)
        self._entry(rows.ctypes.data, len(rows))
        return rows[:, 0].view(np.float32)
