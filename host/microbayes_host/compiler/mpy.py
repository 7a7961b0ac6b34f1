"""Compiles MicroPython source to `.mpy` files with mpy-cross."""

import shutil
import subprocess
import tempfile
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path

from microbayes_host.errors import CompileError, InputError


def _program() -> str:
    """The wheel's, or else one on PATH."""
    wheel = find_spec("mpy_cross")
    folders = wheel.submodule_search_locations if wheel else None
    found = shutil.which("mpy-cross", path=folders[0]) if folders else shutil.which("mpy-cross")
    if not found:
        raise InputError(
            "A module for a board needs mpy-cross, for which pip has no wheel here. Put one of "
            "version 1.23 or later on PATH. On Windows for ARM, use its x64 build."
        )
    return found


def has_mpy_cross() -> bool:
    return bool(find_spec("mpy_cross") or shutil.which("mpy-cross"))


@lru_cache(maxsize=128)
def cross_compile(
    source: str, name: str, arch: str | None = None, native: bool = False, line_numbers: bool = True
) -> bytes:
    """Return the `.mpy` file for `source`, which tracebacks will call `name`.

    `arch` is an mpy-cross architecture such as "armv6m". With `native`, every function goes
    through the native emitter for that architecture.
    """
    if native and arch is None:
        raise CompileError(f"Cannot compile {name} to machine code: the device runs none.")
    options = ["-s", name]
    if arch is not None:
        options.append(f"-march={arch}")
    if native:
        options += ["-X", "emit=native"]
    if not line_numbers:
        options.append("-O3")
    # The default heap is too small for long generated functions.
    options += ["-X", "heapsize=64M"]
    with tempfile.TemporaryDirectory(prefix="microbayes-") as folder:
        Path(folder, "module.py").write_bytes(source.removeprefix("\ufeff").encode())
        # Bare names, since on Windows it cannot open a path with letters outside the code page.
        process = subprocess.run(
            [_program(), *options, "-o", "module.mpy", "module.py"], capture_output=True, cwd=folder
        )
        if process.returncode != 0:
            output = (process.stdout + process.stderr).decode(errors="replace")
            message = output.replace("module.py", name)
            message = message.replace("Traceback (most recent call last):", "").strip()
            reason = message or f"it stopped with status {process.returncode}"
            raise CompileError(f"mpy-cross cannot compile {name}: {reason}")
        return Path(folder, "module.mpy").read_bytes()
