"""The `native` engine: a blueprint as machine code, inside the Python class that offers it."""

from dataclasses import dataclass
from functools import partial

from microbayes_host.compiler.blueprint import Blueprint, blueprint
from microbayes_host.compiler.built import CODE_SHARE, MEMORY_SHARE, BuiltModule, module_name
from microbayes_host.compiler.ir.program import Program, count_float_operations
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.compiler.native.boards import native_target
from microbayes_host.compiler.native.container import with_machine_code
from microbayes_host.compiler.native.entry import Entry
from microbayes_host.compiler.native.lowering import Layout, lower
from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.native.wrapper import wrapper_source
from microbayes_host.compiler.targets import Board
from microbayes_host.compiler.unrolled.source import python_source
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

# Spares the compiler a try that cannot fit.
_LEAST_BYTES_PER_OPERATION = 6


@dataclass(frozen=True)
class MachineCode:
    code: bytes
    layout: Layout
    entry: Entry


def build_native(file: ModelFile, spec: FilterSpec, board: Board) -> BuiltModule:
    """Written out if that fits the board, else with loops."""
    name, target = module_name(file, spec), native_target(board.name)
    room = CODE_SHARE * board.heap
    problem = "it has too many operations"
    # A particle filter's step rarely needs the covariance, and an error state has loops anyway.
    for looped in (False, True)[spec.kind == "particle" or file.model.has_error_state :]:
        plan = blueprint(file, spec, 32, looped)
        if count_float_operations(plan.program) * _LEAST_BYTES_PER_OPERATION > room:
            continue
        try:
            compiled = machine_code(plan.program, target)
        except CompileError as error:
            problem = str(error)
            continue
        size = len(compiled.code) + compiled.layout.size + len(compiled.layout.tables())
        if len(compiled.code) > room:
            problem = f"its code takes {len(compiled.code)} bytes, and may take {room:.0f}"
        elif size > MEMORY_SHARE * board.heap:
            problem = f"it needs {size // 1000} KB, and the board has {board.heap // 1000} KB"
        else:
            mpy = native_module(plan, name, target, compiled)
            memory = compiled.layout.size
            source = partial(_readable_source, file, spec, board, looped)
            return BuiltModule(name, "native", board, spec.class_name, 32, source, mpy, (), memory)
    advice = "Use fewer particles" if spec.kind == "particle" else "Simplify the model"
    if hasattr(file.model, "floor"):
        advice += " or sensors, or a smaller plan: see --cell and --crop of `microbayes floorplan`"
    raise CompileError(
        f"{file.name} is too large for the native engine on this board: {problem}. {advice}."
    )


def _readable_source(file: ModelFile, spec: FilterSpec, board: Board, looped: bool) -> str:
    return python_source(blueprint(file, spec, board.float_bits, looped))


def machine_code(program: Program, target: Target) -> MachineCode:
    entry = Entry(program, target)
    functions, layout = lower(target.rewrite(entry.functions), entry.public_arrays, target)
    return MachineCode(target.generate(functions), layout, entry)


def native_module(plan: Blueprint, name: str, target: Target, compiled: MachineCode) -> bytes:
    source = wrapper_source(plan, target, compiled.entry, compiled.layout)
    # This source is never saved, so its line numbers would tell nobody anything.
    mpy = cross_compile(source, f"{name}.py", line_numbers=False)
    return with_machine_code(mpy, compiled.code, target.arch)
