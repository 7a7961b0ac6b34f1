"""Turns a model into a module for a board."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.ir.program import Program, count_float_operations
from microbayes_host.compiler.ir.spelling import identifier
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.compiler.native.boards import NATIVE_BOARDS, native_target
from microbayes_host.compiler.native.engine import machine_code, native_module
from microbayes_host.compiler.targets import Board, board_named
from microbayes_host.compiler.unrolled.source import python_source
from microbayes_host.errors import CompileError, InputError
from microbayes_host.files.output import PathLike, check_output, whole_file
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.twin.spec import FilterSpec, filter_spec

ENGINES = ("unrolled", "native")
# Written-out code beyond this many float operations outgrows bytecode's jumps.
_MOST_OPERATIONS = 5000
# The share of a board's free heap that a module's code may take; loading needs it twice.
_CODE_SHARE = 0.25
_MEMORY_SHARE = 0.7
# Spares the compiler a try that cannot fit.
_LEAST_BYTES_PER_OPERATION = 6
# mpy-cross keeps a native function's length in 16 bits, and corrupts a longer one in silence.
_LARGEST_EMITTED = 65535


@dataclass(frozen=True)
class BuiltModule:
    name: str
    engine: str
    board: Board
    class_name: str
    float_bits: int
    source: str  # the same filter as readable MicroPython
    mpy: bytes
    notes: tuple[str, ...] = ()

    def save(self, folder: PathLike, inputs: tuple[PathLike, ...] = ()) -> tuple[Path, Path]:
        """Write the .mpy file and the source. Returns both paths."""
        # A board prefers NAME.py to NAME.mpy, so the source goes by another name.
        paths = Path(folder, f"{self.name}.mpy"), Path(folder, f"{self.name}_source.py")
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"Cannot make the folder {folder}: {error.strerror}. Choose another."
            raise InputError(message) from error
        for path in paths:
            check_output(path, inputs)
        for path, content in zip(paths, (self.mpy, self.source.encode()), strict=True):
            with whole_file(path) as draft:
                draft.write_bytes(content)
        return paths


def build(
    model: ModelLike,
    board: Board | str,
    *,
    filter: FilterSpec | str = "kalman",
    engine: str | None = None,
    settings: Mapping[str, float] | None = None,
) -> BuiltModule:
    """Compile a filter. With no engine named, use the fastest that is proven on that board."""
    file, spec = load_model(model, settings), filter_spec(filter)
    board = board_named(board) if isinstance(board, str) else board
    if engine not in (None, *ENGINES):
        raise InputError(f"The {engine} engine needs no building. Use {' or '.join(ENGINES)}.")
    if engine == "native":
        return _build_native(file, spec, board)
    if engine or not (board.name in NATIVE_BOARDS and NATIVE_BOARDS[board.name].proven):
        built = _build_unrolled(file, spec, board)
        return replace(built, notes=() if engine else _unproven_note(board))
    try:
        return _build_native(file, spec, board)
    except CompileError as error:
        # A fault in the model itself stops this build too.
        built = _build_unrolled(file, spec, board)
        return replace(built, notes=(f"Using the unrolled engine. {error}",))


def module_name(file: ModelFile, spec: FilterSpec) -> str:
    return f"{identifier(file.name)}_{spec.kind}"


def _unproven_note(board: Board) -> tuple[str, ...]:
    if board.name not in NATIVE_BOARDS:
        return ()
    return (
        f"--engine native is much faster. It is not the default for {board.name}, since it has "
        "not been tested under that chip's firmware.",
    )


def _build_native(file: ModelFile, spec: FilterSpec, board: Board) -> BuiltModule:
    """Written out if that fits the board, else with loops."""
    name, target = module_name(file, spec), native_target(board.name)
    room = _CODE_SHARE * board.heap
    problem = "it has too many operations"
    # A particle filter's step hardly ever needs the covariance.
    for looped in (False, True)[spec.kind == "particle" :]:
        plan = blueprint(file, spec, 32, looped)
        if count_float_operations(plan.program) * _LEAST_BYTES_PER_OPERATION > room:
            continue
        try:
            compiled = machine_code(plan.program, target)
        except CompileError as error:
            problem = str(error)
            continue
        size = len(compiled.code) + compiled.layout.size
        if len(compiled.code) > room:
            problem = f"its code takes {len(compiled.code)} bytes, and may take {room:.0f}"
        elif size > _MEMORY_SHARE * board.heap:
            problem = f"it needs {size // 1000} KB, and the board has {board.heap // 1000} KB"
        else:
            mpy = native_module(plan, name, target, compiled)
            source = python_source(blueprint(file, spec, board.float_bits, looped))
            return BuiltModule(name, "native", board, spec.class_name, 32, source, mpy)
    advice = "Use fewer particles" if spec.kind == "particle" else "Simplify the model"
    raise CompileError(
        f"{file.name} is too large for the native engine on this board: {problem}. {advice}."
    )


def _build_unrolled(file: ModelFile, spec: FilterSpec, board: Board) -> BuiltModule:
    """The fastest form that fits: native emitter before bytecode, written out before loops."""
    name = module_name(file, spec)
    problem = ""
    for looped in (False, True)[: 1 + (spec.kind == "kalman")]:
        plan = blueprint(file, spec, board.float_bits, looped)
        _check_memory(plan.program, board)
        if count_float_operations(plan.program) > _MOST_OPERATIONS:
            problem = "it has too many operations"
            continue
        source = python_source(plan)
        built = BuiltModule(name, "unrolled", board, spec.class_name, board.float_bits, source, b"")
        for arch in dict.fromkeys((board.arch, None)):
            try:
                text = python_source(plan, native_emitter=True) if arch else source
                mpy = cross_compile(text, f"{name}.py", arch)
            except CompileError as error:
                problem = str(error)
                continue
            if len(mpy) <= min(_CODE_SHARE * board.heap, _LARGEST_EMITTED if arch else inf):
                return replace(built, mpy=mpy)
            problem = f"its code takes {len(mpy)} bytes of the {board.heap} that are free"
    raise CompileError(
        f"{file.name} is too large for the unrolled engine on this board: {problem}. "
        "Simplify the model, or pass --engine plain."
    )


def _check_memory(program: Program, board: Board) -> None:
    # A list entry is a pointer, and a float is an object of four words.
    word = 8 if board.float_bits == 64 else 4
    needed = sum(a.length * word * (5 if a.code == "f" else 1) for a in program.arrays)
    if needed > _MEMORY_SHARE * board.heap:
        raise CompileError(
            f"The unrolled engine needs about {needed // 1000} KB for this filter, and the board "
            f"has {board.heap // 1000} KB. Use fewer particles, or another engine."
        )
