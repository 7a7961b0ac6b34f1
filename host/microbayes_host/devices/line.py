"""What every kind of device offers the link: a byte stream with the agent at its far end."""

from importlib.resources import files
from typing import Protocol

INPUT_ROOM = 254  # the ESP32 holds 259 bytes


class Line(Protocol):
    """All that a new kind of device must provide. `Device` builds the rest on it.

    `InterpreterLine` (the unix port and node), `PicoLine` and `PortLine` are the kinds there are,
    and `open_device` chooses among them. A call that fails raises DeviceError.
    """

    name: str
    """The device, for people."""
    exact: bool
    """Whether every byte arrives as it was sent, however many are sent."""
    input_room: int
    """The most bytes that may wait at the board, if not `exact`. Known after `start`."""
    step_limit: float
    """The seconds after which a step counts as an endless loop."""

    def start(self, seed: int) -> None:
        """Start the agent in a fresh interpreter, whatever was running before."""

    def read(self, timeout: float) -> bytes:
        """What has arrived, after a wait of up to `timeout` seconds for the first byte.

        Empty if nothing has.
        """

    def write(self, data: bytes) -> None:
        """Send every byte. A far end that has gone shows here or at the next `read`."""

    def close(self) -> None:
        """End what `start` launched, or leave a board at its REPL. It may follow any failure."""


AGENT_PACKAGE = "microbayes_agent"
AGENT_MODULES = ("agent", "channel", "files")


def board_source(name: str) -> str:
    return files("microbayes_host.devices.board").joinpath(name).read_text(encoding="utf-8")
