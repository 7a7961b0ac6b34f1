"""Compiles MicroPython source to `.mpy` files with mpy-cross."""

import subprocess
import tempfile
from functools import lru_cache
from pathlib import Path

import mpy_cross

from microbayes_host.errors import CompileError

# In the order of their numbers in py/persistentcode.h.
ARCHITECTURES = (
    None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp",
    "xtensa", "xtensawin", "rv32imc", "rv64imc",
)  # fmt: skip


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
        source_path, output_path = Path(folder, "module.py"), Path(folder, "module.mpy")
        source_path.write_bytes(source.removeprefix("\ufeff").encode())
        arguments = [*options, "-o", str(output_path), str(source_path)]
        with mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
            output = process.stdout.read().decode(errors="replace")
        if process.returncode != 0:
            message = output.replace(str(source_path), name)
            message = message.replace("Traceback (most recent call last):", "").strip()
            reason = message or f"it stopped with status {process.returncode}"
            raise CompileError(f"mpy-cross cannot compile {name}: {reason}")
        return output_path.read_bytes()
