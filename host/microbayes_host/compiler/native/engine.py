"""The `native` engine: a blueprint as machine code, inside the Python class that offers it."""

from dataclasses import dataclass

from microbayes_host.compiler.blueprint import Blueprint
from microbayes_host.compiler.ir.program import Program
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.compiler.native.container import with_machine_code
from microbayes_host.compiler.native.entry import Entry
from microbayes_host.compiler.native.lowering import Layout, lower
from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.native.wrapper import wrapper_source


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
    source = wrapper_source(plan, target, compiled.entry, compiled.layout)
    # This source is never saved, so its line numbers would tell nobody anything.
    mpy = cross_compile(source, f"{name}.py", line_numbers=False)
    return with_machine_code(mpy, compiled.code, target.arch)
