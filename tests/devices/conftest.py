from contextlib import ExitStack, contextmanager

import pytest

from microbayes_host.devices import open_device
from support.pico import PicoBoard
from support.qemu import qemu_board
from support.serial_board import SerialBoard


@pytest.fixture
def board():
    with SerialBoard() as model:
        yield model


@contextmanager
def running(kind, given_path):
    """Starts whatever a kind of device needs, and yields its spec."""
    if kind == "serial":
        with SerialBoard() as model:
            yield model.url
    elif kind == "pico-socket":
        with PicoBoard(given_path("MICROBAYES_PICO_FIRMWARE")) as pico:
            yield pico.url
    elif kind == "pico":
        yield f"pico:{given_path('MICROBAYES_PICO_FIRMWARE')}"
    elif kind.startswith("esp32"):
        with qemu_board(kind) as url:
            yield url
    else:
        yield kind


@pytest.fixture
def start_board(given_path):
    with ExitStack() as stack:
        yield lambda kind: stack.enter_context(running(kind, given_path))


@pytest.fixture(scope="module", params=["builtin", "ulab", "serial", "pico", "esp32", "esp32c3"])
def device(request, given_path):
    with running(request.param, given_path) as spec, open_device(spec) as opened:
        yield opened
