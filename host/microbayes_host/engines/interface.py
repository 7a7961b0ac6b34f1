"""What every engine does. A new one is a subclass, and a row of the table in install.py."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from microbayes_host.compiler.built import BuiltModule
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec


@dataclass(frozen=True)
class Engine(ABC):
    """One way to run one filter on one device."""

    name: str
    float_bits: int
    module: BuiltModule | None = None
    notes: tuple[str, ...] = ()

    # Whether the board's library must be there before the filter is made.
    needs_library: ClassVar[bool]

    @classmethod
    @abstractmethod
    def choose(cls, name: str, info: DeviceInfo, file: ModelFile, spec: FilterSpec) -> "Engine":
        """Raises InputError or CompileError if it cannot run this filter on this device."""

    @abstractmethod
    def install(self, device: Device, file: ModelFile, spec: FilterSpec) -> None:
        """Make the filter on the device, as the variable `f`, and leave its files alone."""

    @abstractmethod
    def package(self, file: ModelFile, spec: FilterSpec) -> dict[str, bytes]:
        """The .mpy files of a folder that gives the filter's class, by their paths in it."""
