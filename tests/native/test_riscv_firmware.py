"""The native engine on stock ESP32-C3 firmware, under QEMU."""

import pytest

from microbayes_host.devices import open_device
from microbayes_host.harness.check import check
from support.fault_cases import CASES, Trial
from support.qemu import qemu_board

RECORDINGS = {
    "motion": ("uwb_range.csv", {}),
    "beacons": ("plaza2.csv", {"x": -34.2086, "y": 45.3008, "heading": 1.1205}),
    "tilt": ("imu_broad.csv", {}),
}
FREE_FOR_CODE = "import esp32; print(sum(r[1] for r in esp32.idf_heap_info(esp32.HEAP_EXEC)))"


@pytest.fixture(scope="module")
def c3():
    with qemu_board("esp32c3") as url, open_device(url) as device:
        yield device


@pytest.mark.parametrize("case", CASES)
def test_fault(c3, case, tmp_path):
    case(Trial(c3, "native", tmp_path))


def test_ten_checks_in_a_row_leave_the_executable_ram_as_it_was(c3):
    free = []
    for _ in range(10):
        result = check(device=c3)
        assert (result.passed, result.engine, result.bytes_per_step) == (True, "native", 0)
        c3.reset()
        free.append(int(c3.execute(FREE_FOR_CODE)))
    assert free[-1] >= free[0], free


@pytest.mark.parametrize("model", RECORDINGS)
@pytest.mark.parametrize("kind", ["kalman", "particle"])
def test_recording(c3, shared, model, kind):
    name, settings = RECORDINGS[model]
    log = shared / "data" / "clean" / name
    result = check(model, log, device=c3, engine="native", filter=kind, settings=settings)
    assert result.passed, result.difference
    assert result.bytes_per_step == 0
