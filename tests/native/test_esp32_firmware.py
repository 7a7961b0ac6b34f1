"""The native engine on stock ESP32 and ESP32-C3 firmware, under QEMU."""

import pytest

from microbayes_host.checking.check import check
from microbayes_host.devices import open_device
from microbayes_host.twin.spec import FilterSpec
from support.fault_cases import CASES, Trial
from support.qemu import qemu_board

# For each model: its log, its start, and how many particles. Each step sends every particle, and
# the emulated serial line is slow.
RECORDINGS = {
    "motion": ("uwb_range.csv", {}, 100),
    "beacons": ("plaza2.csv", {"x": -34.2086, "y": 45.3008, "heading": 1.1205}, 20),
    "tilt": ("imu_broad.csv", {}, 5),
}
FREE_FOR_CODE = "import esp32; print(sum(r[1] for r in esp32.idf_heap_info(esp32.HEAP_EXEC)))"


@pytest.fixture(scope="module", params=["esp32", "esp32c3"])
def board(request):
    with qemu_board(request.param) as url, open_device(url) as device:
        yield device


@pytest.mark.parametrize("case", CASES)
def test_fault(board, case, tmp_path):
    case(Trial(board, "native", tmp_path))


def test_ten_checks_in_a_row_leave_the_executable_ram_as_it_was(board):
    free = []
    for _ in range(10):
        result = check(device=board)
        assert (result.passed, result.engine, result.bytes_per_step) == (True, "native", 0)
        board.reset()
        free.append(int(board.execute(FREE_FOR_CODE)))
    assert free[-1] >= free[0], free


@pytest.mark.parametrize("model", RECORDINGS)
@pytest.mark.parametrize("kind", ["kalman", "particle"])
def test_recording(board, shared, model, kind):
    name, settings, particles = RECORDINGS[model]
    spec = FilterSpec(kind=kind, particles=particles)
    log = shared / "data" / "clean" / name
    result = check(model, log, device=board, engine="native", filter=spec, settings=settings)
    assert result.passed, result.difference
    assert result.bytes_per_step == 0
