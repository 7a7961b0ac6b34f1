"""Which boards have a native target, and on which it has run under the chip's real firmware."""

from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

from microbayes_host.compiler.native.machine import Target
from microbayes_host.errors import CompileError


class Support(NamedTuple):
    module: str  # in this package; it defines TARGET
    proven: bool  # under real firmware, which makes native the default engine
    needs_llvm: bool = True


NATIVE_BOARDS = {
    "builtin": Support("x64", proven=True),
    "pico": Support("rp2040", proven=True),
    "pico2": Support("thumb", proven=False),
    "pyboard": Support("thumb", proven=False),
    "pico2-riscv": Support("riscv", proven=False),
    "esp32": Support("xtensa", proven=True, needs_llvm=False),
    "esp32s3": Support("xtensa", proven=False, needs_llvm=False),
    "esp32c3": Support("riscv", proven=True),
    "esp32c6": Support("riscv", proven=False),
}


def native_target(board: str) -> Target:
    if board not in NATIVE_BOARDS:
        raise CompileError(
            f"The native engine has no code for this board ({board}). It runs on "
            f"{', '.join(NATIVE_BOARDS)}, with MicroPython 1.23 or later. Pass --engine unrolled."
        )
    support = NATIVE_BOARDS[board]
    if support.needs_llvm and not (find_spec("llvmlite") and find_spec("elftools")):
        raise CompileError(
            "The native engine, which is much faster, needs an extra: "
            'pip install llvmlite pyelftools (the "native" extra).'
        )
    target: Target = import_module(f"{__package__}.{support.module}").TARGET
    return target
