import signal
import sys
import time
from contextlib import suppress
from unittest.mock import patch

import pytest

from microbayes_host.errors import DeviceError, InputError
from microbayes_host.recording.record import record
from microbayes_host.recording.transcript import Transcript
from microbayes_host.running.run import run
from support.as_a_user import STOCK, board_url, microbayes, mpremote, start_microbayes
from support.loopback import LoopbackServer
from support.processes import comes_true
from support.serial_board import SerialBoard

COUNTING = """import time
print('t,value')
for k in range(100000):
    print(k / 10, k, sep=',')
    time.sleep_ms(5)
"""


class Printer(LoopbackServer):
    """Sends each piece after a pause. Then it hangs up, or with `stay` falls silent.

    It begins when the recording trusts a line's start, or with `mid_line` as soon as that listens.
    A piece waits until the one before it has been read, so no two share a time stamp.
    """

    def __init__(self, *pieces, stay=False, mid_line=False):
        super().__init__()
        self.pieces, self.stay, self.is_heard = pieces, stay, False
        self._sent = self._taken = 0
        take = Transcript.take

        def take_and_tell(log, data):
            take(log, data)
            self._taken += len(data)
            self.is_heard |= mid_line or not log.joining

        self._watch = patch.object(Transcript, "take", take_and_tell)

    def __enter__(self):
        self._watch.start()
        return super().__enter__()

    def __exit__(self, *exception):
        self._watch.stop()
        super().__exit__(*exception)

    def serve(self, client):
        for pause, data in self.pieces:
            assert comes_true(self._may_go_on, 60)
            time.sleep(pause)
            self._sent += len(data)
            client.sendall(data)
        if self.stay:
            client.recv(1)

    def _may_go_on(self):
        return self.stopping or (self.is_heard and self._taken == self._sent)


def values(path, *options):
    from microbayes_host.logs import LogOptions

    return run("level", path, log_options=LogOptions(mapping=dict(options))).rows.z[:, 0].tolist()


@pytest.mark.parametrize(
    ("header", "row", "column"),
    [
        ("", "{}.5\r\n", "1"),
        ("other,value\r\n", "7,{}.5\r\n", "value"),
        ("", "value:{}.5 other:7\n", "value"),
        ("", "value = {}.5 V\r", "value"),
        ("", "({}.5, 7)\r\n", "1"),
        ("", "[{}.5, 7]\r\n", "1"),
        ("", '{{"value": {}.5}}\r\n', "value"),
        ("\xff\x00\x1b[0mrst:0x1 (POWERON_RESET)\r\n", "\x1b[32mvalue:{}.5\x1b[0m\r\n", "value"),
    ],
)
def test_what_boards_print_is_read_back(tmp_path, header, row, column):
    rows = [(0.004, row.format(k).encode()) for k in range(12)]
    with Printer((0, header.encode("latin-1")), *rows, stay=True) as board:
        record(tmp_path / "a.log", device=board.url, rows=12)
    assert values(tmp_path / "a.log", ("value", column)) == [k + 0.5 for k in range(12)]


def test_noise_is_no_row_and_is_named(tmp_path):
    noise = [(0.01, b"\xfe7\x90\xf8\xe0x\r\n")] * 8
    with Printer(*noise, (0, b"value:21.5 \xb0C\r\n" * 3)) as board:
        result = microbayes("record", tmp_path / "a.log", "--device", board.url)
    assert result.stderr.count("is not text") == 1 and "The 3 rows" in result.stderr
    assert values(tmp_path / "a.log") == [21.5] * 3


def test_the_stamps_give_the_time(tmp_path):
    with Printer(*[(0.25, b"value:%d\n" % k) for k in range(3)], stay=True) as board:
        record(tmp_path / "a.log", device=board.url, rows=3)
    assert 0.2 < run("level", tmp_path / "a.log").rows.dt.sum() < 5


def test_a_pulled_cable_loses_no_row_and_half_rows_are_no_readings(tmp_path, monkeypatch):
    monkeypatch.setattr("microbayes_host.recording.transcript._JOINING_SECONDS", 10)
    rows = b"".join(b"%d.25\r\n" % k for k in range(100, 400))
    with Printer((0, b"9.25\r\n" + rows[:50]), (0.02, rows[50:] + b"40"), mid_line=True) as board:
        result = microbayes("record", tmp_path / "a.log", "--device", board.url)
    assert result.exit_code == 3 and "cable" in result.stderr and "300 rows" in result.stderr
    assert values(tmp_path / "a.log", ("value", "1")) == [k + 0.25 for k in range(100, 400)]
    lines = (tmp_path / "a.log").read_text().splitlines()
    assert (lines[0], lines[-1]) == ("# perhaps cut off: 9.25", "# unfinished: 40")


@pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 0), ("SIGKILL", -9)])
def test_ctrl_c_or_a_kill_loses_no_row(tmp_path, name, status):
    path = tmp_path / "a.log"
    rows = b"".join(b"%d,%d\n" % (k, k) for k in range(200))
    with (
        Printer((0, b"t,value\n" + rows), stay=True) as board,
        start_microbayes("record", path, "--device", board.url) as process,
    ):
        assert "No row yet" in process.stdout.readline()
        board.is_heard = True
        assert comes_true(lambda: path.exists() and "199," in path.read_text(), 60)
        process.send_signal(getattr(signal, name))
        assert process.wait(30) == status
        assert status or "Recorded 200 rows" in process.stdout.read()
    assert values(path) == list(range(200))


