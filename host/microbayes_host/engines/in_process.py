"""A compiled filter in this process: as machine code, or without llvmlite as Python in float32."""

from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec

from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.native.in_process import filter_in_process
from microbayes_host.compiler.unrolled.source import python_source
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.devices.float32 import in_float32
from microbayes_host.devices.in_process import InProcess
from microbayes_host.engines.interface import Engine
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

_MOST_WRITTEN_OUT = 10  # states


@dataclass(frozen=True)
class InProcessEngine(Engine):
    filter: object = None
    needs_library = False

    @classmethod
    def choose(cls, name: str, info: DeviceInfo, file: ModelFile, spec: FilterSpec) -> Engine:
        looped = spec.kind == "particle" or len(file.model.states) > _MOST_WRITTEN_OUT
        plan = blueprint(file, spec, 32, looped)
        if find_spec("llvmlite"):
            with suppress(ImportError, OSError):
                return cls("native", 32, filter=filter_in_process(plan))
        if name == "native":
            raise CompileError("The native engine needs llvmlite here. Leave out --engine.")
        return cls(
            "unrolled", 32, filter=in_float32(python_source(plan), "unrolled")[plan.class_name]()
        )

    def install(self, device: Device, file: ModelFile, spec: FilterSpec) -> None:
        assert isinstance(device, InProcess)
        device.namespace["f"] = self.filter

    def package(self, file: ModelFile, spec: FilterSpec) -> dict[str, bytes]:
        raise CompileError("This computer is no board to deploy to. Pass --device.")
