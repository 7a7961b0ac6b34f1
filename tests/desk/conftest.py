import pytest

from microbayes_host.devices import open_device
from support.desk import write_motion_log


@pytest.fixture
def log(tmp_path):
    return write_motion_log(tmp_path / "swing.csv")


@pytest.fixture
def builtin():
    with open_device("builtin") as device:
        yield device