def test_a_running_board_is_not_disturbed(tmp_path):
    with SerialBoard(COUNTING) as board:
        for name in ("past its boot", "a", "b"):
            record(tmp_path / name, device=board.url, rows=10)
    first, second = (values(tmp_path / name, ("t", "1"), ("value", "2")) for name in "ab")
    assert first == [first[0] + k for k in range(10)] and second[0] > first[-1]


@pytest.mark.parametrize("kind", ["serial", *STOCK])
def test_restart_runs_main_from_its_start(tmp_path, kind):
    with board_url(kind) as url:
        mpremote(url, "exec", f"f = open('main.py', 'w'); f.write({COUNTING!r}); f.close()")
        for name in ("from the REPL", "while running"):
            result = microbayes(
                "record", tmp_path / name, "--device", url, "--restart", "--rows", 20
            )
            assert result.exit_code == 0, result.output
            read = values(tmp_path / name)
            assert read == list(range(len(read))) and len(read) > 17


def test_an_earlier_recording_is_safe(tmp_path):
    (tmp_path / "a.log").write_text("precious")
    with Printer(stay=True) as board:
        with pytest.raises(InputError, match="--overwrite"):
            record(tmp_path / "a.log", device=board.url)
        with pytest.raises(DeviceError, match="printed no numbers.*--restart"):
            record(tmp_path / "a.log", device=board.url, seconds=0.2, overwrite=True)
    assert (tmp_path / "a.log").read_text() == "precious"


def test_a_crashed_program_ends_the_recording(tmp_path):
    crash = (
        b"v:1.0\r\nTraceback (most recent call last):\r\n"
        b'  File "main.py", line 2, in <module>\r\nOSError: 19\r\n'
        b'MicroPython v1.27.0 on 2025-12-09\r\nType "help()" for more information.\r\n>>> '
    )
    with (
        Printer((0, crash), stay=True) as board,
        pytest.raises(DeviceError, match=r"(?s)line 2.*OSError: 19.*The 1 rows"),
    ):
        record(tmp_path / "crash.log", device=board.url, rows=5, seconds=20)


C3_BOOT = (
    b"ESP-ROM:esp32c3-api1-20210207\r\nBuild:Feb  7 2021\r\n"
    b"rst:%s,boot:0x8 (SPI_FAST_FLASH_BOOT)\r\nSaved PC:0x40380000\r\nSPIWP:0xee\r\n"
    b"mode:DIO, clock div:1\r\nload:0x3fcd5820,len:0xddc\r\nentry 0x403cbf10\r\n"
)
C3_CRASH = (
    b"page at: https://github.com/micropython/micropython/wiki/ESP32-debugging\r\n"
    b"MPY version : v1.27.0 on 2025-12-09\r\nIDF version : v5.5.1\r\n"
    b"Machine     : ESP32C3 module with ESP32C3\r\n"
    b"Guru Meditation Error: Core  0 panic'ed (Interrupt wdt timeout on CPU0).\r\n"
    b"Core  0 register dump:\r\nS0/FP   : 0x00000000  S1      : 0x3fc96f70\r\n"
    b"MHARTID : 0x00000000\r\nStack memory:\r\n3fca8760:" + b" 0x00000001" * 8 + b"\r\n"
    b"Backtrace: 0x400d1234:0x3ffb1230\r\nELF file SHA256: 427d8e36a\r\nRebooting...\r\n"
)
TRACEBACK = b'Traceback (most recent call last):\r\n  File "main.py", line 7\r\nOSError: 19\r\n'
BANNER = b'MicroPython v1.27.0 on 2025-12-09\r\nType "help()" for more information.\r\n>>> '


@pytest.mark.parametrize(
    ("between", "note"),
    [
        (C3_BOOT % b"0xc (RTC_SW_CPU_RST)", "restarted after 6 rows"),
        (C3_BOOT % b"0x5 (DSLEEP)", ""),
        (BANNER, ""),
        (C3_CRASH * 2, "error: Guru Meditation"),
        (BANNER + TRACEBACK, 'error: File "main.py", line 7; OSError: 19'),
    ],
)
def test_the_firmwares_own_text_is_no_row(tmp_path, between, note):
    rows = [(0.01, b"value:%d.5\r\n" % k) for k in range(12)]
    with Printer(*rows[:6], (0, between), *rows[6:], stay=True) as board:
        result = microbayes("record", tmp_path / "a.log", "--device", board.url, "--rows", 12)
    assert values(tmp_path / "a.log") == [k + 0.5 for k in range(12)]
    assert note in result.stderr and result.stderr.count("note:") == bool(note)


@pytest.mark.parametrize(
    ("printed", "words"),
    [
        (b"v:1\r\n" + BANNER, "main.py has ended, after 1 rows"),
        (b"v:1\r\n", "No row for"),
        (b"", "No row yet"),
    ],
)
def test_a_silence_is_explained(tmp_path, monkeypatch, printed, words):
    for name in ("_FIRST_ROW_SECONDS", "_LEAST_SILENCE_SECONDS"):
        monkeypatch.setattr(f"microbayes_host.recording.record.{name}", 0.1)
    notes = []
    with Printer((0, printed), stay=True) as board, suppress(DeviceError):
        said = lambda rows: any(words in note for note in notes)  # noqa: E731
        record(tmp_path / "a.log", device=board.url, seconds=30, watch=said, notify=notes.append)
    assert words in notes[-1]
