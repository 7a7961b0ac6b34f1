"""A board on a serial port, for where there is no firmware: the unix port's REPL on loopback.

Around the real interpreter it models an ESP32's UART: a 260-byte ring that drops what does not fit,
Ctrl-C taken out ahead of the ring, soft and hard resets, main.py, and machine.Timer.
"""

import os
import signal
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import pytest

from microbayes_host.devices.builtin import find_micropython
from microbayes_host.devices.process import tied_process
from support.loopback import LoopbackServer
from support.processes import frozen, status

RING_CAPACITY = 259

_MACHINE = """
import _thread, time

class Timer:
    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, number):
        self.running = False

    def init(self, period, mode, callback):
        self.running = True
        _thread.start_new_thread(self._run, (period, callback))

    def deinit(self):
        self.running = False

    def _run(self, period, callback):
        time.sleep_ms(period)
        while self.running:
            callback(self)
            time.sleep_ms(period)
"""


class SerialBoard(LoopbackServer):
    """Open `board.url`. `flash` is its folder of files.

    `overflow` counts dropped bytes, and `fullest` is the most that the ring has held.
    """

    def __init__(self, main="", heap="1M", has_timer=True):
        if sys.platform != "linux" or not find_micropython():
            pytest.skip("the model of a serial board needs Linux and the MicroPython unix port")
        super().__init__()
        self.overflow = self.fullest = 0
        self._heap = heap
        self._scratch = tempfile.TemporaryDirectory()
        self.flash = Path(self._scratch.name, "flash")
        self.flash.mkdir()
        if main:
            (self.flash / "main.py").write_text(main)
        if has_timer:
            Path(self._scratch.name, "machine.py").write_text(_MACHINE)
        self._booted = threading.Event()
        self._power = threading.Thread(target=self._keep_running, daemon=True)

    def __enter__(self):
        self._power.start()
        self._booted.wait(30)
        return super().__enter__()

    def __exit__(self, *exception):
        super().__exit__(*exception)
        while self._power.is_alive():
            self.press_reset()
            self._power.join(0.1)
        self._scratch.cleanup()

    def press_reset(self):
        self._process.kill()

    def serve(self, client):
        while data := client.recv(4096):
            self._booted.wait(30)
            first, *others = data.split(b"\x03")
            with suppress(OSError, ValueError):  # the board is resetting
                self._put(first)
                for part in others:
                    self._control_c()
                    self._put(part)

    def _put(self, data):
        import fcntl
        import termios

        ring = self._process.stdin.fileno()
        held = int.from_bytes(fcntl.ioctl(ring, termios.FIONREAD, bytes(4)), sys.byteorder)
        room = max(RING_CAPACITY - held, 0)
        self.overflow += len(data[room:])
        self.fullest = max(self.fullest, held + len(data[:room]))
        os.write(ring, data[:room])

    def _control_c(self):
        # The unix port catches SIGINT exactly while a board would act on Ctrl-C.
        process = self._process
        with frozen(process.pid):  # a moment later, the signal might kill it
            if caught := int(status(process.pid, "SigCgt"), 16) >> (signal.SIGINT - 1) & 1:
                process.send_signal(signal.SIGINT)
        if caught:
            time.sleep(0.05)
        else:
            self._put(b"\x03")

    def _keep_running(self):
        raw = False
        while not self.stopping:
            raw = self._run_once(raw)

    def _run_once(self, raw):
        """Run until a reset. Returns whether it was a soft reset from the raw REPL."""
        main = self.flash / "main.py"
        boot = "import machine\nprint('rst:0x1 (POWERON_RESET)')\n"
        boot += main.read_text() if main.exists() and not raw else ""
        command = [*find_micropython(), "-X", f"heapsize={self._heap}", "-i", "-c", boot]
        environment = {"MICROPYPATH": f"{self._scratch.name}:.frozen"}
        with (
            tied_process(command, self.flash, environment, buffer_size=0) as self._process,
            self._process.stdout,
        ):
            last = self._skip_to_raw_repl() if raw else self._process.stdout.read(1)
            self._booted.set()
            self._say(last)
            while data := self._process.stdout.read(4096):
                self._say(data)
                last = (last + data)[-8:]
            self._booted.clear()
            self._process.wait()
        soft = self._process.returncode >= 0
        if soft:
            self._say(b"MPY: soft reboot\r\n")
        return soft and b"OK" in last

    def _skip_to_raw_repl(self):
        self._put(b"\x01")
        output = b""
        while b"raw REPL" not in output and (data := self._process.stdout.read(1)):
            output += data
        return b"raw REPL"

    def _say(self, data):
        with suppress(OSError, AttributeError):  # nobody is listening
            self.client.sendall(data)
