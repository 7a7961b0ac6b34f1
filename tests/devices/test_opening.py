"""Finding, starting and ending devices."""

import errno
import os
import select
import socket
import struct
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import serial

from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.devices import builtin, open_device, pico, port, wasm
from microbayes_host.errors import CompileError, DeviceError, InputError
from support import qemu
from support.as_a_user import ROOT
from support.loopback import connect
from support.processes import comes_true, has_ended

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ptys and /proc")


@pytest.fixture
def terminal(board):
    """The name of a pty that leads to the model board."""
    master, slave = os.openpty()
    finished = threading.Event()

    def carry():
        with connect(board.url) as line:
            while not finished.is_set():
                for source in select.select([master, line], [], [], 0.05)[0]:
                    if source is line:
                        os.write(master, line.recv(4096))
                    else:
                        line.sendall(os.read(master, 4096))

    import tty

    tty.setraw(slave)
    thread = threading.Thread(target=carry)
    thread.start()
    yield os.ttyname(slave)
    finished.set()
    thread.join()
    os.close(master)
    os.close(slave)


@pytest.fixture(autouse=True)
def usb_ports(monkeypatch):
    """Stands in for the computer's ports, so that no test touches a real one."""
    ports = {}
    monkeypatch.setattr(port, "_usb_ports", lambda: ports)
    return ports


@on_linux
@pytest.mark.parametrize("spec", ["auto", "id:E66", "port:{}"])
def test_a_serial_port_by_mpremotes_names(terminal, usb_ports, tmp_path, spec):
    usb_ports.update({str(tmp_path / "unplugged"): None, terminal: "E66"})
    with open_device(spec.format(terminal)) as device:
        assert device.info.name == terminal
        assert list(device.stream("lambda r: r", [bytes(range(256))])) == [bytes(range(256))]


@on_linux
def test_a_busy_port(terminal):
    with serial.Serial(terminal, exclusive=True), pytest.raises(DeviceError, match="busy.*Thonny"):
        open_device(terminal)


@on_linux
def test_a_forbidden_port(monkeypatch, tmp_path):
    def refuse(*arguments):  # file modes would not stop root
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch, pytest.raises(DeviceError, match="permission.*dialout"):
        patch.setattr(os, "open", refuse)
        open_device(str(tmp_path / "ttyUSB0"))


def test_ports_that_are_not_there(tmp_path, usb_ports):
    with pytest.raises(DeviceError, match="No board was found.*cable that carries data"):
        open_device("auto")
    usb_ports["the-real-port"] = None
    with pytest.raises(DeviceError, match="There is no port.*the-real-port"):
        open_device(str(tmp_path / "ttyACM9"))
    with pytest.raises(DeviceError, match="as socket://127.0.0.1:4000"):
        open_device("127.0.0.1:4000")
    (tmp_path / "log.csv").write_text("t,value\n")
    with pytest.raises(DeviceError, match="as a serial port"):
        open_device(str(tmp_path / "log.csv"))
    with pytest.raises(InputError, match="not a port's URL"):
        open_device("nonsense://")
    with socket.socket() as deaf, pytest.raises(DeviceError, match="Cannot reach.*refused"):
        deaf.bind(("127.0.0.1", 0))
        open_device(f"socket://127.0.0.1:{deaf.getsockname()[1]}")


def uf2_block(blocks, family):
    return (b"UF2\nWQ]\x9e" + struct.pack("<6I", 0x2000, 0, 256, 0, blocks, family)).ljust(512)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read the firmware"),
        (b"<html>" * 200, "not a .uf2 file"),
        (uf2_block(1, 0xE48BFF59), "not for the RP2040"),
        (uf2_block(2, 0xE48BFF56), "cut short"),
    ],
    ids=["absent", "web page", "RP2350", "partial"],
)
def test_a_wrong_firmware(tmp_path, content, message):
    if content:
        (tmp_path / "pico.uf2").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_device(f"pico:{tmp_path / 'pico.uf2'}")


def test_a_bare_pico_takes_the_variable_and_then_the_download(monkeypatch, tmp_path):
    retrieve = "rp2040py.utils.firmware_retrieve.retrieve"
    named, downloaded = tmp_path / "named.uf2", tmp_path / "downloaded.uf2"
    for path in (named, downloaded):
        path.write_bytes(uf2_block(1, 0xE48BFF56))
    monkeypatch.setattr(retrieve, lambda *_: downloaded)
    monkeypatch.setenv("MICROBAYES_PICO_FIRMWARE", str(named))
    assert pico.find_firmware("") == named
    monkeypatch.delenv("MICROBAYES_PICO_FIRMWARE")
    assert pico.find_firmware("") == downloaded
    monkeypatch.setattr(retrieve, lambda *_: None)
    with pytest.raises(DeviceError, match="--device pico:FILE.uf2"):
        open_device("pico")


