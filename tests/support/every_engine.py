"""Fixtures that run a test on each engine, and on the twin."""

import contextlib
import functools

import pytest

from microbayes_host.devices import open_device
from microbayes_host.engines.install import board_of, build
from microbayes_host.errors import CompileError
from support.runners import Runner

PLACES = [
    "twin",
    "cpython",
    "builtin plain",
    "builtin unrolled",
    "builtin native",
    "ulab ulab",
    "pico plain",
    "pico unrolled",
]


@pytest.fixture(scope="module")
def devices(given_path):
    with contextlib.ExitStack() as stack:

        @functools.cache
        def device(name):
            spec = f"pico:{given_path('MICROBAYES_PICO_FIRMWARE')}" if name == "pico" else name
            return stack.enter_context(open_device(spec))

        yield device


@pytest.fixture(scope="module", params=PLACES)
def runner(request, devices):
    """Each engine, and the twin."""
    name, _, engine = request.param.partition(" ")
    if engine == "native":
        try:
            build("level", board_of(devices(name).info), engine="native")
        except CompileError as error:
            pytest.skip(str(error))
    return Runner(engine, devices(name)) if engine else Runner(name)


@pytest.fixture
def fast_runner(runner):
    if runner.device and "emulated" in runner.device.info.name:
        pytest.skip("too long a run for the emulated Pico")
    return runner
