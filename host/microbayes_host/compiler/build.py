"""Turns a model into a module for a board.

It travels one way: tracing and kernels write a program (ir), blueprint.py adds its Python class,
and a back end (unrolled or native) makes the .mpy file.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from microbayes_host.compiler.built import BuiltModule
from microbayes_host.compiler.native.engine import build_native
from microbayes_host.compiler.targets import NATIVE_BOARDS, Board, board_named
from microbayes_host.compiler.unrolled.engine import build_unrolled
from microbayes_host.errors import CompileError, InputError
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.twin.spec import OWN, FilterSpec, filter_spec

# Raises CompileError for a filter that it cannot build, or that does not fit the board.
BackEnd = Callable[[ModelFile, FilterSpec, Board], BuiltModule]
_BACK_ENDS: dict[str, BackEnd] = {"unrolled": build_unrolled, "native": build_native}
ENGINES = tuple(_BACK_ENDS)


def build(
    model: ModelLike,
    board: Board | str,
    *,
    filter: FilterSpec | str = OWN,
    engine: str | None = None,
    settings: Mapping[str, float] | None = None,
) -> BuiltModule:
    """Compile a filter. With no engine named, use the fastest that is proven on that board."""
    file = load_model(model, settings)
    spec = filter_spec(filter, file.model)
    board = board_named(board) if isinstance(board, str) else board
    if engine not in (None, *ENGINES):
        raise InputError(f"The {engine} engine needs no building. Use {' or '.join(ENGINES)}.")
    if engine:
        return _BACK_ENDS[engine](file, spec, board)
    if not (board.name in NATIVE_BOARDS and NATIVE_BOARDS[board.name].proven):
        return replace(build_unrolled(file, spec, board), notes=_unproven_note(board))
    try:
        return build_native(file, spec, board)
    except CompileError as error:
        # A fault in the model itself stops this build too.
        built = build_unrolled(file, spec, board)
        return replace(built, notes=(f"Using the unrolled engine. {error}",))


def _unproven_note(board: Board) -> tuple[str, ...]:
    if board.name not in NATIVE_BOARDS:
        return ()
    return (
        f"--engine native is much faster. It is not the default for {board.name}, since it has "
        "not been tested under that chip's firmware.",
    )
