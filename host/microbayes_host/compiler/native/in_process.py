"""Loads a filter's machine code into this process, behind stand-ins for MicroPython's objects."""

import ctypes
from collections.abc import Sequence
from functools import partial
from typing import Any

from microbayes_host.compiler.blueprint import Blueprint
from microbayes_host.compiler.ir.program import Function, Type, Wide
from microbayes_host.compiler.native.engine import machine_code
from microbayes_host.compiler.native.entry import Method
from microbayes_host.compiler.native.llvm import ENTRY, Processor, llvm_source
from microbayes_host.compiler.native.lowering import is_estimate
from microbayes_host.compiler.native.machine import SIZES, Target
from microbayes_host.compiler.native.maths import replace_maths
from microbayes_host.compiler.native.objects import KNOWN

_Word = ctypes.c_size_t
_WORD_SIZE = ctypes.sizeof(_Word)
# The types and constants are only compared. Like None, they must not look like pointers.
_KNOWN = {name: 8 * k + 6 for k, name in enumerate(KNOWN)}


def _words(*values: int) -> "ctypes.Array[_Word]":
    return (_Word * len(values))(*values)


class _FloatArray:
    def __init__(self, length: int) -> None:
        self.items = (ctypes.c_float * length)()
        self._object = _words(_KNOWN["array"], ord("f"), length, ctypes.addressof(self.items))
        self.address = ctypes.addressof(self._object)


class _Float(ctypes.Structure):
    _fields_ = [("type", _Word), ("value", ctypes.c_float)]


class _Machine:
    """The code, and one filter's memory."""

    def __init__(self, plan: Blueprint) -> None:
        target = Target("", None, replace_maths, self._load, _WORD_SIZE)
        self.compiled = machine_code(plan.program, target)
        layout = self.compiled.layout
        self.memory = ctypes.create_string_buffer(layout.image(), layout.size + 1)
        self.x = _FloatArray(next(filter(is_estimate, plan.program.arrays)).length)
        self._z, self._u = (
            _FloatArray(len(n)) for n in (plan.program.z_names, plan.program.u_names)
        )
        self._dt = _Float(_KNOWN["float32"])
        self._tables = ctypes.create_string_buffer(layout.tables())
        self._known = _words(0, 0, *_KNOWN.values())
        tables = _words(0, 0, 0, ctypes.addressof(self._tables))
        self.call(
            Method.attach, ctypes.addressof(self._known), self.x.address, ctypes.addressof(tables)
        )

    def _load(self, functions: list[Function]) -> bytes:
        from llvmlite import binding

        binding.initialize_native_target()
        binding.initialize_native_asmprinter()
        binding.check_jit_execution()
        machine = binding.Target.from_default_triple().create_target_machine(opt=0, jit=True)
        word = Wide.WORD if _WORD_SIZE == 8 else Type.INT
        module = binding.parse_assembly(
            llvm_source(functions, Processor(machine.triple, word=word))
        )
        module.triple, module.data_layout = machine.triple, str(machine.target_data)
        self._engine = binding.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        signature = ctypes.CFUNCTYPE(_Word, ctypes.c_void_p, _Word, _Word, ctypes.c_void_p)
        self._entry = signature(self._engine.get_function_address(ENTRY))
        return b""

    def call(self, method: int, *objects: int) -> bool:
        function = _words(0, method, ctypes.addressof(self.memory), 0)
        return self._entry(function, len(objects), 0, _words(*objects)) == _KNOWN["True"]

    def update(self, z: Sequence[float]) -> bool:
        self._z.items[:] = list(z)
        return self.call(Method.update, self._z.address)

    def step(self, z: Sequence[float], u: Sequence[float] | None, dt: float) -> bool:
        self._z.items[:], self._u.items[:], self._dt.value = list(z), list(u or ()), dt
        return self.call(Method.step, self._z.address, self._u.address, ctypes.addressof(self._dt))


def filter_in_process(plan: Blueprint) -> object:
    """It has the calls that a check makes. Raises OSError where no code may be loaded."""
    machine, scope = _Machine(plan), dict[str, Any]()
    exec(compile(plan.prelude, "<compiled filter>", "exec"), scope)

    def allocate(f: Any) -> None:
        layout, entry = machine.compiled.layout, machine.compiled.entry
        memory = memoryview(machine.memory).cast("B")
        for array in entry.public_arrays:
            start = 0 if is_estimate(array) else layout.offsets[array]
            place = memoryview(machine.x.items).cast("B") if is_estimate(array) else memory
            view = place[start : start + array.length * SIZES[array.code]]
            setattr(f, f"_{array.name}", view.cast(array.code) if array.length else [])  # type: ignore[call-overload]
        for name, number in entry.others.items():
            setattr(f, f"_{name}", partial(machine.call, number))
        f.step, f.update = machine.step, machine.update
        f._particles = [getattr(f, f"_{name}") for name in plan.clouds]

    return type(plan.class_name, (scope[plan.base_class],), {"_allocate": allocate})()
