"""The pytest plugin. Every pytest run loads it, so it imports the rest only when a test asks."""

import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from microbayes_host.checking.check import CheckResult
    from microbayes_host.devices import Device


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("microbayes")
    group.addoption(
        "--microbayes-device",
        action="append",
        metavar="DEVICE",
        help="The device for microbayes tests. Repeat it to share the tests among several boards. "
        "Default: those in $MICROBAYES_DEVICE, or builtin.",
    )
    group.addoption(
        "--microbayes-save-references",
        action="store_true",
        help="Save each test's reference in place of comparing with it.",
    )


@pytest.fixture
def microbayes_device(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator["Device"]:
    """An open device in a fresh state, which no other test holds meanwhile."""
    from microbayes_host.testing.fixtures import DeadDevices, held_device

    named = request.config.getoption("--microbayes-device")
    specs = named or os.environ.get("MICROBAYES_DEVICE", "").split()
    # PYTEST_XDIST_WORKER will not do: a pytest that a worker starts inherits it.
    worker = getattr(request.config, "workerinput", {}).get("workerid", "")
    # xdist puts a local worker's folder, popen-NAME, in that of the whole run.
    own = tmp_path_factory.getbasetemp()
    dead = DeadDevices(
        (own.parent if worker and own.name.startswith("popen-") else own) / "microbayes-dead"
    )
    with held_device(specs, dead, worker) as device:
        request.node.user_properties.append(("device", device.info.name))
        yield device


@pytest.fixture
def microbayes_check(
    request: pytest.FixtureRequest, microbayes_device: "Device"
) -> Callable[..., "CheckResult"]:
    """Replays a log, and fails the test unless the device agrees with the twin, within budget."""
    from microbayes_host.testing.fixtures import Assertion

    saving = request.config.getoption("--microbayes-save-references")
    return Assertion(microbayes_device, request.node.user_properties, saving)
