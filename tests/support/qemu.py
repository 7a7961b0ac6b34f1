"""Boots ESP32, ESP32-C3 or Cortex-M firmware in QEMU, with its serial port on loopback."""

import os
import socket
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from microbayes_host.devices.process import Child
from support.loopback import connect

# QEMU's ESP32 hangs at the 33rd file that any program writes.
TOO_SMALL_FOR_THE_LIBRARY = ("esp32",)
# The machines for MicroPython's own qemu port, which runs on a distribution's emulator.
CORTEX = {"m4f": "mps2-an386", "m7": "mps2-an500"}
# The emulator, the variable that names the firmware, and the firmware's place in flash.
_CHIPS = {
    "esp32": ("qemu-system-xtensa", "MICROBAYES_ESP32_FIRMWARE", 0x1000),
    "esp32c3": ("qemu-system-riscv32", "MICROBAYES_ESP32C3_FIRMWARE", 0),
    "m4f": ("qemu-system-arm", "MICROBAYES_M4F_FIRMWARE", 0),
    "m7": ("qemu-system-arm", "MICROBAYES_M7_FIRMWARE", 0),
}
_FLASH_SIZE = 4 << 20
_BOOT_SECONDS = 180


def missing(chip):
    """Why `chip` cannot be booted here, or None."""
    needed = _CHIPS[chip][1], *(() if chip in CORTEX else ("MICROBAYES_QEMU",))
    unset = [name for name in needed if not os.environ.get(name)]
    return f"{' and '.join(unset)} not set (see docs/contributing.md)" if unset else None


@contextmanager
def qemu_board(chip, icount=None):
    """Yield the socket:// URL of a board at its prompt, with an empty file system.

    With `icount`, each instruction takes 2**icount ns of the board's time, so that ticks_us
    counts instructions; the C3 always runs so. Without the emulator or the firmware, a test is
    skipped.
    """
    if reason := missing(chip):
        import pytest

        pytest.skip(reason)
    if chip == "esp32c3" and icount is None:
        icount = 3  # on the host's clock, QEMU's C3 loses interrupts, and goes deaf or resets
    program = _CHIPS[chip][0]
    with tempfile.TemporaryDirectory() as folder:
        with socket.create_server(("127.0.0.1", 0)) as placeholder:
            port = placeholder.getsockname()[1]
        command = _machine(chip, folder) + ["-display", "none", "-monitor", "none", "-nic", "none"]
        command += ["-serial", f"tcp:127.0.0.1:{port},server=on,wait=on,nodelay=on"]
        if icount is not None:
            command += ["-icount", f"shift={icount}"]
        emulator = Child(program, command, folder)
        try:
            url = f"socket://127.0.0.1:{port}"
            _await_prompt(url, emulator)
            yield url
        finally:
            emulator.close()


def _machine(chip, folder):
    program, variable, offset = _CHIPS[chip]
    firmware = Path(os.environ[variable]).absolute()
    if chip in CORTEX:
        return [program, "-M", CORTEX[chip], "-semihosting", "-kernel", str(firmware)]
    image = b"\xff" * offset + firmware.read_bytes()
    Path(folder, "flash.bin").write_bytes(image.ljust(_FLASH_SIZE, b"\xff"))
    emulator = str(Path(os.environ["MICROBAYES_QEMU"], program).absolute())
    return [emulator, "-M", chip, "-drive", "file=flash.bin,if=mtd,format=raw"]


def _await_prompt(url, emulator):
    deadline = time.monotonic() + _BOOT_SECONDS
    output = b""
    while time.monotonic() < deadline:
        emulator.read(0.1)  # raises if QEMU has stopped
        with suppress(OSError), connect(url) as console:
            console.settimeout(_BOOT_SECONDS)
            while time.monotonic() < deadline and (data := console.recv(4096)):
                output += data
                if output.endswith(b">>> "):
                    return
    raise TimeoutError(f"QEMU gave no prompt; its last output was {output[-300:]!r}")
