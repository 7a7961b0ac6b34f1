"""Turns a model into a module for a board.

It travels one way: tracing and kernels write a program (ir), blueprint.py adds its Python class,
and a back end (unrolled or native) makes the .mpy file.
"""

from collections.abc import Mapping
from dataclasses import replace

from microbayes_host.compiler.built import BuiltModule
from microbayes_host.compiler.native.boards import native_target
from microbayes_host.compiler.native.engine import build_native
from microbayes_host.compiler.targets import NATIVE_BOARDS, Board, board_named
from microbayes_host.compiler.unrolled.engine import build_unrolled
from microbayes_host.errors import CompileError, InputError
from microbayes_host.models.loading import ModelLike, load_model
from microbayes_host.twin.spec import OWN, FilterSpec, filter_spec

ENGINES = "unrolled", "native"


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
    if engine == "native" and board.remark and board.name not in NATIVE_BOARDS:
        raise CompileError(
            f"The native engine cannot serve this board: {board.remark}. Pass --engine unrolled."
        )
    if engine == "unrolled":
        return build_unrolled(file, spec, board)
    if not (engine or board.is_proven):
        return replace(build_unrolled(file, spec, board), notes=_why_unrolled(board))
    try:
        return replace(
            build_native(file, spec, board), notes=(board.remark,) if board.remark else ()
        )
    except CompileError as error:
        if engine:
            raise
        # A fault in the model itself stops this build too.
        built = build_unrolled(file, spec, board)
        return replace(built, notes=(f"Using the unrolled engine. {error}",))


def _why_unrolled(board: Board) -> tuple[str, ...]:
    if board.name not in NATIVE_BOARDS:
        note = f"Using the unrolled engine. Native code is faster, but {board.remark}."
        return (note,) if board.remark else ()
    try:
        native_target(board.name)
    except CompileError as error:
        return (f"Using the unrolled engine. {error}",)
    return (
        f"--engine native is much faster. It is not the default for {board.name}, since it has "
        "not been tested under that chip's firmware. `check` and `deploy` try it on your board.",
    )