def test_the_emulated_pico_counts_cycles_keeps_its_flash_and_reports_a_reset(start_board):
    timing = "import time\nt = time.ticks_us()\nfor i in range(500): pass\n"
    timing += "print(time.ticks_diff(time.ticks_us(), t))"
    with open_device(start_board("pico")) as device:
        first, second = (int(device.execute(timing)) for _ in range(2))
        assert 1000 < first < 10_000
        assert second == pytest.approx(first, rel=0.03)
        device.execute("with open('kept', 'w') as file: file.write('yes')")
        device.reset()
        assert device.execute("print(open('kept').read())") == "yes\n"
        with pytest.raises(DeviceError, match="the board was reset"):
            device.execute("import machine; machine.reset()")
        device.reset()
        assert device.execute("print(1)") == "1\n"


@on_linux
def test_the_default_falls_back_to_the_path_and_then_to_ulab(monkeypatch, tmp_path):
    command = builtin.find_micropython()
    if not command:
        pytest.skip("there is no unix port to put on PATH")
    monkeypatch.setattr(builtin, "find_spec", lambda _name: None)
    script = tmp_path / "micropython"
    script.write_text(f'#!/bin/sh\nexec {subprocess.list2cmdline(command)} "$@"\n')
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with open_device() as device:
        assert device.info.platform == "linux"
    script.unlink()
    with open_device() as device:
        assert device.info.has_ulab


def test_the_ulab_package_installs_twice_at_once(monkeypatch, tmp_path):
    monkeypatch.setenv("MICROBAYES_CACHE", str(tmp_path))
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda _: wasm.install_package(), range(2))
    assert first == second
    assert sorted(os.listdir(first)) == ["micropython-ulab.wasm", "micropython.mjs"]
    with open_device("ulab") as device:
        assert device.execute("from ulab import numpy; print(numpy.sum([1, 2.5]))") == "3.5\n"


def test_a_failed_npm_fetch_is_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("MICROBAYES_CACHE", str(tmp_path))
    failure = SimpleNamespace(returncode=1, stderr=b"npm error code ENOTFOUND\n")
    monkeypatch.setattr(wasm.executable, "npm", lambda *_, **__: failure)
    with pytest.raises(DeviceError, match="ENOTFOUND.*registry setting"):
        open_device("ulab")


@pytest.mark.parametrize("spec", ["builtin", "ulab"])
def test_an_interpreter_in_an_endless_loop_can_be_reset(spec):
    with open_device(spec) as device:
        with pytest.raises(DeviceError, match="did not finish within 0.1 s"):
            device.execute("while True: pass", timeout=0.1)
        device.reset()
        assert device.execute("print(1)") == "1\n"
    with pytest.raises(DeviceError, match="is closed"):
        device.execute("")


@on_linux
@pytest.mark.parametrize("kind", ["builtin", "ulab", "pico"])
def test_no_child_outlives_a_killed_host(start_board, kind):
    program = f"""
from contextlib import suppress
from microbayes_host.devices import open_device
device = open_device({start_board(kind)!r})
with suppress(Exception):
    device.execute("while True: pass", timeout=0.1)
print(device._line._child._process.pid, flush=True)
input()
"""
    assert_child_ends_with_host(program)


@on_linux
def test_nor_does_one_that_ignores_signals():
    program = """
from microbayes_host.devices.process import Child
child = Child("sleep", ["sh", "-c", "trap '' IO TERM HUP; echo; exec sleep 60"])
child.read(10)
print(child._process.pid, flush=True)
input()
"""
    assert_child_ends_with_host(program)


@on_linux
def test_nor_does_one_that_a_wrapper_started():
    program = """
from microbayes_host.devices.process import Child
child = Child("wrapper", ["sh", "-c", "sleep 60 & echo $!; wait"])
print(int(child.read(10)), flush=True)
input()
"""
    assert_child_ends_with_host(program)


@on_linux
def test_nor_does_the_model_board_while_it_runs_main():
    program = """
from support.serial_board import SerialBoard
board = SerialBoard("import time\\nwhile True: time.sleep(1)").__enter__()
print(board._process.pid, flush=True)
input()
"""
    assert_child_ends_with_host(program)


@on_linux
def test_nor_does_qemu():
    if reason := qemu.missing("esp32c3"):
        pytest.skip(reason)
    program = """
import os
from support.qemu import qemu_board
with qemu_board("esp32c3"):
    print(open(f"/proc/self/task/{os.getpid()}/children").read(), flush=True)
    input()
"""
    assert_child_ends_with_host(program)


def assert_child_ends_with_host(program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program], cwd=ROOT / "tests", **pipes) as host:
        child = int(host.stdout.readline())
        assert not has_ended(child)
        host.kill()
    assert comes_true(lambda: has_ended(child), 10)


def test_cross_compile_marks_the_architecture_and_reports_errors():
    source = "def f(x):\n    return x"
    assert cross_compile(source, "f.py")[:3] == b"M\x06\x00"
    assert cross_compile(source, "f.py", "armv6m", native=True)[2] == 4 << 2 | 3
    with pytest.raises(CompileError, match=r'(?s)"model.py", line 2.*SyntaxError'):
        cross_compile("x = 1\ndef (", "model.py")
    with pytest.raises(CompileError, match="runs none"):
        cross_compile(source, "f.py", None, native=True)
