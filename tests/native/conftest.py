import pytest

from microbayes_host.devices import open_device


@pytest.fixture(scope="session", params=["builtin", "pico"])
def native_device(request, given_path):
    """Each device that takes machine code, and needs no QEMU."""
    name = request.param
    if name == "pico":
        name = f"pico:{given_path('MICROBAYES_PICO_FIRMWARE')}"
    with open_device(name) as device:
        if device.info.arch is None:
            pytest.skip("the built-in device runs no machine code on this computer")
        yield device
