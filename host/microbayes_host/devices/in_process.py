"""This process as a float32 device, for a desk on which no MicroPython runs machine code."""

import builtins
import io
import platform
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import redirect_stdout
from types import SimpleNamespace
from typing import Any

from microbayes_host.devices.device import Device
from microbayes_host.devices.float32 import in_float32
from microbayes_host.devices.info import IN_PROCESS, DeviceInfo

_TIME = SimpleNamespace(
    ticks_us=lambda: time.perf_counter_ns() // 1000, ticks_diff=lambda end, start: end - start
)


class InProcess(Device):
    """It runs only what `check` sends: sources, each with its floats rounded."""

    def __init__(self) -> None:
        machine, version = platform.machine(), platform.python_version()
        self.info = DeviceInfo(
            "this computer", IN_PROCESS, machine, version, 32, (0, 0), None, False, 1 << 30
        )
        self.reset()

    def close(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._sources: dict[str, bytes] = {}
        self._builtins = {**vars(builtins), "__import__": self._import}
        self.namespace: dict[str, Any] = {"__builtins__": self._builtins}

    def load(self, files: Mapping[str, bytes]) -> None:
        self._sources |= {path.removesuffix(".py"): source for path, source in files.items()}

    def execute(self, source: str, timeout: float | None = None) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(source, self.namespace)
        return printed.getvalue()

    def stream(self, handler: str, records: Iterable[bytes]) -> Iterator[bytes]:
        return map(eval(handler, self.namespace), records)

    def _import(self, name: str, *others: Any) -> object:
        if name in self._sources:
            given = {"__builtins__": self._builtins}
            return SimpleNamespace(**in_float32(self._sources[name].decode(), name, given))
        return _TIME if name == "time" else builtins.__import__(name, *others)
