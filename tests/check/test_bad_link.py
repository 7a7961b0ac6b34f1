"""A bad link, from end to end through `microbayes check`."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from microbayes_host import FilterSpec, check
from microbayes_host.devices import Device
from support.as_a_user import (
    STOCK,
    assert_repl_is_usable,
    board_url,
    microbayes,
    start_microbayes,
    write_motion_log,
)
from support.loopback import HangsUp, LoopbackServer
from support.relay import Relay
from support.serial_board import SerialBoard

PRINTING = "import time\nwhile True: print(21.5); time.sleep_ms(5)"
MID_REPLAY = 25_000  # bytes: more than any upload makes the board send


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    """A log, and the lines of --out from a clean run of it."""
    log = write_motion_log(tmp_path_factory.mktemp("long") / "log.csv", 1500)
    out = log.with_name("clean.csv")
    assert microbayes("check", "motion", log, "--engine", "unrolled", "--out", out).exit_code == 0
    return log, out.read_text().splitlines()


def assert_rows_are_kept(out, clean):
    kept = out.read_text().splitlines()
    assert 10 < len(kept) < len(clean) and kept == clean[: len(kept)]


@pytest.mark.parametrize("kind", ["serial", *STOCK])
@pytest.mark.parametrize(("filter", "engine"), [("kalman", "plain"), ("particle", None)])
def test_a_damaged_run_equals_a_clean_one(tmp_path, kind, filter, engine):
    log = write_motion_log(tmp_path / "log.csv", 60 if kind == "pico" else 150)
    options = {"filter": FilterSpec(kind=filter, particles=10), "engine": engine}
    with board_url(kind) as url:
        check("motion", log, device=url, **options).save(tmp_path / "clean.csv")
        with Relay(url, 1e-4, seed=len(filter)) as relay:

            def worsen(done, total):
                relay.damage = 1e-3 if done < total else 1e-4

            result = check("motion", log, device=relay.url, progress=worsen, **options)
        assert_repl_is_usable(url)
    result.save(tmp_path / "damaged.csv")
    assert result.passed and relay.faults >= 3
    assert (tmp_path / "damaged.csv").read_bytes() == (tmp_path / "clean.csv").read_bytes()


def test_slow_steps_on_a_noisy_line_overflow_nothing(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\nfrom microbayes import LinearModel\n"
        "pause = getattr(time, 'sleep_ms', int)\n"
        "model = LinearModel(F=lambda dt, p: (pause(20), [[1]])[1], H=[[1]], Q=[[1]], R=[[1]],"
        " states=['x'], readings=['position'])"
    )
    log = write_motion_log(tmp_path / "log.csv", 50)
    with SerialBoard(PRINTING) as board, Relay(board.url, 3e-4) as relay:
        result = microbayes(
            "check", tmp_path / "slow.py", log, "--engine", "plain", "--device", relay.url
        )
    assert result.exit_code == 0, result.output
    assert board.overflow == 0


@pytest.mark.parametrize(
    ("mishap", "words"),
    [("unplug", "cable was pulled"), ("cut", "Check its cable"), ("reset", "was reset")],
)
def test_a_mishap_gives_exit_3_and_keeps_the_rows(impatient, long_run, tmp_path, mishap, words):
    (log, clean), out = long_run, tmp_path / "out.csv"
    with SerialBoard(PRINTING) as board, Relay(board.url) as relay:
        cut = lambda: setattr(relay, "silent", True)  # noqa: E731
        mishaps = {"unplug": relay.hang_up, "cut": cut, "reset": board.press_reset}
        relay.after(MID_REPLAY, mishaps[mishap])
        options = ("--engine", "unrolled", "--device", relay.url, "--out", out, "--json")
        result = microbayes("check", "motion", log, *options)
        assert result.exit_code == 3 and words in result.stderr, result.output
        assert not json.loads(result.stdout).get("passed")
        assert_rows_are_kept(out, clean)
        short = write_motion_log(tmp_path / "short.csv", 5)
        assert microbayes("check", "motion", short, "--device", board.url).exit_code == 0


@pytest.mark.parametrize(
    ("signals", "status"), [(["SIGINT"], 130), (["SIGINT"] * 3, 130), (["SIGTERM"], 143)]
)
def test_ctrl_c_keeps_the_rows_and_the_repl(long_run, tmp_path, signals, status):
    (log, clean), out = long_run, tmp_path / "out.csv"

    def interrupt():
        relay.latency = 0.1  # so that later signals fall in the tidying
        for name in signals:
            process.send_signal(signal.Signals[name])
            time.sleep(0.05)

    with SerialBoard() as board, Relay(board.url) as relay:
        options = ("--engine", "unrolled", "--device", relay.url, "--out", out)
        relay.after(MID_REPLAY, interrupt)
        with start_microbayes("check", "motion", log, *options) as process:
            assert process.wait(120) == status, process.stdout.read()
        assert_repl_is_usable(board.url)
    assert_rows_are_kept(out, clean)


@pytest.mark.parametrize("kind", ["serial", *STOCK])
def test_a_board_out_of_memory(log, kind):
    with board_url(kind) as url:
        options = ("--particles", 30000, "--engine", "plain", "--device", url)
        result = microbayes("check", "motion", log, *options)
        assert_repl_is_usable(url)
    assert result.exit_code == 3 and "out of memory" in result.stderr
    assert "fewer particles" in result.stderr


def test_ctrl_c_while_the_device_closes_keeps_every_row(long_run, tmp_path, monkeypatch):
    (log, clean), out = long_run, tmp_path / "out.csv"
    close = Device.close

    def interrupted(device):
        close(device)
        raise KeyboardInterrupt

    monkeypatch.setattr(Device, "close", interrupted)
    assert microbayes("check", "motion", log, "--engine", "unrolled", "--out", out).exit_code == 130
    assert out.read_text().splitlines() == clean


def test_a_port_that_hangs_up_at_once_is_doubted():
    with HangsUp() as other:
        result = microbayes("check", "--device", other.url)
    assert result.exit_code == 3 and "that it is the board's port" in result.stderr


def test_a_port_that_is_not_micropython(impatient):
    class Gps(LoopbackServer):
        def serve(self, client):
            while client.recv(100):
                client.sendall(b"$GPGGA,1\r\n")

    with Gps() as other:
        result = microbayes("check", "--device", other.url)
    assert result.exit_code == 3 and "flash MicroPython" in result.stderr


@pytest.mark.parametrize("command", ["check", "deploy", "record"])
def test_a_busy_port(command):
    fcntl = pytest.importorskip("fcntl")
    ends = os.openpty()
    try:
        fcntl.flock(ends[1], fcntl.LOCK_EX)
        result = microbayes(command, "--device", os.ttyname(ends[1]))
    finally:
        for end in ends:
            os.close(end)
    assert result.exit_code == 3 and "is busy. Close the program" in result.stderr


def test_a_forbidden_port():
    if sys.platform != "linux" or not shutil.which("setpriv"):
        pytest.skip("needs Linux and setpriv")
    # Root gives up its right to ignore a file's mode.
    unprivileged = ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] * (not os.geteuid())
    ends = os.openpty()
    try:
        os.fchmod(ends[1], 0)
        command = [*unprivileged, sys.executable, "-m", "microbayes_host", "check", "--device"]
        done = subprocess.run([*command, os.ttyname(ends[1])], capture_output=True, text=True)
    finally:
        for end in ends:
            os.close(end)
    if done.stderr.startswith("setpriv"):
        pytest.skip(done.stderr)
    assert done.returncode == 3 and "no permission" in done.stderr and "dialout" in done.stderr
