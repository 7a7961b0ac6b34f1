"""Which Xtensa chips get machine code, and where in the firmware it may use the FPU."""

import ast
import subprocess
import sys
from contextlib import nullcontext

import pytest

from microbayes_host.compiler.build import build
from microbayes_host.compiler.native.wrapper import chip_check
from microbayes_host.compiler.native.xtensa import TARGET
from microbayes_host.compiler.targets import board_of
from microbayes_host.devices import BoardError, DeviceInfo, open_device
from microbayes_host.errors import CompileError
from support.qemu import qemu_board

# Chips as MicroPython's board definitions spell them.
WITH_FPU = ["ESP32", "ESP32-PICO-D4", "ESP32S3", "ESP32-S3-PICO-1-N8R2"]
WITHOUT_FPU = ["ESP32S2", "ESP32-S2", "ESP32-S2FN4R2"]


def board_with(chip):
    machine = f"Maker's S2000 with {chip}"
    return board_of(
        DeviceInfo("", "esp32", machine, "1.27.0", 32, (6, 3), "xtensawin", False, 10**5)
    )


@pytest.mark.parametrize("chip", WITH_FPU + WITHOUT_FPU)
def test_the_guard_goes_by_the_chip_and_not_by_the_board(chip, monkeypatch):
    monkeypatch.setattr(sys.implementation, "_machine", f"Maker's S2000 with {chip}", raising=False)
    with nullcontext() if chip in WITH_FPU else pytest.raises(ImportError, match="--board"):
        exec(chip_check(TARGET.chip), {})


@pytest.mark.parametrize("chip", WITHOUT_FPU)
def test_an_s2_gets_the_unrolled_engine(chip):
    assert build("level", board_with(chip)).engine == "unrolled"
    with pytest.raises(CompileError, match="--engine unrolled"):
        build("level", board_with(chip), engine="native")


@pytest.mark.parametrize("chip", WITH_FPU)
def test_the_others_can_have_machine_code(chip):
    assert build("level", board_with(chip), engine="native").engine == "native"


def test_the_esp32_needs_no_llvm():
    script = (
        "import sys; sys.modules['llvmlite'] = sys.modules['elftools'] = None\n"
        "from microbayes_host import build; print(build('level', 'esp32').engine)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "native"


@pytest.fixture(scope="module")
def booted():
    # On the host's clock, a busy host gives the board no time between its timer's ticks.
    with qemu_board("esp32", icount=3) as url, open_device(url) as device:
        yield device


@pytest.fixture
def esp32(booted):
    booted.reset()
    booted.load({"motion_kalman.mpy": build("motion", "esp32").mpy})
    return booted


def test_a_module_refuses_firmware_that_says_it_is_an_s2(esp32):
    with pytest.raises(BoardError, match="ESP32-S3.*ESP32S2") as refusal:
        esp32.execute("""
import sys
class pretence:
    class implementation:
        _machine = "Generic ESP32S2 module with ESP32S2"
sys.modules["sys"] = pretence
try:
    import motion_kalman
finally:
    del sys.modules["sys"]
""")
    assert refusal.value.kind == "ImportError"


def test_a_timer_and_a_thread_step_filters_while_the_main_task_uses_the_fpu(esp32):
    reply = esp32.execute("""
import _thread, machine, time
from motion_kalman import KalmanFilter

class Run:
    def __init__(self):
        self.f, self.steps = KalmanFilter(), 0

    def step(self, _=None):
        if self.steps < 40:
            self.f.step([self.steps / 3], None, 0.1)
            self.steps += 1

    def finish(self):
        while self.steps < 40:
            self.step()
            time.sleep_ms(1)

alone, timed, threaded = Run(), Run(), Run()
alone.finish()
timer = machine.Timer(0)
timer.init(period=5, callback=timed.step)
_thread.start_new_thread(threaded.finish, ())
k = wrong = 0
while timed.steps + threaded.steps < 80:
    k = k % 1000 + 1
    wrong += k * 7.0 / k != 7.0
timer.deinit()
print((wrong, [list(run.f.x) + run.f.P for run in (alone, timed, threaded)]))
""")
    wrong, (alone, timed, threaded) = ast.literal_eval(reply)
    assert alone[:2] == pytest.approx([13, 10 / 3], rel=0.05)
    assert (wrong, timed, threaded) == (0, alone, alone)


def test_executable_ram_runs_out_with_an_error_and_returns_at_a_soft_reset(esp32):
    import_until_full = """
import gc, sys
count = 0
try:
    while True:
        __import__("large")
        del sys.modules["large"]
        gc.collect()
        count += 1
except MemoryError:
    print(count)
"""
    counts = []
    for _ in range(2):
        esp32.load({"large.mpy": build("tilt", "esp32").mpy})
        counts.append(int(esp32.execute(import_until_full)))
        esp32.reset()
    assert counts[1] >= counts[0] > 0
