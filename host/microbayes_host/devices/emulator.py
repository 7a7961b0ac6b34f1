"""A program that runs a Pico firmware in rp2040py, with its USB serial port on stdin and stdout.

Usage: python -m microbayes_host.devices.emulator FIRMWARE.uf2
"""

import os
import queue
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from rp2040py.boards import build_rp2040
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.execute_batch import execute_batch
from rp2040py.memory_map import FLASH_START_ADDRESS
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.logging import ConsoleLogger, LogLevel

_LONGEST_NAP_SECONDS = 0.05
_MEMORY_ACCESSES = (
    "read_uint8",
    "read_uint16",
    "read_uint32",
    "write_uint8",
    "write_uint16",
    "write_uint32",
)


class EmulatedPico:
    """Runs as fast as it can while the chip works, and sleeps while the chip does."""

    def __init__(self, firmware: str) -> None:
        chip = self.rp2040 = build_rp2040("pico")
        self.clock = chip.clock
        self.stopped = False  # with the two above, what execute_batch needs of a simulator
        self._arrivals: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._input = bytearray()
        self._output = bytearray()
        self._wanted: tuple[int, int] | None = None  # the endpoint and size of a pending USB read
        self._pio = chip.pio
        self._pio_alarm = chip.clock.create_alarm(lambda: setattr(chip, "pio", self._pio))
        # The compiled core looks these up at every access. Bound in advance, it runs twice as fast.
        for name in _MEMORY_ACCESSES:
            setattr(chip, name, getattr(chip, name))
        chip.load_bootrom(BOOTROM_B1)
        chip.logger = ConsoleLogger(LogLevel.ERROR)
        load_uf2(Path(firmware), chip)
        chip.core.pc = FLASH_START_ADDRESS
        chip.watchdog.on_watchdog_trigger = lambda: _stop("the board was reset")
        chip.on_break = lambda _code: _stop(f"the processor crashed at {chip.core.pc:#x}")
        USBCDC(chip.usb_ctrl).on_serial_data = self._output.extend
        # rp2040py answers a read with nothing at once, so the firmware would never rest.
        chip.usb_ctrl.on_endpoint_read = self._hold_read

    def run(self) -> None:
        threading.Thread(target=self._listen, daemon=True).start()
        while True:
            if self.rp2040.core.waiting and not self.clock.has_scheduled_alarm:
                self._take_input(_LONGEST_NAP_SECONDS)
                continue
            began, began_nanos = time.monotonic(), self.clock.nanos
            self._run_batch()
            if self._output:
                sys.stdout.buffer.write(self._output)
                sys.stdout.buffer.flush()
                self._output.clear()
            # The clock leaps over sleeps. Waiting some of that out keeps a core from spinning.
            nap = (self.clock.nanos - began_nanos) / 1e9 - (time.monotonic() - began)
            self._take_input(nap)

    def reboot(self) -> None:
        """Restart the chip as its watchdog would. The flash keeps its contents."""
        self._wanted = None
        self._input.clear()
        self.rp2040.pio = self._pio
        self.rp2040.enter_reset(from_watchdog=True)
        self.rp2040.leave_reset()

    def _run_batch(self) -> None:
        # The batch notes the PIO blocks as it starts, then asks after each at every instruction.
        # It is shown the running ones only; the alarm puts all back after its first instruction.
        self.rp2040.pio = [block for block in self._pio if not block.stopped]
        self._pio_alarm.schedule(0)
        # A tick for each instruction keeps ticks_us exact.
        execute_batch(self, 1)  # type: ignore[arg-type]

    def _hold_read(self, endpoint: int, size: int) -> None:
        if endpoint != 0:
            self._wanted = (endpoint, size)
            self._deliver()

    def _deliver(self) -> None:
        if self._wanted and self._input:
            (endpoint, size), self._wanted = self._wanted, None
            packet = self._input[:size]
            del self._input[:size]
            self.rp2040.usb_ctrl.endpoint_read_done(endpoint, packet)

    def _take_input(self, nap: float) -> None:
        with suppress(queue.Empty):
            self._input += self._arrivals.get(timeout=min(max(nap, 0), _LONGEST_NAP_SECONDS))
        self._deliver()

    def _listen(self) -> None:
        while data := os.read(sys.stdin.fileno(), 65536):
            self._arrivals.put(data)
        os._exit(0)


def _stop(reason: str) -> None:
    os.write(sys.stderr.fileno(), reason.encode())
    os._exit(1)


if __name__ == "__main__":
    EmulatedPico(sys.argv[1]).run()
