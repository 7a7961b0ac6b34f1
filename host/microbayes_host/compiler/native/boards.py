"""Loads the Target that compiler/targets.py names for a board."""

from importlib import import_module
from importlib.util import find_spec

from microbayes_host.compiler.native.machine import Target
from microbayes_host.compiler.targets import NATIVE_BOARDS
from microbayes_host.errors import CompileError


def native_target(board: str) -> Target:
    if board not in NATIVE_BOARDS:
        raise CompileError(
            f"The native engine has no code for this board ({board}). It runs on "
            f"{', '.join(NATIVE_BOARDS)}, with MicroPython 1.23 or later (1.24 on RISC-V). "
            "Pass --engine unrolled."
        )
    support = NATIVE_BOARDS[board]
    if support.needs_llvm and not (find_spec("llvmlite") and find_spec("elftools")):
        raise CompileError(
            "The native engine, which is much faster, needs an extra: "
            'pip install llvmlite pyelftools (the "native" extra).'
        )
    target: Target = import_module(f"{__package__}.{support.module}").TARGET
    return target
