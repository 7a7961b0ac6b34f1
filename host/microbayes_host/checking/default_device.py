"""Where a check runs when no device is named: always in float32, if the filter compiles."""

import platform
import sys
from importlib.util import find_spec

from microbayes_host.devices import Device, open_device
from microbayes_host.devices.in_process import InProcess
from microbayes_host.engines.auto import AutoEngine
from microbayes_host.engines.in_process import InProcessEngine
from microbayes_host.engines.interface import Engine
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec


def _builtin_runs_native() -> bool:
    is_x64 = sys.platform == "linux" and platform.machine() == "x86_64"
    return is_x64 and all(map(find_spec, ("micropython_unix", "mpy_cross", "llvmlite", "elftools")))


def default_device(
    file: ModelFile, spec: FilterSpec, engine: str | None
) -> tuple[Device, Engine | None]:
    """With the engine, if that is settled too."""
    here = InProcess()
    if spec.kind == "auto":
        return here, AutoEngine.choose(engine or "plain", here.info, file, spec)
    if engine in (None, "native") and not _builtin_runs_native():
        try:
            return here, InProcessEngine.choose(engine or "", here.info, file, spec)
        except CompileError:
            if engine:  # with none named, `builtin` says why, and uses the plain engine
                raise
    return open_device("builtin"), None
