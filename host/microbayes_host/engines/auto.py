"""AutoFilter on a device. It is one file of plain source, and has no other engine."""

from importlib.resources import files

from microbayes.limits import valid_ranges
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.engines import board
from microbayes_host.engines.interface import Engine
from microbayes_host.engines.sources import library_sources, load_sources
from microbayes_host.errors import InputError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec


class AutoEngine(Engine):
    needs_library = False

    @classmethod
    def choose(cls, name: str, info: DeviceInfo, file: ModelFile, spec: FilterSpec) -> Engine:
        if name != "plain":
            raise InputError("AutoFilter runs as plain source. Leave out --engine.")
        return cls(name, info.float_bits)

    def install(self, device: Device, file: ModelFile, spec: FilterSpec) -> None:
        model, sensor = file.model, file.model.sensors[0]
        stepped = files(board).joinpath("stepped.py").read_text(encoding="utf-8")
        sources = {"microbayes_auto.py": library_sources()["microbayes/auto.py"]}
        load_sources(device, sources | {"microbayes_stepped.py": stepped})
        valid = tuple(valid_ranges(sensor, model.p)[0]) if sensor.valid else (-3e38, 3e38)
        device.execute(
            "from microbayes_auto import AutoFilter\nfrom microbayes_stepped import Stepped\n"
            f"f = AutoFilter({model.parameters.get('smoothness', 1)!r})\n"
            f"f = Stepped(f, {len(model.states)}, {valid!r})"
        )

    def package(self, file: ModelFile, spec: FilterSpec) -> dict[str, bytes]:
        return {}  # it is part of every deployed library
