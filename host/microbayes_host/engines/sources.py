"""Takes Python source to a device, and explains a model that fails there."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import microbayes
import microbayes_models
from microbayes_host.compiler.mpy import cross_compile, has_mpy_cross
from microbayes_host.devices import BoardError, Device
from microbayes_host.errors import InputError
from microbayes_host.models.loading import ModelFile

# Of the library's files, those that only the type checker and CPython read.
HOST_ONLY = ("shapes.py", "desktop.py")


def library_sources() -> dict[str, str]:
    """The board's library and the ready-made models, by their paths on a board."""
    folders = [Path(package.__file__ or "").parent for package in (microbayes, microbayes_models)]
    return {
        f"{folder.name}/{path.name}": path.read_text(encoding="utf-8")
        for folder in folders
        for path in sorted(folder.glob("*.py"))
        if path.name not in HOST_ONLY
    }


def load_sources(device: Device, sources: dict[str, str]) -> None:
    """As bytecode where the device takes ours, since compiling on a board needs much RAM."""
    if device.info.mpy_version[0] != 6 or not has_mpy_cross():
        device.load({path: source.encode() for path, source in sources.items()})
        return
    device.load(
        {f"{path[:-3]}.mpy": cross_compile(source, path) for path, source in sources.items()}
    )


def compiled_package(name: str, sources: dict[str, str]) -> dict[str, bytes]:
    """The .mpy files for the sources of the package `name`, by their paths within it."""
    return {
        f"{path[:-3]}.mpy": cross_compile(source, f"{name}/{path}")
        for path, source in sources.items()
    }


@contextmanager
def model_errors_on(device: Device, file: ModelFile) -> Iterator[None]:
    """A model that runs here and fails there uses something that MicroPython lacks."""
    try:
        yield
    except BoardError as error:
        *frames, cause = error.traceback.strip().splitlines()
        lacks_a_file = error.kind == "OSError" and cause.endswith(("ENOENT", ": 2"))
        if error.kind in ("MemoryError", "OSError") and not lacks_a_file:
            raise
        cure = "Use only what MicroPython has: its `math` is small, and it has no NumPy."
        if lacks_a_file:
            cure = "Data files do not go to the board. Put the numbers in a .py file."
        own = [f"\n{line}" for line in frames if f'"{file.path.name}"' in line]
        raise InputError(
            f"{file.path.name} fails on {device.info.name}: {cause}{''.join(own[-1:])}\n{cure}"
        ) from error
