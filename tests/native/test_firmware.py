"""The native engine under MicroPython: the built-in device, and the emulated Pico if given."""

import ast
import os

import pytest

from microbayes_host.checking.check import check
from microbayes_host.compiler.build import build
from microbayes_host.devices import BoardError
from support.fault_cases import CASES, Trial

PLAZA = {"x": -34.2086, "y": 45.3008, "heading": 1.1205}
RECORDINGS = [
    ("motion", "uwb_range.csv", "kalman", {}),
    ("tilt", "imu_broad.csv", "kalman", {}),
    ("beacons", "plaza2.csv", "kalman", {"settings": PLAZA}),
    ("beacons", "plaza2.csv", "particle", {"settings": PLAZA}),
]
# The emulated Pico takes minutes for a whole one; tests/check replays them on the built-in device.
LINES = None if os.environ.get("MICROBAYES_EXHAUSTIVE") else 100

# Integer division keeps a result waiting in the hardware divider for much of the loop.
INTERRUPTED = """
import machine, micropython
from array import array
from level_kalman import KalmanFilter

micropython.alloc_emergency_exception_buf(100)
f, counts, out, ticks = KalmanFilter(), array('H', [0]), array('i', [0]), array('i', [0])
f.set_scale('value', 0.01)

def tick(timer):
    if ticks[0] < STEPS:
        counts[0] = 100 + ticks[0] % 7
        ticks[0] += f.step_raw(counts, None, 250) and f.read_into(out, 1000)

@micropython.viper
def divided_by_hand(a: int, b: int) -> int:
    sio = ptr32(0xD0000000)
    sio[24] = a
    sio[25] = b
    for _ in range(100):
        pass
    remainder = sio[29]
    return sio[28] * b + remainder

timer = machine.Timer(mode=machine.Timer.PERIODIC, freq=4000, callback=tick, hard=True)
rounds = wrong = 0
while ticks[0] < STEPS:
    rounds += 1
    a, b = 1000003 + rounds, 7 + rounds % 13
    wrong += divided_by_hand(a, b) != a or a // b * b + a % b != a or [a * 2.0 / 2.0] != [a]
timer.deinit()

g = KalmanFilter()
g.set_scale('value', 0.01)
for k in range(STEPS):
    g.step_raw(100 + k % 7, None, 250)
print((rounds, wrong, f.x[0], g.x[0], out[0]))
"""


def is_pico(device):
    return device.info.arch == "armv6m"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_known_faults_are_ruled_out(native_device, case, tmp_path):
    case(Trial(native_device, "native", tmp_path))


@pytest.mark.parametrize(("model", "name", "kind", "options"), RECORDINGS)
def test_real_recordings_pass(native_device, shared, tmp_path, model, name, kind, options):
    lines = (shared / "data" / "clean" / name).read_text().splitlines(keepends=True)
    (log := tmp_path / name).write_text("".join(lines[:LINES]))
    result = check(model, log, device=native_device, filter=kind, **options)
    assert result.passed, result.difference
    assert (result.engine, result.bytes_per_step) == ("native", 0)


def test_a_module_for_another_architecture_is_refused(native_device):
    native_device.load({"foreign.mpy": build("level", "pico2", engine="native").mpy})
    with pytest.raises(BoardError, match="incompatible .mpy arch"):
        native_device.execute("import foreign")


def test_a_module_for_another_mpy_version_is_refused(native_device):
    mpy = bytearray(build("level", "pico" if is_pico(native_device) else "builtin").mpy)
    mpy[2] -= 1
    native_device.load({"older.mpy": mpy})
    with pytest.raises(BoardError, match="incompatible .mpy file"):
        native_device.execute("import older")


def test_a_module_for_the_rp2040_refuses_another_chip_of_its_architecture(native_device):
    if is_pico(native_device):
        pytest.skip("needs another chip")
    # Under this device's own architecture, as on a larger Thumb chip, only our test stands.
    mpy = bytearray(build("level", "pico").mpy)
    mpy[2] = build("level", "builtin").mpy[2]
    native_device.load({"for_pico.mpy": mpy})
    with pytest.raises(BoardError, match="ImportError: .*built for an RP2040.*--board"):
        native_device.execute("import for_pico")


def test_a_hard_interrupt_steps_while_the_main_program_divides(native_device):
    if not is_pico(native_device):
        pytest.skip("needs the RP2040's timer and divider")
    native_device.reset()
    native_device.load({"level_kalman.mpy": build("level", "pico").mpy})
    report = native_device.execute(f"STEPS = 300\n{INTERRUPTED}", timeout=300)
    rounds, wrong, stepped, wanted, thousandths = ast.literal_eval(report)
    assert rounds > 50
    assert (wrong, stepped, thousandths) == (0, wanted, round(wanted * 1000))
