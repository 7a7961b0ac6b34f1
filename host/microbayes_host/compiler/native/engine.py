"""The `native` engine: a blueprint as machine code, inside the Python class that offers it."""

from dataclasses import dataclass

from microbayes_host.compiler.module import Blueprint, _board_source
from microbayes_host.compiler.native.container import CODE_STAND_IN, with_machine_code
from microbayes_host.compiler.native.entry import Entry, Method
from microbayes_host.compiler.native.lowering import Layout, lower
from microbayes_host.compiler.native.machine import SIZES, Target
from microbayes_host.compiler.native.objects import KNOWN
from microbayes_host.compiler.program import Program
from microbayes_host.mpy import cross_compile

# In a memoryview's typecode.
_WRITABLE = 0x80


@dataclass(frozen=True)
class MachineCode:
    code: bytes
    layout: Layout
    entry: Entry


def machine_code(program: Program, target: Target) -> MachineCode:
    entry = Entry(program, target)
    functions, layout = lower(target.rewrite(entry.functions), entry.public_arrays, target)
    return MachineCode(target.generate(functions), layout, entry)


def native_module(plan: Blueprint, name: str, target: Target, compiled: MachineCode) -> bytes:
    source = _python_source(plan, name, target, compiled)
    return with_machine_code(cross_compile(source, f"{name}.py"), compiled.code, target.arch)


def _python_source(plan: Blueprint, name: str, target: Target, compiled: MachineCode) -> str:
    layout, entry = compiled.layout, compiled.entry
    methods = ["_" * (m > Method.read_into) + m.name for m in Method]
    views = []
    for array in entry.public_arrays:
        start = layout.offsets[array] // SIZES[array.code]
        views.append((f"_{array.name}", ord(array.code) | _WRITABLE, start, start + array.length))
    refusal = f"{name} was built for {target.chip}: build it again with the --board for "
    return f"""
import sys
from array import array
machine = sys.implementation._machine.upper()
if not ({target.chip_test}):
    raise ImportError({refusal!r} + machine)
del sys, machine
{plan.prelude}
_NAMES = {(plan.program.z_names, plan.program.u_names)!a}
_SIZE = {layout.size}
_IMAGE = {layout.image()!r}
_METHODS = {(*methods, *(f"_{other}" for other in entry.others))!r}
_VIEWS = {tuple(views)!r}
def _code():
    return {CODE_STAND_IN}
{_board_source("native")}
_KNOWN = {", ".join(KNOWN.values())}
class {plan.class_name}({plan.base_class}, _Native):
    pass
"""
