"""Runs every command and snippet of each page, in order, with boards on loopback."""

import re
import shlex
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pynmea2
import pytest

from microbayes_host import simulate
from microbayes_host.compiler.mpy import cross_compile
from support.as_a_user import ROOT, microbayes, mpremote, write_motion_log
from support.serial_board import SerialBoard

PRINTING = """import time
for k in range(100000):
    print(f"ticks_us:{time.ticks_us()} value:{k % 7}")
    time.sleep_ms(2)
"""
FROM_MIP = """from microbayes import KalmanFilter
from microbayes_models.level import model
f = KalmanFilter(model); f.step(3); print(f.x)"""


BLOCK = re.compile(r"```(sh|python|text)\n(.*?)```", re.DOTALL)


def page(name):
    path = ROOT / "README.md" if name == "README" else ROOT / "docs" / f"{name}.md"
    return path.read_text(encoding="utf-8")


PAGES = [
    name
    for name in ["README", *sorted(p.stem for p in ROOT.glob("docs/*.md"))]
    if BLOCK.search(page(name))
]


def write_the_logs_that_the_pages_name(folder):
    for name in ("log.csv", "capture.txt", "capture.log"):
        write_motion_log(folder / name)
    rows = [f"{20 * k},0.1,0.2,9.8,1,2,3" for k in range(20)]
    (folder / "sd.txt").write_text("\n".join(["f,ax,ay,az,gx,gy,gz", *rows]) + "\n")
    fixes = [
        pynmea2.RMC(
            "GP",
            "RMC",
            (f"12000{k}", "A", f"4547.000{k}", "N", "11208.4", "W", "1", "0", "010125", "", ""),
        )
        for k in range(9)
    ]
    simulate("orientation", 1500).save(folder / "turns.csv")
    (folder / "drive.nmea").write_text("".join(f"{fix}\n" for fix in fixes))


def run_command(line, following, board, other):
    line = line.replace("/dev/ttyACM0", board.url).replace("/dev/ttyUSB0", other.url)
    line = re.sub(r"([^/ ]+) :$", r"\1 :\1", line)
    if "mpremote cp" in following:
        line = line.replace("--board pico", "--board builtin")  # the board here is the unix port
    program, *arguments = shlex.split(line, comments=True)
    arguments = [
        str(ROOT / word) if word.startswith(("examples/", "package.json")) else word
        for word in arguments
    ]
    if program == "microbayes":
        result = microbayes(*arguments)
        assert result.exit_code == 0, result.output
    elif program == "mpremote":
        # The unix port has no /lib. A main.py needs its sensor, so it goes to the other board.
        target = ["--target", other.flash] * (arguments[0] == "mip")
        mpremote((board if ".mpy" in line else other).url, *arguments[:2], *target, *arguments[2:])
        if target:
            assert mpremote(other.url, "exec", FROM_MIP).strip() == "[3.0]"
    else:
        command = [sys.executable, *["-m", "pytest"] * (program == "pytest"), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, timeout=600)
        assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize("name", PAGES)
def test_the_page(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    write_the_logs_that_the_pages_name(tmp_path)
    if name == "getting-started":
        (tmp_path / "capture.log").unlink()  # it records that one
    with SerialBoard(PRINTING) as board, SerialBoard() as other:
        plugged_in = [SimpleNamespace(device=board.url, vid=1, serial_number="1")]
        monkeypatch.setattr("serial.tools.list_ports.comports", lambda: plugged_in)
        for language, text in BLOCK.findall(page(name)):
            place = text.partition("\n")[0].removeprefix("# ")
            if language == "sh":
                for line in text.splitlines():
                    run_command(line, text, board, other)
            elif place == "on the board":
                mpremote(board.url, "exec", text)
            elif place.endswith((".py", ".txt")):
                (tmp_path / place).write_text(text)
            elif "from machine import" in text:
                cross_compile(text, f"{name}.py")  # it needs a sensor to run
            elif language == "python":
                exec(text, {})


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
    size = (ROOT / "tests/project/frozen/0.1.0/states/kalman-1.state").stat().st_size
    assert size == 36 + 13 * m + 2 * n * (n + 3)
