"""The emulated Raspberry Pi Pico, as a device."""

import os
import struct
import sys
import time
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path

from microbayes_host.devices.frames import QUIT, STOPPED
from microbayes_host.devices.process import Child, ChildLine
from microbayes_host.devices.repl import RawRepl
from microbayes_host.errors import DeviceError, InputError

_VARIABLE = "MICROBAYES_PICO_FIRMWARE"
_DEFAULT_RELEASE = "1.27.0"  # rp2040py's own default is too old for today's .mpy files
_WHERE = "the Pico's .uf2 from https://micropython.org/download/RPI_PICO/"
_UF2_HEADER = struct.Struct("<8s6I")
_UF2_MAGIC = b"UF2\nWQ]\x9e"
_UF2_BLOCK = 512
_RP2040_FAMILY = 0xE48BFF56
_STOP_SECONDS = 10.0
_PATIENCE_SECONDS = 240.0  # generous, since the emulator itself reports a crash or a reset


def find_firmware(given: str) -> Path:
    """The file that was given, else the one in the environment, else rp2040py's download."""
    name = given or os.environ.get(_VARIABLE)
    path = Path(name).expanduser() if name else _download()
    try:
        content = path.read_bytes()
    except OSError as error:
        origin = "" if given else f" (from {_VARIABLE})"
        raise InputError(
            f"Cannot read the firmware {path}{origin}: {error.strerror}. Give {_WHERE}"
        ) from error
    if len(content) < _UF2_BLOCK or not content.startswith(_UF2_MAGIC):
        raise InputError(f"{path} is not a .uf2 file. Give {_WHERE}")
    *_, blocks, family = _UF2_HEADER.unpack_from(content)
    if family != _RP2040_FAMILY:
        raise InputError(f"{path} is not for the RP2040, the only chip emulated. Give {_WHERE}")
    if len(content) < blocks * _UF2_BLOCK:
        raise InputError(f"{path} is cut short. Delete it, and download it again.")
    return path.absolute()


def _download() -> Path:
    from rp2040py.utils.firmware_retrieve import MICROPYTHON, retrieve

    try:
        path = retrieve(MICROPYTHON, _DEFAULT_RELEASE)
    except (OSError, HTTPException):
        path = None
    if path is None:
        raise DeviceError(
            f"The emulated Pico needs a firmware, and none could be downloaded. Get {_WHERE} "
            f"and pass --device pico:FILE.uf2, or set {_VARIABLE}."
        )
    return Path(path)


class PicoLine(ChildLine):
    step_limit = 900.0

    def __init__(self, firmware: Path) -> None:
        self.name = f"emulated Pico ({firmware.name})"
        program = Path(__file__).with_name("emulator.py")
        # Run by its path, it starts without importing the host's package.
        self._command = [sys.executable, str(program), str(firmware)]

    def start(self, seed: int) -> None:
        if not (self._child and self._stop_agent()):
            self.close()
            self._child = Child(self.name, self._command)
        RawRepl(self, _PATIENCE_SECONDS).start_agent(seed)

    def _stop_agent(self) -> bool:
        """Try for a soft reset, which keeps the flash. A hung or crashed chip needs a new start."""
        self.write(QUIT)
        output = b""
        deadline = time.monotonic() + _STOP_SECONDS
        with suppress(DeviceError):
            while time.monotonic() < deadline:
                output += self.read(0.1)
                if STOPPED in output and output.endswith(b"\x04>"):
                    return True
        return False
