"""The unrolled and native engines: the filter is one built module, which needs no library."""

from dataclasses import dataclass

from microbayes_host.compiler.build import build
from microbayes_host.compiler.built import BuiltModule
from microbayes_host.compiler.targets import board_of
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.engines.interface import Engine
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec


@dataclass(frozen=True)
class CompiledEngine(Engine):
    module: BuiltModule
    needs_library = False

    @classmethod
    def of(cls, module: BuiltModule) -> Engine:
        return cls(module.engine, module.float_bits, module, module.notes)

    @classmethod
    def choose(cls, name: str, info: DeviceInfo, file: ModelFile, spec: FilterSpec) -> Engine:
        return cls.of(build(file, board_of(info), filter=spec, engine=name))

    def install(self, device: Device, file: ModelFile, spec: FilterSpec) -> None:
        name = self.module.name
        device.load({f"{name}.mpy": self.module.mpy})
        device.execute(f"import {name}\nf = {name}.{spec.class_name}()")

    def package(self, file: ModelFile, spec: FilterSpec) -> dict[str, bytes]:
        return {"__init__.mpy": self.module.mpy}
