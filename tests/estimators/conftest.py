from pathlib import Path

import pytest

from microbayes_host.devices import open_device


@pytest.fixture(scope="session")
def model_path():
    """A test model's file, or the name itself if it is ready-made."""

    def look_up(name):
        path = Path(__file__).parent / "models" / f"{name}.py"
        return path if path.exists() else name

    return look_up


@pytest.fixture(scope="module")
def builtin():
    with open_device("builtin") as device:
        yield device
