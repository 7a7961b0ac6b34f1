"""The back end follows from what a board says of itself, and an unproven one is tried first."""

from dataclasses import replace

import pytest

from microbayes_host.compiler import targets
from microbayes_host.devices import DeviceInfo
from microbayes_host.engines import trial
from microbayes_host.engines.install import engine_for
from microbayes_host.errors import DeviceError
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec

INFO = DeviceInfo("a board", "esp32", "", "1.27.0", 32, (6, 3), "rv32imc", False, 150_000)


@pytest.mark.parametrize(
    ("platform", "machine", "arch", "name", "remark"),
    [
        ("rp2", "Pico2 with RP2350", "armv7emsp", "pico2", ""),
        ("rp2", "Pico2 with RP2350-RISCV", "rv32imc", "pico2-riscv", ""),
        ("nrf", "PCA10056 with NRF52840", "armv7emsp", "cortex-m", ""),
        ("mimxrt", "Teensy 4.1 with MIMXRT1062DVJ6A", "armv7emdp", "cortex-m", ""),
        ("esp32", "ESP32C5 module with ESP32C5", "rv32imc", "riscv", ""),
        ("esp32", "ESP32C2 module with ESP32C2", "rv32imc", "riscv", ""),
        ("esp32", "Module with Octal-SPIRAM with ESP32S3", "xtensawin", "esp32s3", "external RAM"),
        ("esp32", "Module with ESP32S2", "xtensawin", "esp32s2", "no FPU"),
        ("esp32", "ESP32C3 module with ESP32C3", None, "any", "1.24 or later"),
        ("samd", "XIAO with SAMD21G18A", "armv6m", "any", "no FPU"),
    ],
)
def test_a_board_is_served_or_told_why_not(platform, machine, arch, name, remark):
    board = targets.board_of(replace(INFO, platform=platform, machine=machine, arch=arch))
    assert board.name == name and remark in board.remark and bool(board.remark) == bool(remark)


@pytest.fixture
def unproven(builtin, monkeypatch, tmp_path):
    pytest.importorskip("llvmlite")
    if builtin.info.arch != "x64":
        pytest.skip("the unix port runs machine code on x86-64 only")
    monkeypatch.setenv("MICROBAYES_CACHE", str(tmp_path))
    monkeypatch.setitem(targets.NATIVE_BOARDS, "builtin", targets.Native("x64"))
    return lambda: engine_for(builtin, load_model("level"), FilterSpec(), None)


def test_a_passed_trial_is_remembered(unproven, monkeypatch):
    engine = unproven()
    assert engine.name == "native" and "passed its trial" in engine.notes[0]
    monkeypatch.setattr(trial, "_SCRIPT", "1 / 0")
    assert unproven().name == "native"


@pytest.mark.parametrize(
    ("script", "cause"), [("print([0, 0, 0, 0])", "answers were wrong"), ("1 / 0", "ZeroDivision")]
)
def test_a_failed_trial_falls_back_and_says_so(unproven, monkeypatch, script, cause):
    monkeypatch.setattr(trial, "_SCRIPT", script)
    engine = unproven()
    assert cause in engine.notes[0] and engine.name == "unrolled"


def test_a_trial_that_stops_the_board_is_not_repeated(unproven, builtin, monkeypatch):
    def silence(*_):
        raise DeviceError("It stopped answering.")

    with monkeypatch.context() as patch, pytest.raises(DeviceError, match="none of its files"):
        patch.setattr(builtin, "execute", silence)
        patch.setattr(builtin, "reset", silence)
        unproven()
    engine = unproven()
    assert engine.name == "unrolled" and "stopped the board" in engine.notes[0]
