"""The emulated Pico as a socket:// device, which keeps its flash from one client to the next."""

import sys
import threading
from contextlib import suppress

from microbayes_host.devices.process import Child
from microbayes_host.errors import DeviceError
from support.loopback import LoopbackServer

_RUN = """
import sys
from microbayes_host.devices.emulator import EmulatedPico
pico = EmulatedPico(sys.argv[1])
pico.rp2040.watchdog.on_watchdog_trigger = pico.reboot
pico.run()
"""


class PicoBoard(LoopbackServer):
    """Open `board.url`. machine.reset() reboots it, but unlike USB the connection stays."""

    def __init__(self, firmware):
        super().__init__()
        self._child = Child("emulated Pico", [sys.executable, "-c", _RUN, str(firmware)])
        output = b""
        self._child.write(b"\r")
        while b">>> " not in output:
            data = self._child.read(120)
            assert data, "the emulated Pico gave no prompt"
            output += data
        threading.Thread(target=self._forward, daemon=True).start()

    def __exit__(self, *exception):
        super().__exit__(*exception)
        self._child.close()

    def serve(self, client):
        while data := client.recv(4096):
            self._child.write(data)

    def _forward(self):
        with suppress(DeviceError, ValueError):  # the emulator was closed
            while not self.stopping:
                data = self._child.read(0.1)
                with suppress(OSError, AttributeError):  # nobody is listening
                    self.client.sendall(data)
