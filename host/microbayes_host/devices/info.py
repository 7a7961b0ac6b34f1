"""What a device says about itself."""

import ast
from dataclasses import dataclass

from microbayes_host.architectures import ARCHITECTURES

# In place of a platform, for the device that is no MicroPython.
IN_PROCESS = "in process"


@dataclass(frozen=True)
class DeviceInfo:
    name: str
    """For people. It says "emulated" where that is known."""
    platform: str
    machine: str
    version: str
    float_bits: int
    """64, 32, or 30 where floats lose two bits to fit in an object pointer."""
    mpy_version: tuple[int, int]
    arch: str | None
    """The name that mpy-cross gives the architecture; None if the device runs no machine code."""
    has_ulab: bool
    free_heap: int
    """In bytes, just after opening."""


def parse_info(name: str, description: str) -> DeviceInfo:
    """Read what board/describe.py wrote."""
    platform, machine, version, precision, mpy, has_ulab, free_heap = ast.literal_eval(description)
    arch_number = mpy >> 10 & 15
    return DeviceInfo(
        name=name,
        platform=platform,
        machine=machine,
        version=version,
        float_bits=64 if precision > 24 else 32 if precision == 24 else 30,
        mpy_version=(mpy & 255, mpy >> 8 & 3),
        arch=ARCHITECTURES[arch_number] if arch_number < len(ARCHITECTURES) else None,
        has_ulab=has_ulab,
        free_heap=free_heap,
    )
