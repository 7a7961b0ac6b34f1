"""The `unrolled` engine: a blueprint as MicroPython source, compiled by mpy-cross."""

from functools import partial
from math import inf

from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.built import CODE_SHARE, MEMORY_SHARE, BuiltModule, module_name
from microbayes_host.compiler.ir.program import Program, count_float_operations
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.compiler.targets import Board
from microbayes_host.compiler.unrolled.source import python_source
from microbayes_host.compiler.unrolled.tables import is_bytes, width
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

# Written-out code beyond this many float operations outgrows bytecode's jumps.
_MOST_OPERATIONS = 5000
# mpy-cross keeps a native function's length in 16 bits, and corrupts a longer one in silence.
_LARGEST_EMITTED = 65535


def build_unrolled(file: ModelFile, spec: FilterSpec, board: Board) -> BuiltModule:
    """The fastest form that fits: native emitter before bytecode, written out before loops."""
    name = module_name(file, spec)
    problem = ""
    for looped in (False, True)[: 1 + (spec.kind == "kalman")]:
        plan = blueprint(file, spec, board.float_bits, looped)
        _check_memory(plan.program, board)
        if count_float_operations(plan.program) > _MOST_OPERATIONS:
            problem = "it has too many operations"
            continue
        for arch in dict.fromkeys((board.arch, None)):
            try:
                text = python_source(plan, native_emitter=arch is not None)
                mpy = cross_compile(text, f"{name}.py", arch)
            except CompileError as error:
                problem = str(error)
                continue
            size = len(mpy) - sum(a.length * width(a) for a in plan.program.arrays if is_bytes(a))
            if size <= min(CODE_SHARE * board.heap, _LARGEST_EMITTED if arch else inf):
                source, bits = partial(python_source, plan), board.float_bits
                facts = spec.class_name, bits, source, mpy, (), _memory(plan.program, board)
                return BuiltModule(name, "unrolled", board, *facts)
            problem = f"its code takes {size} bytes of the {board.heap} that are free"
    raise CompileError(
        f"{file.name} is too large for the unrolled engine on this board: {problem}. "
        "Simplify the model, or pass --engine plain."
    )


def _memory(program: Program, board: Board) -> int:
    # A list entry is a pointer, and a float is an object of four words.
    word = 8 if board.float_bits == 64 else 4
    return sum(
        a.length * (width(a) if is_bytes(a) else word * (5 if a.code in "fd" else 1))
        for a in program.arrays
    )


def _check_memory(program: Program, board: Board) -> None:
    if (needed := _memory(program, board)) > MEMORY_SHARE * board.heap:
        raise CompileError(
            f"The unrolled engine needs about {needed // 1000} KB for this filter, and the board "
            f"has {board.heap // 1000} KB. Use fewer particles, or another engine."
        )
