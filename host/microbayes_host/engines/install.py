"""Chooses an engine for a device, and puts the filter on it without touching its files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import microbayes
import microbayes_models
from microbayes_host.compiler.build import BuiltModule, build
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.compiler.targets import board_of
from microbayes_host.devices import BoardError, Device, DeviceInfo
from microbayes_host.engines.private_imports import private_sources
from microbayes_host.errors import CompileError, InputError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

ENGINES = ("plain", "ulab", "unrolled", "native")
_MODEL_MODULE = "microbayes_model"
_HELPERS = "microbayes_helpers"


@dataclass(frozen=True)
class Engine:
    name: str
    float_bits: int
    module: BuiltModule | None = None
    notes: tuple[str, ...] = ()


def choose_engine(info: DeviceInfo, file: ModelFile, spec: FilterSpec, name: str | None) -> Engine:
    """The engine that was named, or else the fastest that can take this model on this device."""
    if name not in (None, *ENGINES):
        raise InputError(f'There is no engine "{name}". Choose from: {", ".join(ENGINES)}.')
    if name == "ulab" and not info.has_ulab:
        raise InputError(
            f"The ulab engine needs firmware with ulab, and {info.name} has none. "
            "Leave out --engine, or pass --device ulab."
        )
    if name in ("plain", "ulab") and not file.source:
        raise InputError(f"The {name} engine runs a model's source. Pass its file, not the Model.")
    if name in ("plain", "ulab"):
        return Engine(name, info.float_bits)
    library = "ulab" if info.has_ulab and spec.has_cloud else "plain"
    try:
        module = build(file, board_of(info), filter=spec, engine=name)
    except CompileError as error:
        if name or not file.source:
            raise
        return Engine(library, info.float_bits, notes=(f"Using the {library} engine. {error}",))
    if not name and module.engine == "unrolled" and library == "ulab" and file.source:
        return Engine(library, info.float_bits, notes=module.notes)
    return Engine(module.engine, module.float_bits, module, module.notes)


def library_sources() -> dict[str, str]:
    """The board's library and the ready-made models, by their paths on a board."""
    folders = [Path(package.__file__ or "").parent for package in (microbayes, microbayes_models)]
    return {
        f"{folder.name}/{path.name}": path.read_text(encoding="utf-8")
        for folder in folders
        for path in sorted(folder.glob("*.py"))
    }


def load_sources(device: Device, sources: dict[str, str]) -> None:
    """As bytecode where the device takes ours, since compiling on a board needs much RAM."""
    if device.info.mpy_version[0] != 6:
        device.load({path: source.encode() for path, source in sources.items()})
        return
    device.load(
        {f"{path[:-3]}.mpy": cross_compile(source, path) for path, source in sources.items()}
    )


def install(device: Device, file: ModelFile, spec: FilterSpec, engine: Engine) -> None:
    """Make the filter on the device, as the variable `f`."""
    if engine.module:
        name = engine.module.name
        device.load({f"{name}.mpy": engine.module.mpy})
        device.execute(f"import {name}\nf = {name}.{spec.class_name}()")
        return
    arguments = spec.arguments_for(file.model)
    if spec.has_cloud:
        arguments |= {"vectorised": engine.name == "ulab"}
    settings = {name: float(value) for name, value in file.settings.items()}
    source, helpers = private_sources(file, _HELPERS)
    private = {f"{_HELPERS}/{path}": text for path, text in helpers.items()}
    with model_errors_on(device, file):
        # Under their own names too, for __import__, which is not redirected.
        load_sources(device, {**helpers, **private, **library_sources()})
        device.load({f"{_MODEL_MODULE}.mpy": cross_compile(source, file.path.name)})
        device.execute(
            f"from {_MODEL_MODULE} import model\nfrom microbayes import {spec.class_name}\n"
            + (f"model = model.using(**{settings!r})\n" if settings else "")
            + f"f = {spec.class_name}(model, **{arguments!r})"
        )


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
