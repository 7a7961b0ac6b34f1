"""Boots stock ESP32 or ESP32-C3 firmware in QEMU, with its serial port on loopback."""

import os
import socket
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from microbayes_host.devices.process import Child
from support.loopback import connect

# The emulator, the variable that names the firmware, and the firmware's place in flash.
# QEMU's ESP32 hangs at the 33rd file that any program writes.
TOO_SMALL_FOR_THE_LIBRARY = ("esp32",)
_CHIPS = {
    "esp32": ("qemu-system-xtensa", "MICROBAYES_ESP32_FIRMWARE", 0x1000),
    "esp32c3": ("qemu-system-riscv32", "MICROBAYES_ESP32C3_FIRMWARE", 0),
}
_FLASH_SIZE = 4 << 20
_BOOT_SECONDS = 180


def missing(chip):
    """Why `chip` cannot be booted here, or None."""
    unset = [name for name in ("MICROBAYES_QEMU", _CHIPS[chip][1]) if not os.environ.get(name)]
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
    program, variable, offset = _CHIPS[chip]
    with tempfile.TemporaryDirectory() as folder:
        image = b"\xff" * offset + Path(os.environ[variable]).read_bytes()
        Path(folder, "flash.bin").write_bytes(image.ljust(_FLASH_SIZE, b"\xff"))
        with socket.create_server(("127.0.0.1", 0)) as placeholder:
            port = placeholder.getsockname()[1]
        command = [str(Path(os.environ["MICROBAYES_QEMU"], program).absolute()), "-M", chip]
        command += ["-display", "none", "-monitor", "none", "-nic", "none"]
        command += ["-drive", "file=flash.bin,if=mtd,format=raw"]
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
