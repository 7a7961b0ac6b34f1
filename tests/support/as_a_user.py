"""Runs commands as a user does, and starts boards that outlive one connection."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from click.testing import CliRunner

from microbayes_host.cli import main
from support.loopback import connect
from support.pico import PicoBoard
from support.qemu import CORTEX, qemu_board
from support.serial_board import SerialBoard

ROOT = Path(__file__).resolve().parents[2]
STOCK = ["pico", "esp32", "esp32c3"]


def microbayes(*arguments):
    return CliRunner().invoke(main, [str(a) for a in arguments], catch_exceptions=False)


def start_microbayes(*arguments):
    """In a process of its own, which can be sent a signal."""
    command = [sys.executable, "-m", "microbayes_host", *map(str, arguments)]
    return subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        # A shell's background job ignores Ctrl-C, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def mpremote(url, *arguments):
    command = [sys.executable, "-m", "mpremote", "connect", url, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_after_reset(url, source):
    """mpremote allows its own soft reset 10 s, which QEMU's ESP32 can exceed once it has files."""
    with connect(url) as terminal:
        terminal.settimeout(120)
        _type(terminal, b"\r\x03\r\x01", until=b"CTRL-B to exit\r\n>")
        _type(terminal, b"\x04", until=b"soft reboot\r\nraw REPL; CTRL-B to exit\r\n>")
    return mpremote(url, "resume", "exec", source).strip()


@contextmanager
def board_url(kind):
    """Stock firmware under emulation, or for "serial" the unix port behind a model of a UART."""
    if kind.startswith("esp32") or kind in CORTEX:
        with qemu_board(kind, icount=3) as url:
            yield url
        return
    firmware = os.environ.get("MICROBAYES_PICO_FIRMWARE")
    if kind == "pico" and not firmware:
        pytest.skip("MICROBAYES_PICO_FIRMWARE is not set (see docs/contributing.md)")
    with PicoBoard(firmware) if kind == "pico" else SerialBoard() as board:
        yield board.url


def assert_repl_is_usable(url):
    """As a user at a terminal would find it."""
    with connect(url) as terminal:
        terminal.settimeout(20)
        _type(terminal, b"print(6 * 7 * 101)\r", until=rb"4242\r?\n>>> ")


def _type(terminal, keys, until):
    terminal.sendall(keys)
    output = b""
    while not re.search(until, output):
        data = terminal.recv(1000)
        assert data, output
        output += data


def write_motion_log(path, rows=60):
    """A slow swing with a little noise, and one outlier."""
    lines = [
        f"{k / 10},{abs(k % 40 - 20) / 20 + k * 7 % 5 / 100 + 9 * (k == 30):.3f}\n"
        for k in range(rows)
    ]
    Path(path).write_text("t,position\n" + "".join(lines))
    return path
