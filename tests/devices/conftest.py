import os
from contextlib import ExitStack

import pytest

from microbayes_host.devices import open_device
from support.pico import PicoBoard
from support.qemu import qemu_board
from support.serial_board import SerialBoard


@pytest.fixture
def board():
    with SerialBoard() as model:
        yield model


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the wait for a silent board."""
    monkeypatch.setenv("MICROBAYES_PATIENCE", "2")


@pytest.fixture(scope="module")
def start_board(given_path):
    """Starts a device of some kind, until the module's end, and returns its spec."""
    with ExitStack() as stack:

        def start(kind):
            if kind == "serial":
                return stack.enter_context(SerialBoard()).url
            if kind.startswith("esp32"):
                return stack.enter_context(qemu_board(kind))
            if kind.startswith("pico"):
                firmware = os.fspath(given_path("MICROBAYES_PICO_FIRMWARE"))
                if kind == "pico-socket":
                    return stack.enter_context(PicoBoard(firmware)).url
                return f"pico:{firmware}"
            return kind

        yield start


@pytest.fixture(scope="module", params=["builtin", "ulab", "serial", "pico", "esp32", "esp32c3"])
def device(request, start_board):
    with open_device(start_board(request.param)) as opened:
        yield opened
