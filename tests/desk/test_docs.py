"""Runs every command and snippet of three pages, in order, with boards on loopback."""

import re
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from support.desk import ROOT, microbayes, mpremote
from support.serial_board import SerialBoard

PRINTING = """import time
for k in range(100000):
    print(f"ticks_us:{time.ticks_us()} value:{k % 7}")
    time.sleep_ms(2)
"""
FROM_MIP = """from microbayes import KalmanFilter
from microbayes_models.level import model
f = KalmanFilter(model); f.step(3); print(f.x)"""


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def run_command(line, board, other):
    line = line.replace("/dev/ttyACM0", board.url).replace("/dev/ttyUSB0", other.url)
    program, *arguments = shlex.split(
        line.replace("1000000", "100 motion swing.csv").replace(" :", " :main.py")
    )
    arguments = [
        str(ROOT / word) if word.startswith(("examples/", "tools/", "package.json")) else word
        for word in arguments
    ]
    if program == "microbayes":
        result = microbayes(*arguments)
        assert result.exit_code == 0, result.output
    elif program == "mpremote":
        # The unix port has no /lib. A main.py needs its sensor, so it goes to the other board.
        target = ["--target", other.flash] * (arguments[0] == "mip")
        mpremote(other.url, *arguments[:2], *target, *arguments[2:])
        if target:
            assert mpremote(other.url, "exec", FROM_MIP).strip() == "[3.0]"
    else:
        command = [sys.executable, *["-m", "pytest"] * (program == "pytest"), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", ["on-the-board", "hardware-in-the-loop", "troubleshooting"])
def test_the_page(name, log, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page(name), re.DOTALL)
    assert blocks
    with SerialBoard(PRINTING) as board, SerialBoard() as other:
        plugged_in = [SimpleNamespace(device=board.url, vid=1, serial_number="1")]
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda: plugged_in)
        for language, text in blocks:
            place = text.partition("\n")[0].removeprefix("# ")
            if language == "sh":
                for line in text.splitlines():
                    run_command(line, board, other)
            elif place == "on the board":
                mpremote(board.url, "exec", text)
            elif place == "on the computer":
                exec(text, {})
            else:
                (tmp_path / place).write_text(text)


def test_the_example_of_hardware_in_the_loop(tmp_path):
    shutil.copy(ROOT / "examples/hardware_in_the_loop/test_board.py", tmp_path)
    command = [sys.executable, "-m", "pytest", "-k", "not agrees or unrolled"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert "3 passed" in done.stdout, done.stdout


def test_troubleshooting_quotes_real_messages():
    table = page("troubleshooting").partition("| The message says")[2].partition("\n\n")[0]
    source = "".join(path.read_text() for path in (ROOT / "host").rglob("*.py"))
    quotes = [line.split("|")[1].strip() for line in table.splitlines()[2:]]
    assert len(quotes) > 10 and [quote for quote in quotes if quote not in source] == []


def test_the_stated_size_of_a_state():
    assert "36 + 13m + 2n(n + 3) bytes" in page("on-the-board")
    n, m = 2, 1
    size = (ROOT / "tests/desk/frozen/kalman-1.state").stat().st_size
    assert size == 36 + 13 * m + 2 * n * (n + 3)
