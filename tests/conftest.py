import os
from pathlib import Path

import pytest
from hypothesis import settings

from microbayes_host.devices import open_device
from support.as_a_user import write_motion_log

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the recordings in ../shared are absent")
    return folder


@pytest.fixture(scope="session")
def given_path():
    """Looks up a firmware or peer that the user names in an environment variable."""

    def look_up(variable):
        if not os.environ.get(variable):
            pytest.skip(f"{variable} is not set (see docs/contributing.md)")
        return Path(os.environ[variable])

    return look_up


@pytest.fixture
def impatient(monkeypatch):
    """Shortens the wait for a silent board."""
    monkeypatch.setenv("MICROBAYES_PATIENCE", "2")


@pytest.fixture
def log(tmp_path):
    return write_motion_log(tmp_path / "swing.csv")


@pytest.fixture
def builtin():
    with open_device("builtin") as device:
        yield device
